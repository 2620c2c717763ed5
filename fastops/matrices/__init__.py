"""Accept a matrix, bound its spectrum, multiply by it and solve with its shifts."""
