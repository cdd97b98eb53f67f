"""How far a ratio can be trusted: intervals, other settings, controls and checks."""
