"""Time at risk and deaths by the dose that people have had so far, week by week."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from kcorlib.base import limits
from kcorlib.base.arrays import Array
from kcorlib.base.weeks import week_label
from kcorlib.readers.records.followed import BANDS, DIED, FATES, Followed
from kcorlib.readers.records.sparse import SparseCounts

KEYS = ["stratum", "week", "dose", "recent"]
RECENT_WEEKS = 4
"""A dose is recent in its own week and the next three."""

_BEGINS, _SETTLES, _ENDS = range(3)
_OPEN = 2 * limits.WEEKS
"""A half week after the latest that a date may have."""


class CurrentDose:
    """Counts time in half weeks from the first enrollment, since a dose comes in mid-week."""

    def __init__(self, first_enrollment: int) -> None:
        self._first = first_enrollment
        cohort = BANDS, limits.SEXES, limits.DOSES + 1
        self._moves = SparseCounts(*cohort, 3, _OPEN)
        """The half week from which a spell has begun, is no longer recent, or has ended."""
        self._deaths = SparseCounts(*cohort, 2, FATES, limits.WEEKS)

    def add(self, batch: Followed) -> None:
        for dose, who, start, end, leaves, cell, sex in batch.spells:
            given, further = ((days - 1) // 7 - self._first for days in (start, end))
            last = np.minimum(leaves - self._first, limits.WEEKS)
            ends = np.clip(np.minimum(2 * further + 1, 2 * last + 2), 0, _OPEN)
            begins = np.clip(2 * given + 1, 0, ends)
            settles = np.clip(2 * (given + RECENT_WEEKS), begins, ends)
            for move, half in ((_BEGINS, begins), (_SETTLES, settles), (_ENDS, ends)):
                at = np.flatnonzero(half < _OPEN) if half.max(initial=0) == _OPEN else slice(None)
                self._moves.add(cell[at], sex[at], dose, move, half[at])

            at = np.flatnonzero((given <= last) & (last < further) & (last < limits.WEEKS))
            at = at[batch.fate[who[at]] >= DIED]
            recent = last[at] < given[at] + RECENT_WEEKS
            self._deaths.add(cell[at], sex[at], dose, recent, batch.fate[who[at]], last[at])

    def table(
        self,
        last: int,
        has_dose_0: bool,
        causes: Sequence[str],
        labels: Callable[[Array], pd.DataFrame],
    ) -> pd.DataFrame:
        """A row for each stratum, week up to `last`, dose and recency that has time at risk.

        `labels` gives the `stratum` of groups, and their values in any column of `adjust_for`.
        Groups with the same labels are summed.
        """
        n_weeks = last - self._first + 1
        cell, sex, dose, move, half, people = self._moves.cells()
        *dead, recent, fate, t, deaths = self._deaths.cells()
        shape = BANDS * limits.SEXES, limits.DOSES + 1
        keys = np.ravel_multi_index((cell * limits.SEXES + sex, dose), shape)
        cohorts, cohort = np.unique(keys, return_inverse=True)

        moves = np.zeros((3, len(cohorts), 2 * n_weeks + 1), np.int64)
        np.add.at(moves, (move, cohort, np.minimum(half, 2 * n_weeks)), people)
        begun, settled, ended = moves.cumsum(axis=-1)[..., :-1]
        halves = np.stack([settled - ended, begun - settled], axis=1)
        time = (halves[..., ::2] + halves[..., 1::2]) / 2

        keys = np.ravel_multi_index((dead[0] * limits.SEXES + dead[1], dead[2]), shape)
        place = np.searchsorted(cohorts, keys), recent, np.minimum(t, n_weeks)
        group, dose = np.unravel_index(cohorts, shape)
        kept = (group >= limits.SEXES) & ((dose > 0) | has_dose_0)
        filled = cohort, recent, t = np.nonzero(time * kept[:, None, None])
        table = labels(group).take(cohort)
        columns = [*KEYS, *table.columns.drop("stratum")]
        table = table.assign(week=t, dose=dose[cohort], recent=recent.astype(bool))
        table["person_weeks"] = time[filled]
        for k, name in enumerate(["deaths", *causes]):
            died = np.zeros((len(cohorts), 2, n_weeks + 1), np.int64)
            np.add.at(died, place, deaths * (fate == DIED + k) if k else deaths)
            table[name] = died[filled]
        table = table.groupby(columns, as_index=False, observed=True).sum()
        weeks = np.array([week_label(self._first + t) for t in range(n_weeks)])[table.week]
        return table.assign(week=weeks).astype({name: str for name in columns if name != "recent"})
