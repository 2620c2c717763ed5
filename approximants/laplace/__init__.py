"""Exponential sums on the half line, after Kuznetsov and Mohammadioroojeh (2025)."""
