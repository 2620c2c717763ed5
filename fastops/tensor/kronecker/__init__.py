"""Inverse powers of a Kronecker sum: one plan, and its products with each kind of tensor."""
