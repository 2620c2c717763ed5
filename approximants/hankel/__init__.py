"""Exponential sums for any function, from Hankel matrices. Private: import from `approximants`."""
