"""The `approximants` command. Until it has read its arguments, it imports no numerical library."""
