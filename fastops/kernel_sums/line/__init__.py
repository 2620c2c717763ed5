"""The plans for points on a line, one for each kind of kernel."""
