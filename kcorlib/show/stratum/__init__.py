"""The sections of a stratum's page."""
