"""What a study's epidemics are: its loud weeks, and the causes of death that come in waves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array, divide
from kcorlib.cohorts.design import Design
from kcorlib.cohorts.strata import Stratum, by_enrollment

_QUARTER = 13
_STEADY_WITHIN = 2
"""A cause is steady if its share of deaths in one quarter is at most so many times another's."""


class Waves(NamedTuple):
    weeks: frozenset[str] = frozenset()
    causes: tuple[str, ...] = ()
    """Their columns. A steady cause, such as cancer, belongs in a baseline as much as any."""

    def loud(self, design: Design) -> Array:
        return np.array([week in self.weeks for week in design.weeks])


NO_WAVES = Waves()


def _comes_in_waves(bands: Sequence[Stratum], cause: str) -> bool:
    """Whether the cause's share of one enrollment's deaths moves beyond a steady cause's."""
    weekly = np.sum([[band.counts[cause], band.counts["deaths"]] for band in bands], axis=(0, 2))
    quarters = np.array_split(weekly, max(weekly.shape[1] // _QUARTER, 1), axis=1)
    marked, deaths = np.transpose([quarter.sum(axis=1) for quarter in quarters])
    # Two standard deviations of each count are set aside, so that chance alone makes no wave.
    surely_high = divide(marked - 2 * np.sqrt(marked), deaths)
    surely_low = divide(marked + 2 * np.sqrt(marked + 1), deaths)
    return bool(np.fmax.reduce(surely_high) > _STEADY_WITHIN * np.fmin.reduce(surely_low))


def find_waves(strata: Sequence[Stratum], quiet_weeks: pd.DataFrame) -> Waves:
    """From all of a study's `strata`, and its table `quiet_weeks`."""
    enrollments = by_enrollment(strata).values()
    causes = [c for c in strata[0].causes if any(_comes_in_waves(s, c) for s in enrollments)]
    return Waves(frozenset(quiet_weeks.week[quiet_weeks.loud]), tuple(causes))
