"""What the report calls models and causes."""

from kcorlib.competing.cohort import Cohort

MODELS = {
    "aalen_johansen": "Aalen–Johansen",
    "cause_specific": "Cause-specific",
    "subdistribution": "Fine–Gray",
}


def cause_name(cohort: Cohort, cause: str) -> str:
    return cohort.params.cause_names.get(cause, f"cause {cause}" if cause.isdecimal() else cause)
