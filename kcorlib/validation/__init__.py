"""Running the product's own analysis on simulated cohorts, where the truth is known."""
