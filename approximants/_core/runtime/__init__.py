"""Argument checks, threads, limits on BLAS and memory, progress bars and files."""
