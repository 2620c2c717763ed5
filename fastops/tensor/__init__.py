"""Operators on tensor grids. Private: import from `fastops`."""
