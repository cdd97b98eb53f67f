"""Where rounding blurs a cohort's deaths so much that a figure made from them would mislead.

This is judged by the deaths that are *expected* in a span of weeks. Were it judged by those that
are seen there, a figure would be given only where rounding had happened to raise them.

`weeks` marks one span, shaped (weeks,), or several, shaped (weeks, spans).
"""

from collections.abc import Callable, Mapping

import numpy as np

from kcorlib.base.arrays import Array
from kcorlib.base.rounding import rounding_variance
from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.trust.causes import marked_deaths, other_deaths

TOO_BLURRED = "too few deaths for rounded counts"
_FEWEST_STEPS = 4
"""A figure needs this many steps of expected deaths."""
FEWEST_DEVIATIONS = 3
"""They must also be this many standard deviations of their rounding."""
_FEWEST_STEPS_A_WEEK = 3

Outcome = Callable[[dict[str, Array]], Array]
"""Takes the deaths of interest from a stratum's counts."""


def all_deaths(counts: dict[str, Array]) -> Array:
    return counts["deaths"]


def _running_totals(band: Stratum, outcome: Outcome) -> int:
    """How many separately rounded totals make up an outcome."""
    one_each = {cause: np.array(1) for cause in band.causes}
    return int(outcome(one_each | {"deaths": np.array(1 + len(band.causes))}))


def _rates(band: Stratum, outcome: Outcome) -> Array:
    """Each of all doses' weekly death rate over the whole of follow-up."""
    # A step is likelier after the report week if none came before it. At half weight, the weeks up
    # to it leave this rate all but unrelated to the error of rounding in them.
    weight = np.where(band.design.t <= band.design.report, 0.5, 1)
    return outcome(band.counts) @ weight / np.maximum(band.counts["at_risk"] @ weight, 1)


def _is_blurred(weights: dict[Stratum, float], dose: str, weeks: Array, outcome: Outcome) -> Array:
    """Whether rounding swamps a sum of a dose's deaths, with these weights by band."""
    bands, spans = list(weights), weeks.reshape(len(weeks), -1)
    if not bands or not (step := bands[0].design.params.round_counts):
        return np.zeros(weeks.shape[1:], bool)
    row, weight = bands[0].all_doses.index(dose), np.array(list(weights.values()))
    time = np.array([band.counts["at_risk"] @ spans for band in bands])  # (bands, doses, spans)
    expected = np.array([_rates(band, outcome) for band in bands])[..., None] * time

    # A cohort whose deaths round to 0 may have had as many as its band's rate would give it.
    at_band_rate = expected.sum(axis=1) * time[:, row] / np.maximum(time.sum(axis=1), 1)
    # A total that seldom reaches a step varies less than one that often does.
    variance = np.minimum(
        rounding_variance(step, _running_totals(bands[0], outcome)),
        step * np.maximum(expected[:, row], at_band_rate),
    )
    # A marked cause can come in waves, and be all but absent from everybody in these weeks.
    seen = np.sum([outcome(band.counts) @ spans for band in bands], axis=(0, 1))
    own = expected[:, row] * np.minimum(2 * seen / np.maximum(expected.sum(axis=(0, 1)), 1), 1)

    too_few = own.sum(axis=0) < _FEWEST_STEPS * step
    too_noisy = weight @ own < FEWEST_DEVIATIONS * np.sqrt(weight**2 @ variance)
    return (too_few | too_noisy).reshape(weeks.shape[1:])


def _enrolled(part: Stratum, dose: str) -> int:
    return int(part.counts["at_risk"][part.all_doses.index(dose), 0])


def cohort_is_blurred(
    stratum: Stratum,
    dose: str,
    weeks: Array,
    outcome: Outcome = all_deaths,
    shares: Mapping[Stratum, float] | None = None,
) -> Array:
    """Whether rounding swamps a cohort's own rate. `shares` are those of the parts that count."""
    shares = shares or (stratum.weights if stratum.standardized else {stratum: 1.0})
    weights = {
        band: share / _enrolled(part, dose)
        for part, share in shares.items()
        for band in part.bands or (part,)
        if _enrolled(band, dose)
    }
    return _is_blurred(weights, dose, weeks, outcome)


def ratio_is_blurred(
    stratum: Stratum, pair: Pair, weeks: Array, outcome: Outcome = all_deaths
) -> Array:
    """The same for a Mantel–Haenszel ratio, in which a side counts by the other side's share."""
    sizes = {band: [_enrolled(band, dose) for dose in pair] for band in stratum.bands or (stratum,)}
    sides = []
    for dose, other in zip(pair, (1, 0), strict=True):
        weights = {band: both[other] / sum(both) for band, both in sizes.items() if all(both)}
        sides.append(_is_blurred(weights, dose, weeks, outcome))
    return sides[0] | sides[1]


def odds_are_blurred(stratum: Stratum, pair: Pair) -> bool:
    """The same for the odds ratio of marked against other deaths.

    It weights each week by one over its deaths, which a single step must not move much.
    """
    weeks, step = stratum.design.report_weeks, stratum.design.params.round_counts
    if not step:
        return False
    if any(ratio_is_blurred(stratum, pair, weeks, kind) for kind in (marked_deaths, other_deaths)):
        return True
    rows = list(stratum.rows(pair))
    deaths = np.array([band.deaths[rows][:, weeks].sum() for band in stratum.bands or (stratum,)])
    # In the band of a typical death, against so many steps in every week.
    return bool(deaths @ deaths < _FEWEST_STEPS_A_WEEK * step * weeks.sum() * deaths.sum())


def replicate_variance(stratum: Stratum, dose: str) -> float:
    """The variance of rounding that a cohort's replicates must be given.

    Where a total seldom reaches a step within the anchor weeks, most data sets show no death there,
    and their replicates cannot vary. Those that show a step must make up for it. With μ deaths
    expected, a grid of 2 × step − μ gives the true variance, μ (step − μ), on average.
    """
    if not (step := stratum.design.params.round_counts):
        return 0
    time = stratum.counts["at_risk"] @ stratum.design.anchor_weeks
    expected = (_rates(stratum, all_deaths) * time)[stratum.all_doses.index(dose)]
    grid = max(2 * step - expected / _running_totals(stratum, all_deaths), 0)
    return max(stratum.rounding_variance, grid**2 / 6)
