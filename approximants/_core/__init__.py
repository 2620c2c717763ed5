"""The ground floor of both packages: it knows nothing of approximants or operators."""
