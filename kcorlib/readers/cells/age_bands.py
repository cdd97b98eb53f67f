"""Birth years from ages, such that a recorded band of ages stays whole.

The middle of the band 70-79 was born in 1949 if it was recorded in November 2024, and in 1950 three
months later. Filed so, people of the same age would be in two strata, each beside people of another
age. Where that would happen, the input is read again as if every band were recorded at one time.
"""

from calendar import month_name
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from kcorlib.base.arrays import Array
from kcorlib.readers.cells import births
from kcorlib.readers.cells.dates import NEVER, Dates
from kcorlib.readers.opening.table import Column
from kcorlib.readers.params import ReaderParams

_CLOSE_TOGETHER = 0.25
"""Of the widest band, the share within which all must have been recorded to be read at one time."""
_ONE_AGE = r"(?i)^\d+([.,]\d+)?\s*(y|years?|歳)?$"


def _month(time: float) -> str:
    return f"{month_name[1 + int(time % 1 * 12)]} {int(time)}"


@dataclass
class AgeBands:
    """Reads the ages of one input, and remembers its bands and when they were recorded."""

    held_at: float | None = None
    """The time, in years, that replaces each band's own."""
    _bands: set[tuple[int, int]] = field(default_factory=set)
    _first: float = np.inf
    _last: float = -np.inf

    def spans(self, column: Column, age_on: date | Dates) -> Array:
        """The `births.Span` of each distinct value or, where each has its own day, of each row."""
        ages = births.age_ranges(column)
        is_band = (ages[0] >= 0) & ~column.values.str.contains(_ONE_AGE).to_numpy()
        self._bands.update(map(tuple, ages.T[is_band].tolist()))
        if isinstance(age_on, date):
            times = np.full(len(is_band), births.as_years(age_on))
        else:
            times = age_on.column.spread(
                [
                    births.as_years(date.fromordinal(day)) if 0 < day < NEVER else 0.0
                    for day in age_on.days.tolist()
                ]
            )
            ages = np.where(times > 0, ages[:, column.codes], births.UNKNOWN)
            is_band = column.spread(is_band) & (times > 0)
        self._first = times.min(where=is_band, initial=self._first)
        self._last = times.max(where=is_band, initial=self._last)
        if self.held_at:
            times = np.where(is_band, self.held_at, times)
        return births.age_spans(ages, times)

    def common_time(self, params: ReaderParams) -> float | None:
        """The time at which to read all bands, if their own times are close but would split one."""
        if not self._first < self._last:
            return None
        ages = np.array(sorted(self._bands)).T
        widest = (ages[1] - ages[0] + 1).max()
        early, late = (
            births.band_of(births.age_spans(ages, time)[0], params)
            for time in (self._first, self._last)
        )
        if (early == late).all() or self._last - self._first > _CLOSE_TOGETHER * widest:
            return None
        # At one of the two, an open band such as 90+ may share a stratum with the band below it.
        return float(self._last if len(set(late)) > len(set(early)) else self._first)

    def notes(self) -> list[str]:
        if not self.held_at:
            return []
        return [
            f"The bands of ages were recorded from {_month(self._first)} to {_month(self._last)}. "
            f"All were read as of {_month(self.held_at)}, so that each is in one stratum."
        ]
