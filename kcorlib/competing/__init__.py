"""Royston–Parmar models for competing risks. docs/explanation/cross-checks.md has the method."""
