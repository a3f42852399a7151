"""Local search and column generation, for readouts that are too many to list."""
