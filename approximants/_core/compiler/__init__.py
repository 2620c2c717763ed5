"""Compiled loops: their decorators, disk cache and vectors. It alone uses Numba's internals."""
