"""The count of each file and sex, which cohorts sum over but the checks follow one by one."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from kcorlib.base import limits
from kcorlib.readers.cells.dates import NEVER
from kcorlib.readers.checks.missing_deaths import FEWEST_DEATHS, WAITING
from kcorlib.readers.grid import Series
from kcorlib.readers.records.followed import (
    CENSORED,
    DIED,
    ENROLLED,
    GROUPS,
    Followed,
    events_of,
)
from kcorlib.readers.records.sparse import SparseCounts
from kcorlib.readers.source import FILE

_MOST_FILES = 2**20
_LAST_DOSE = DIED + 1
"""Causes do not matter here, so this event takes their place."""


class PartCount:
    """Follows people by file, band and sex, from the first enrollment."""

    def __init__(self, first_enrollment: int) -> None:
        self._first = first_enrollment
        self._counts = SparseCounts(_MOST_FILES, GROUPS, _LAST_DOSE + 1, limits.WEEKS + 1)

    def add(self, batch: Followed) -> None:
        people, used, first = batch.people, batch.used, self._first
        file = np.broadcast_to(people.file, used.shape)
        group = batch.band * limits.SEXES + people.sex
        at = np.flatnonzero(used)
        self._counts.add(file[at], group[at], ENROLLED, 0)

        at = np.flatnonzero(used & (batch.leaves < NEVER))
        fate = np.minimum(batch.fate[at], DIED)
        self._counts.add(file[at], group[at], fate, batch.leaves[at] - first)

        last_dose = np.zeros(len(used), np.int32)
        for days in people.doses.values():
            np.maximum(last_dose, days * (days < NEVER), out=last_dose)
        waits_until = np.minimum((last_dose - 1) // 7, batch.leaves)
        at = np.flatnonzero(used & (waits_until > first))
        self._counts.add(file[at], group[at], _LAST_DOSE, waits_until[at] - first)

    def series(
        self, last: int, files: Sequence[str], sexes: Sequence[str], stratum: Callable[[int], str]
    ) -> Series:
        """The parts, followed to the week `last`. `stratum` gives the label of a group's band."""
        file, group, fate, t, people = self._counts.cells()
        waits = np.where(fate == _LAST_DOSE, people, 0)
        events = events_of(fate, people - waits)
        # Files that are sorted by the date of death, or hold only the dead, are followed as one.
        sizes, deaths = np.bincount(file, people * (fate == ENROLLED)), events["deaths"]
        if ((sizes >= FEWEST_DEATHS) & (np.bincount(file, deaths) >= 0.95 * sizes)).any():
            file = np.zeros_like(file)
        parts, part = np.unique(file * GROUPS + group, return_inverse=True)
        labels = {
            "enrollment": self._first,
            FILE: np.take(files, parts // GROUPS),
            "stratum": [stratum(one % GROUPS) for one in parts.tolist()],
            "sex": np.take(sexes, parts % limits.SEXES),
        }
        # Each entry comes twice, since people wait from the first week until their last dose.
        events = {name: np.append(values, 0 * waits) for name, values in events.items()}
        events[WAITING] = np.append(-waits, waits)
        week = self._first + np.append(t + (fate == CENSORED), 0 * t)
        return Series(pd.DataFrame(labels), {self._first: last}, np.tile(part, 2), week, events)
