"""From a kernel and the distances at which it is needed to its exponential sum."""
