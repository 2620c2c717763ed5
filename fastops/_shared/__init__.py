"""What all operators use: their base class, sums for 1/x, and exact scaling."""
