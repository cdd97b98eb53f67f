"""Royston–Parmar models for competing risks. docs/competing-risks.md describes the method."""
