"""The plans of `KernelSum` for points in this process. Each kind of points has a folder."""
