"""Functions of a Hermitian matrix: the planner, its methods and the public operators."""
