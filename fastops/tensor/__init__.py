"""Operators on tensor grids, and the tensors of low rank that they act on."""
