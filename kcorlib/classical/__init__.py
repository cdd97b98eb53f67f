"""Classical survival analysis: curves, life tables, rank tests and Cox regression."""
