"""Users' matrices and states in the forms that the methods work on."""
