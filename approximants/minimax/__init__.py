"""Best exponential sums by the Remez algorithm. Private: import from `approximants`."""
