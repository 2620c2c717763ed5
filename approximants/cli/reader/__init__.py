"""Times and values from a data file. `tables` runs the steps."""
