"""Count tables, from their rows to a `Source`."""
