"""Negative controls: comparisons whose anchored ratio should be 1."""

from dataclasses import dataclass, replace

import pandas as pd

from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.trust import comparison
from kcorlib.trust.comparison import Comparison

OTHER_CAUSES = "other_causes"
NEIGHBOUR = "neighbouring_band"


@dataclass(frozen=True)
class Control:
    control: str
    method: str
    dose: str
    reference_dose: str
    reference_stratum: str
    comparison: Comparison

    def bears_on(self, pair: Pair) -> bool:
        own = (self.dose, self.reference_dose)
        return own == pair if self.control == OTHER_CAUSES else self.dose in pair

    def __str__(self) -> str:
        if self.control == OTHER_CAUSES:
            return "deaths from other causes"
        return f"cohort {self.dose} against the same cohort in band {self.reference_stratum}"


def neighbours(stratum: Stratum, strata: list[Stratum]) -> list[Stratum]:
    """The bands born just before and just after this one."""
    if stratum.birth_year is None:
        return []
    return [
        other
        for other in strata
        if other.birth_year is not None
        and abs(other.birth_year - stratum.birth_year) == stratum.design.params.band_years
        and (other.design.enrollment, other.sex) == (stratum.design.enrollment, stratum.sex)
    ]


def against_neighbour(
    own: dict[tuple[str, str], Comparison], other: dict[tuple[str, str], Comparison], label: str
) -> list[Control]:
    """Each cohort over the same dose in the band `label`.

    `own` and `other` hold, by method and dose, each cohort compared with itself.
    """
    controls = []
    for (method, dose), cohort in own.items():
        theirs = other[method, dose]
        failure = cohort.failure or (theirs.failure and f"in band {label}, {theirs.failure}")
        across = replace(cohort, reference=theirs.curve, failure=failure)
        controls.append(Control(NEIGHBOUR, method, dose, dose, label, across))
    return controls


def control_table(controls: list[Control]) -> pd.DataFrame:
    keys = ["control", "method", "dose", "reference_dose", "reference_stratum"]
    rows = [{key: getattr(c, key) for key in keys} | c.comparison.headline() for c in controls]
    return pd.DataFrame(rows, columns=[*keys, "week", *comparison.COLUMNS])
