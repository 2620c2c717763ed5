"""The plans for points on a line. `plan` picks one for the kernel."""
