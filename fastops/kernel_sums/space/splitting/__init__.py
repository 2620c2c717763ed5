"""From a kernel to the tables of each level. Nothing here knows the points."""
