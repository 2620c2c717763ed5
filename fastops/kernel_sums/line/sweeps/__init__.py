"""The Yarvin-Rokhlin recursion along sorted points."""
