"""Only for Numba caches of the first release, which name a module in this folder."""
