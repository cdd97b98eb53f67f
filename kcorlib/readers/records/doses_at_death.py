"""Dates of death that pass for doses. Everybody who dies would seem to die of a dose."""

from collections import Counter

import numpy as np

from kcorlib.base.arrays import Array
from kcorlib.readers.cells.dates import NEVER
from kcorlib.readers.row_account import Findings

_FEWEST = 5
_DAYS_APART = 6
"""Two sources may date a death a little differently, and one may give only its week."""


def at_death(day: Array, death: Array) -> Array:
    """Which doses are dated within a week of the person's death."""
    return (np.abs(day - death) <= _DAYS_APART) & (death > 0) & (death < NEVER)


class DosesAtDeath:
    """Counts doses by the place that gives them, which is a file or a column."""

    def __init__(self) -> None:
        self._doses, self._at_death = Counter[str](), Counter[str]()

    def add(self, place: str, doses: int, at_death: int) -> None:
        self._doses[place] += int(doses)
        self._at_death[place] += int(at_death)

    def mostly_so(self) -> list[str]:
        """The places most of whose doses are at death."""
        return [
            place
            for place, n in self._at_death.items()
            if n >= _FEWEST and 2 * n > self._doses[place]
        ]

    def stop(self, findings: Findings, place: str, remedy: str) -> None:
        problem = (
            f"{self._at_death[place]:,} of its {self._doses[place]:,} doses fall on or within days "
            "of the person's death, so it seems to date deaths."
        )
        findings.fault("doses_at_death", place, problem, remedy)
