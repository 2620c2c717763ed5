"""From a kernel to its exponential sum, for kernel sums and for memory."""
