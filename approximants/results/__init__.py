"""The result types. Private: import them from `approximants`."""
