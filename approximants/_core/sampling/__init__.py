"""A function that is known only by its values: the search for what lies between its samples."""
