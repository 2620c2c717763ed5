"""Sums over energy denominators, and Cauchy matrices."""
