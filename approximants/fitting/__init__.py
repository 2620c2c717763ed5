"""Exponential sums for any function or samples, after Beylkin and Monzon (2005)."""
