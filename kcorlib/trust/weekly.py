"""Weekly death rates and their ratios, smoothed, for looking at. No estimate rests on them."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtri

from kcorlib.base.arrays import Array, divide
from kcorlib.cohorts.strata import Stratum

SMOOTHING_WEEKS = 2
"""The kernel's standard deviation, narrow enough to leave a dip of a few weeks in sight."""
FEWEST_NEARBY = 5
"""A smoothed rate that is worth fewer deaths than this is left out."""

Outcome = Callable[[dict[str, Array]], Array]
"""Takes the deaths of interest from a stratum's counts."""


def kernel(t: Array, weeks: float) -> Array:
    """Gaussian weights between every two of the weeks `t`, with a standard deviation of `weeks`."""
    return np.exp(-0.5 * ((t[:, None] - t) / weeks) ** 2)


def smoothed(deaths: Array, at_risk: Array) -> tuple[Array, Array]:
    """The moving average of a weekly rate, and its Poisson variance. Weeks are the last axis."""
    weights = kernel(np.arange(deaths.shape[-1]), SMOOTHING_WEEKS)
    people = np.where(at_risk > 0, at_risk @ weights, np.nan)
    return divide(deaths @ weights, people), divide(deaths @ weights**2, people**2)


def cohort_rates(
    stratum: Stratum,
    doses: Sequence[str],
    outcome: Outcome,
    n_weeks: int,
    season: Array | float = 1,
) -> tuple[Array, Array]:
    """Smoothed rates over the first `n_weeks`, and the variance of their logs, as (doses, weeks).

    The standardized stratum weights the bands that have people at all of these doses.
    """
    rows = [stratum.all_doses.index(dose) for dose in doses]
    parts = stratum.weights if stratum.standardized else {stratum: 1.0}
    rate, variance = np.zeros((2, len(rows), n_weeks))
    for part, weight in parts.items():
        at_risk = part.counts["at_risk"][rows]
        if len(parts) == 1 or at_risk[:, 0].all():
            found = smoothed(outcome(part.counts)[rows, :n_weeks], (at_risk * season)[:, :n_weeks])
            rate += weight * np.nan_to_num(found[0])
            variance += weight**2 * np.nan_to_num(found[1])
    of_log = divide(variance, rate**2)
    return np.where(of_log <= 1 / FEWEST_NEARBY, rate, np.nan), of_log


def weekly_ratio(stratum: Stratum, pair: Sequence[str], outcome: Outcome, n_weeks: int) -> Array:
    """A pair's smoothed ratio of rates, and the ends of its pointwise 95% band, as (3, weeks)."""
    rates, variances = cohort_rates(stratum, pair, outcome, n_weeks)
    reach = ndtri(0.975) * np.sqrt(variances.sum(axis=0))
    return divide(*rates) * np.exp(np.outer([0, -1, 1], reach))
