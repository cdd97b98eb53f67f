"""How far the readings would move if people with no birth year were in the bands.

They are in no stratum. A steady share of them cancels from a reading, and a share that moves
between the periods does not.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from kcorlib.base.arrays import divide
from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.trust.baselines import periods
from kcorlib.trust.departures import FALSE_ALARMS, MATTERS


class Shift(NamedTuple):
    baseline: int
    """0 for the early one, and 1 for the late."""
    factor: float
    """What the reading would be multiplied by, were their ages like those of the others who die."""


def shifts(stratum: Stratum, pair: Pair) -> list[Shift]:
    """The pair's readings that would move by more than noise, and by enough to matter."""
    if stratum.enrollment_deaths is None:
        return []
    rows = [stratum.all_doses.index(dose) for dose in pair]
    known, unknown = stratum.enrollment_deaths[:, rows] @ periods(stratum.design).T
    # Each of these is shaped (2 cohorts, 3 periods).
    log_growth = np.log1p(divide(unknown, known))
    variance = divide(unknown, known * (known + unknown))

    log_gap = log_growth[0] - log_growth[1]
    moves = log_gap[0] - log_gap[1:]
    noise = np.sqrt(variance[:, 0].sum() + variance[:, 1:].sum(axis=0))
    clear = np.abs(moves) > np.maximum(ndtri(1 - FALSE_ALARMS / 2) * noise, np.log(MATTERS))
    return [Shift(int(w), float(np.exp(moves[w]))) for w in np.flatnonzero(clear)]
