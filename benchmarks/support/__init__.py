"""What the benchmarks share: timing, tables and test problems."""
