"""Best real rational functions, for powers and for the decay exp(-x)."""
