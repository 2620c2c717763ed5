"""Structured matrices. Private: import from `fastops`."""
