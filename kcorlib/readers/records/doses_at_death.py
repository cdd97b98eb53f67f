"""Dates of death that pass for doses. Everybody who dies would seem to die of a dose."""

from collections import Counter

import numpy as np

from kcorlib.base.arrays import Array
from kcorlib.readers.cells.dates import NEVER
from kcorlib.readers.row_account import FEW_ROWS, Findings

_FEWEST = 5
_NEARLY_ALL, _MANY = 0.9, 0.1
_DAYS_APART = 6
"""Two sources may date a death a little differently, and one may give only its week."""


def at_death(day: Array, death: Array) -> Array:
    """Which doses are dated within a week of the person's death."""
    return (np.abs(day - death) <= _DAYS_APART) & (death > 0) & (death < NEVER)


class DosesAtDeath:
    """Counts doses by the place that gives them, which is a file or a column."""

    def __init__(self) -> None:
        self._doses, self._at_death = Counter[str](), Counter[str]()
        self._of_the_dead = Counter[str]()

    def add(self, place: str, doses: int, at_death: int) -> None:
        self._doses[place] += int(doses)
        self._at_death[place] += int(at_death)

    def add_of_the_dead(self, place: str, doses: int) -> None:
        """Count the doses of people with a death, where other files may give only some deaths."""
        self._of_the_dead[place] += int(doses)

    def _most_doses(self, place: str) -> bool:
        n = self._at_death[place]
        return n >= _FEWEST and 2 * n > self._doses[place]

    def _nearly_all_of_the_dead(self, place: str) -> bool:
        n = self._at_death[place]
        are_many = n >= max(FEW_ROWS, _MANY * self._doses[place])
        return are_many and n >= _NEARLY_ALL * self._of_the_dead[place] > 0

    def mostly_so(self) -> list[str]:
        """The places where most doses are at death, or nearly all of those of the known dead."""
        return [
            place
            for place in self._at_death
            if self._most_doses(place) or self._nearly_all_of_the_dead(place)
        ]

    def stop(self, findings: Findings, place: str, remedy: str) -> None:
        doses = f"{self._doses[place]:,} doses"
        if not self._most_doses(place):
            doses = f"{self._of_the_dead[place]:,} doses of people who are known to have died"
        problem = (
            f"{self._at_death[place]:,} of its {doses} fall on or within days of the person's "
            "death, so it seems to date deaths."
        )
        findings.fault("doses_at_death", place, problem, remedy)
