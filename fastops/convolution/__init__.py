"""Kernel sums on a line. Private: import from `fastops`."""
