"""Populations whose truth is known, for runs with no data and for the validation."""
