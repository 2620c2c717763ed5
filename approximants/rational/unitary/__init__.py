"""Unitary best approximants to exp(i omega x), after Jawecki (2025)."""
