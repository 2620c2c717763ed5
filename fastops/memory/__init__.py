"""Convolutions with the past, one time step at a time: `History` and fractional calculus."""
