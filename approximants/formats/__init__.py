"""JSON, Hackbusch's files and plots. They take plain fields, not result classes."""
