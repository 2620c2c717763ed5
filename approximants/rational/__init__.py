"""Best rational approximants. Private: import from `approximants`."""
