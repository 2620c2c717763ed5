"""The points, and the adaptive tree of boxes over them. Nothing here knows the kernel."""
