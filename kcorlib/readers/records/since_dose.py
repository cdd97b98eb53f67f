"""Deaths by the weeks since each dose, beside those expected from everybody of the same band."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from kcorlib.base import limits
from kcorlib.base.arrays import Array, divide
from kcorlib.readers.cells.dates import NEVER
from kcorlib.readers.params import ReaderParams
from kcorlib.readers.records.followed import Followed
from kcorlib.readers.records.sparse import SparseCounts
from kcorlib.readers.source import ALL_AGES

KEYS = ["dose", "stratum", "weeks_since_dose"]
COUNTS = ["at_risk", "deaths", "expected"]
CLEAR_OF_ROUNDING = 4
"""Expected deaths must be this many standard deviations of their rounding for a ratio."""

_OPEN = 2 * limits.WEEKS
"""Weeks are counted from the earliest that a date may have. This one is after the latest."""


def with_ratio(table: pd.DataFrame, rounding: Array | float = 0) -> pd.DataFrame:
    """Add deaths over expected deaths, with the exact 95% interval of a Poisson count.

    `rounding` is the variance that it adds to each of the two counts. That widens each side of the
    interval in quadrature, and leaves no ratio where it blurs the expected deaths.
    """
    from scipy.special import gammaincinv, ndtri  # slow to import, and most runs have no use for it

    deaths, expected = table.deaths.to_numpy(), table.expected.to_numpy()
    expected = np.where(expected >= CLEAR_OF_ROUNDING * np.sqrt(rounding), expected, np.nan)
    low = np.where(deaths > 0, gammaincinv(np.maximum(deaths, 1), 0.025), 0)
    high, ratio = gammaincinv(deaths + 1, 0.975), divide(deaths, expected)
    blur = ndtri(0.975) * np.sqrt(rounding * (1 + ratio**2))
    return table.assign(
        ratio=ratio,
        ratio_low=divide(np.maximum(deaths - np.hypot(deaths - low, blur), 0), expected),
        ratio_high=divide(deaths + np.hypot(high - deaths, blur), expected),
    )


def _death_rate(spells: Array) -> Array:
    """By week, deaths over the people at risk, who are so from `start` to `end` inclusive."""
    start, end, deaths, people = spells
    entered, left = (np.bincount(week, people, _OPEN + 2) for week in (start, end + 1))
    return np.nan_to_num(divide(np.bincount(end, deaths, _OPEN + 2), np.cumsum(entered - left)))


def _by_duration(spells: Array, rate: Array) -> pd.DataFrame:
    start, end, deaths, people = spells
    starts, row = np.unique(start, return_inverse=True)
    weeks = np.arange((end - start).max() + 1)
    ending = np.bincount(row * len(weeks) + end - start, people, len(starts) * len(weeks))
    # By the week of the dose and the weeks since: those whose time at risk ends then or later.
    at_risk = ending.reshape(len(starts), -1)[:, ::-1].cumsum(axis=1)[:, ::-1]
    columns = {
        "weeks_since_dose": weeks,
        "at_risk": at_risk.sum(axis=0).astype(np.int64),
        "deaths": np.bincount(end - start, deaths).astype(np.int64),
        "expected": (at_risk * rate.take(starts[:, None] + weeks, mode="clip")).sum(axis=0),
    }
    return pd.DataFrame(columns)


class SinceDose:
    """Counts spells at risk: one after each dose, and one as dose 0 for each person."""

    def __init__(self, params: ReaderParams, first_enrollment: int) -> None:
        self._to_next_dose = params.censor_at_next_dose
        self._origin = first_enrollment - limits.WEEKS
        self._spells = SparseCounts(2**20, limits.DOSES + 1, _OPEN + 1, _OPEN + 1, 2)
        """By group, dose, first week, last week, and whether the spell ends in death."""

    def _weeks(self, days: Array) -> Array:
        return np.minimum((days - 1) // 7 - self._origin, _OPEN)

    def add(self, batch: Followed) -> None:
        used, group = batch.in_band, batch.group
        doses, death = batch.people.doses, batch.people.death
        died, leaves = self._weeks(death), np.clip(batch.leaves - self._origin, 0, _OPEN)
        following = np.full(len(used), _OPEN)
        for dose, days in reversed(list(doses.items())):
            at = np.flatnonzero(used & (days < NEVER) & (days <= death))
            start, end = self._weeks(days[at]), leaves[at]
            if self._to_next_dose:
                end = np.minimum(end, following[at])
            following[at] = np.minimum(following[at], start)
            at, start, end = at[start <= end], start[start <= end], end[start <= end]
            self._spells.add(group[at], dose, start, end, died[at] == end)
        self._spells.add(group[used], 0, following[used], leaves[used], (died == leaves)[used])

    def table(
        self, last: int, has_dose_0: bool, stratum: Callable[[int], tuple[str, int, str]]
    ) -> pd.DataFrame:
        """A row for each dose, stratum and week since that dose, up to the calendar week `last`.

        Where the records hold only the vaccinated, nobody is known to be at risk before their
        first dose, and the death rate counts them from then on.
        """
        group, dose, start, end, died, people = self._spells.cells()
        start = np.where((dose == 0) & has_dose_0, 0, start)
        deaths = np.where(end <= last - self._origin, people * died, 0)
        spells = np.stack([start, np.minimum(end, last - self._origin), deaths, people])
        followed = spells[0] <= spells[1]
        group, dose, spells = group[followed], dose[followed], spells[:, followed]
        parts = []
        for one in np.unique(group).tolist():
            doses, own = dose[group == one], spells[:, group == one]
            rate, (name, _, sex) = _death_rate(own[:, doses == 0]), stratum(one)
            for number in np.unique(doses[doses > 0]).tolist():
                rows = _by_duration(own[:, doses == number], rate).assign(dose=number)
                # All ages together are the sum of the bands.
                for label in dict.fromkeys([ALL_AGES, name]):
                    parts.append(rows.assign(stratum=f"{label} {sex}".strip()))
        if not parts:
            return pd.DataFrame(columns=[*KEYS, *COUNTS, "ratio", "ratio_low", "ratio_high"])
        return with_ratio(pd.concat(parts).groupby(KEYS, as_index=False)[COUNTS].sum())
