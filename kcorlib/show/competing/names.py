"""What the report calls models, causes and time."""

import math

from kcorlib.competing.cohort import Cohort
from kcorlib.show.elements import MISSING, number

MODELS = {
    "aalen_johansen": "Aalen–Johansen",
    "cause_specific": "Cause-specific",
    "subdistribution": "Fine–Gray",
}


def cause_name(cohort: Cohort, cause: str) -> str:
    return cohort.params.cause_names.get(cause, f"cause {cause}" if cause.isdecimal() else cause)


def time_name(cohort: Cohort) -> str:
    return cohort.params.time_unit or cohort.params.time or "time"


def time_text(time: float) -> str:
    return f"{time:.6g}"


def percent(share: float) -> str:
    return MISSING if math.isnan(share) else f"{number(100 * share, 3 if share >= 0.001 else 2)}%"
