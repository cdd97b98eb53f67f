"""Whether a ratio that should be 1 departs from it: beyond noise, and by enough to matter."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtri

from kcorlib.base.arrays import Array
from kcorlib.trust.intervals import tail_size

MATTERS = 1.05
"""The factor, either way, below which a departure is of no concern however certain it is."""
FALSE_ALARMS = 0.01
"""Per check. Four checks look for bias, and together they should seldom warn of a sound result."""


class Departure(NamedTuple):
    which: int
    ratio: float
    clear: bool
    among: int
    """How many of the ratios could be judged."""


def furthest_departure(ratios: Array, false_alarms: float = FALSE_ALARMS) -> Departure | None:
    """The ratio furthest from 1, looking first among those that clearly depart from it.

    `ratios` is shaped (1 + replicates, ratios). Noise is the spread of the replicates' logs, and
    the chance of a false alarm is shared among the ratios (Bonferroni). A ratio whose replicates
    fail too often for an interval is not judged, and where none is, the result is None.
    """
    logs = np.log(np.where(ratios > 0, ratios, np.nan))
    failed = np.isnan(logs[1:]).sum(axis=0)
    judged = np.flatnonzero(np.isfinite(logs[0]) & (failed < tail_size(len(logs) - 1)))
    if not judged.size:
        return None
    size, noise = np.abs(logs[0, judged]), np.nanstd(logs[1:, judged], axis=0)
    clear = size > np.maximum(noise * ndtri(1 - false_alarms / 2 / judged.size), np.log(MATTERS))
    worst = np.lexsort((size, clear))[-1]
    which = int(judged[worst])
    return Departure(which, float(ratios[0, which]), bool(clear[worst]), judged.size)


def chance_of_spread(estimates: Array, variances: Array) -> float:
    """The p-value of Cochran's Q: that independent estimates of one value would differ so much."""
    weights = 1 / np.maximum(variances, 1e-12)
    q = weights @ (estimates - np.average(estimates, weights=weights)) ** 2
    return float(chdtrc(len(estimates) - 1, q))
