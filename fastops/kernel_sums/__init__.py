"""Sums of a kernel over all pairs of points."""
