"""Weekly death rates and their ratios, smoothed, for looking at. No estimate rests on them.

A week is drawn where enough deaths are *expected* near it. Were it chosen by the deaths that it
has, a small cohort would be drawn only where chance had made it high.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import betaincinv

from kcorlib.base.arrays import Array, divide
from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.trust.causes import marked_deaths
from kcorlib.trust.mantel_haenszel import mantel_haenszel_weights
from kcorlib.trust.rate_ratios import compared
from kcorlib.trust.rounding_noise import Outcome

SMOOTHING_WEEKS = 2
"""The kernel's standard deviation, narrow enough to leave a dip of a few weeks in sight."""
FEWEST_NEARBY = 5
"""A smoothed rate that is expected to be worth fewer deaths than this is left out."""
_LEAST_FOLLOWED = 0.9
"""A pooled ratio ends once the cells that still have both cohorts hold less of its weight."""
_OF_ROUNDING = 0.7
"""The share of the variance of rounding that survives smoothing, where lumps are spaced worst."""


def kernel(t: Array, weeks: float) -> Array:
    """Gaussian weights between every two of the weeks `t`, with a standard deviation of `weeks`."""
    return np.exp(-0.5 * ((t[:, None] - t) / weeks) ** 2)


def _nearby(values: Array, power: int = 1) -> Array:
    """Sums over the last axis, weighted by the kernel or, for a variance, by its square."""
    return values @ kernel(np.arange(values.shape[-1]), SMOOTHING_WEEKS) ** power


def _expected(deaths: Array, exposure: Array) -> Array:
    """Each cohort's deaths, spread over the weeks in proportion to `exposure`."""
    return exposure * np.nan_to_num(divide(deaths.sum(axis=-1), exposure.sum(axis=-1)))[..., None]


def _counts(part: Stratum, doses: Sequence[str], outcome: Outcome, n_weeks: int) -> list[Array]:
    rows = part.all_rows(doses)
    return [values[rows, :n_weeks] for values in (outcome(part.counts), part.counts["at_risk"])]


def smoothed_rate(parts: Sequence[tuple[float, Array, Array]], rounding: float) -> Array:
    """The weighted mean of smoothed rates, from each part's weight, deaths and people at risk.

    `rounding` is the variance that rounding adds to a sum of one part's deaths.
    """
    rate, mean, variance = np.zeros((3, *parts[0][1].shape))
    for weight, deaths, at_risk in parts:
        scale = np.where(at_risk > 0, weight * divide(np.ones(1), _nearby(at_risk)), 0)
        expected = _expected(deaths, at_risk)
        rate += scale * _nearby(deaths)
        mean += scale * _nearby(expected)
        variance += scale**2 * (_nearby(expected, 2) + _OF_ROUNDING * rounding)
    return np.where(divide(mean**2, variance) >= FEWEST_NEARBY, rate, np.nan)


def cohort_rates(
    stratum: Stratum, outcome: Outcome, n_weeks: int, season: Array | float = 1
) -> Array:
    """Each cohort's smoothed rate over the first `n_weeks`, shaped (doses, weeks).

    The standardized stratum weights the bands that have people at all of its doses.
    """
    parts = []
    for part, weight in (stratum.weights if stratum.standardized else {stratum: 1.0}).items():
        deaths, at_risk = _counts(part, stratum.doses, outcome, n_weeks)
        complete = part is stratum or at_risk[:, 0].all()
        parts.append((weight * complete, deaths, at_risk * season))
    return smoothed_rate(parts, part.rounding_variance)


def _course(stratum: Stratum, outcome: Outcome, n_weeks: int) -> Array | float:
    """How the expected rate moves. A marked cause comes in waves, which everybody's deaths show."""
    if outcome is not marked_deaths:
        return 1
    deaths, at_risk = _counts(stratum, stratum.all_doses, outcome, n_weeks)
    return np.nan_to_num(divide(_nearby(deaths.sum(axis=0)), _nearby(at_risk.sum(axis=0))))


def _levels(deaths: Array, at_risk: Array, period: Array) -> tuple[float, Array, Array]:
    """Mantel and Haenszel's ratio over `period` for all cells and for each, and their weights.

    Counts are shaped (2, cells, weeks). A cell with few deaths is given the ratio of all. Where
    the period has no deaths in one of the cohorts, all weeks are used.
    """
    for weeks in (period, np.ones_like(period)):
        died = deaths[..., weeks]
        sums = np.vecdot(mantel_haenszel_weights(at_risk[..., weeks]), died)
        if sums.sum(axis=1).all():
            break
    overall = float(divide(*sums.sum(axis=1)))
    enough = (died.sum(axis=-1) >= FEWEST_NEARBY).all(axis=0)
    return overall, np.where(enough, divide(*sums), overall), sums[1]


def weekly_ratio(stratum: Stratum, pair: Pair, outcome: Outcome, n_weeks: int) -> Array:
    """A pair's smoothed ratio of rates, and the ends of its pointwise 95% band, as (3, weeks).

    The level is Mantel and Haenszel's ratio up to the report week, and the movement is that of each
    cell about its own level. So the line stays flat when only the age mix of deaths shifts.
    """
    deaths, at_risk = compared(stratum, pair, stratum.design.t < n_weeks, outcome)
    level, own_levels, shares = _levels(deaths, at_risk, stratum.design.report_weeks[:n_weeks])
    if not level > 0:
        return np.full((3, n_weeks), np.nan)

    still_followed = shares @ (at_risk[0] > 0) >= _LEAST_FOLLOWED * shares.sum()
    weights = mantel_haenszel_weights(at_risk, own_levels[:, None])
    expected = _expected(deaths, at_risk * _course(stratum, outcome, n_weeks))
    seen = _nearby((weights * deaths).sum(axis=1))
    mean = _nearby((weights * expected).sum(axis=1))
    rounding = _OF_ROUNDING * (1 + len(stratum.causes)) * stratum.cells.rounding_variance
    variance = _nearby((weights**2 * expected).sum(axis=1), 2)
    variance += rounding @ (weights**2 * (expected > 0))

    # As counts of that precision, the two sides give Jeffreys's interval for a binomial share.
    unit = divide(variance, mean)
    own, reference = divide(seen, unit)
    shares = betaincinv(own + 0.5, reference + 0.5, [[0.025], [0.975]])
    ends = divide(shares, 1 - shares) * divide(*unit)
    drawn = (divide(mean, unit) >= FEWEST_NEARBY).all(axis=0)
    drawn &= still_followed
    return np.where(drawn, level * np.vstack([divide(*seen), ends]), np.nan)
