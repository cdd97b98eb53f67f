"""The tables, sentences and figures of the classical analyses."""
