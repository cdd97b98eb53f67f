"""A user's project: its params file and notebooks, and the process that runs one of them."""
