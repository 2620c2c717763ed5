"""Solves with H - shift * M, to an accuracy that is checked."""
