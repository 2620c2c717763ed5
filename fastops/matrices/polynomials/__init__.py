"""Chebyshev polynomials of a matrix, applied to states."""
