"""Exponents from Hankel matrices, their polish, and the search for the fewest."""
