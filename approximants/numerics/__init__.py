"""The ground floor of both packages. Private."""
