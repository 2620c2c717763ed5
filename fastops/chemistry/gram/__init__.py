"""Gram matrices of the three-index factors, with each row weighted by functions of its gap."""
