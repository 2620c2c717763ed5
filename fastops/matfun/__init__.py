"""Functions of Hermitian matrices. Private: import from `fastops`."""
