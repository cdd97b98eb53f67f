"""Parameters, strata, windows, random draws and simulated populations."""
