"""What the report calls the models."""

MODELS = {
    "aalen_johansen": "Aalen–Johansen",
    "cause_specific": "Cause-specific",
    "subdistribution": "Fine–Gray",
}
