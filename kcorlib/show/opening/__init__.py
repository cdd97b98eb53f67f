"""The first screen of the index and of each stratum's page."""
