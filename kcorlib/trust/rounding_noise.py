"""Where rounding blurs a cohort's deaths so much that a figure made from them would mislead.

This is judged by the deaths that are *expected* in a span of weeks. Were it judged by those that
are seen there, a figure would be given only where rounding had happened to raise them.

`weeks` marks one span, shaped (weeks,), or several, shaped (weeks, spans).
"""

from collections.abc import Callable, Sequence

import numpy as np

from kcorlib.base.arrays import Array, sum_by
from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.trust.causes import marked_deaths, other_deaths
from kcorlib.trust.mantel_haenszel import FEWEST_DEVIATIONS, mantel_haenszel_weights

TOO_BLURRED = "too few deaths for rounded counts"
_FEWEST_STEPS = 4
"""A figure needs this many steps of expected deaths."""
_FEWEST_STEPS_A_WEEK = 3

Outcome = Callable[[dict[str, Array]], Array]
"""Takes the deaths of interest from a stratum's counts."""


def all_deaths(counts: dict[str, Array]) -> Array:
    return counts["deaths"]


def running_totals(stratum: Stratum, outcome: Outcome) -> int:
    """How many separately rounded totals make up an outcome."""
    one_each = {cause: np.array(1) for cause in stratum.causes}
    return int(outcome(one_each | {"deaths": np.array(1 + len(stratum.causes))}))


def _rates(stratum: Stratum, outcome: Outcome) -> Array:
    """For each cell, its band's weekly death rate at each of all doses, over all of follow-up."""
    # A step is likelier after the report week if none came before it. At half weight, the weeks up
    # to it leave this rate all but unrelated to the error of rounding in them.
    weight, cells = np.where(stratum.design.t <= stratum.design.report, 0.5, 1), stratum.cells
    deaths = sum_by(cells.band, outcome(cells.counts) @ weight)
    time = sum_by(cells.band, cells.counts["at_risk"] @ weight)
    return (deaths / np.maximum(time, 1))[cells.band]


def _is_blurred(
    stratum: Stratum, weight: Array, dose: str, weeks: Array, outcome: Outcome
) -> Array:
    """Whether rounding swamps a sum of a dose's deaths, with this `weight` for each cell."""
    cells, spans, counts = stratum.cells, weeks.reshape(len(weeks), -1), weight > 0
    if not (step := cells.step.max(where=counts, initial=0)):
        return np.zeros(weeks.shape[1:], bool)
    row = stratum.all_doses.index(dose)
    time = cells.counts["at_risk"] @ spans.astype(float)  # (cells, doses, spans)
    time[~counts] = 0
    expected = _rates(stratum, outcome)[..., None] * time

    # A cohort whose deaths round to 0 may have had as many as its band's rate would give it.
    at_band_rate = expected.sum(axis=1) * time[:, row] / np.maximum(time.sum(axis=1), 1)
    # A total that seldom reaches a step varies less than one that often does.
    variance = np.minimum(
        running_totals(stratum, outcome) * cells.rounding_variance[:, None],
        cells.step[:, None] * np.maximum(expected[:, row], at_band_rate),
    )
    # A marked cause can come in waves, and be all but absent from everybody in these weeks.
    seen = outcome(cells.counts)[counts].sum(axis=(0, 1)) @ spans
    own = expected[:, row] * np.minimum(2 * seen / np.maximum(expected.sum(axis=(0, 1)), 1), 1)

    too_few = own.sum(axis=0) < _FEWEST_STEPS * step
    too_noisy = weight @ own < FEWEST_DEVIATIONS * np.sqrt(weight**2 @ variance)
    return (too_few | too_noisy).reshape(weeks.shape[1:])


def enrolled(stratum: Stratum, doses: Sequence[str]) -> Array:
    """The people at enrollment, shaped (doses, cells)."""
    return stratum.cells.counts["at_risk"][:, stratum.all_rows(doses), 0].T


def cohort_is_blurred(
    stratum: Stratum,
    dose: str,
    weeks: Array,
    outcome: Outcome = all_deaths,
    weight: Array | None = None,
) -> Array:
    """Whether rounding swamps a cohort's own rate.

    `weight` is that of a death in each cell, if it is not the one that the stratum gives it.
    """
    if not stratum.design.params.round_counts:
        return np.zeros(weeks.shape[1:], bool)
    (people,), band = enrolled(stratum, [dose]), stratum.cells.band
    if weight is None and stratum.standardized:
        shares = np.array(list(stratum.weights.values()))
        weight = (shares / np.maximum(sum_by(band, people), 1))[band]
    weight = (people > 0) * (1.0 if weight is None else weight)
    return _is_blurred(stratum, weight, dose, weeks, outcome)


def ratio_is_blurred(
    stratum: Stratum, pair: Pair, weeks: Array, outcome: Outcome = all_deaths
) -> Array:
    """The same for a Mantel–Haenszel ratio, in which a side counts by the other side's share."""
    if not stratum.design.params.round_counts:
        return np.zeros(weeks.shape[1:], bool)
    weights = mantel_haenszel_weights(enrolled(stratum, pair))
    own = _is_blurred(stratum, weights[0], pair[0], weeks, outcome)
    return own | _is_blurred(stratum, weights[1], pair[1], weeks, outcome)


def odds_are_blurred(stratum: Stratum, pair: Pair) -> bool:
    """The same for the odds ratio of marked against other deaths.

    It weights each week by one over its deaths, which a single step must not move much.
    """
    weeks, cells = stratum.design.report_weeks, stratum.cells
    if any(ratio_is_blurred(stratum, pair, weeks, kind) for kind in (marked_deaths, other_deaths)):
        return True
    deaths = cells.counts["deaths"][:, stratum.all_rows(pair)][..., weeks].sum(axis=(1, 2))
    # In the cell of a typical death, against so many steps in every week.
    return bool(deaths @ deaths < _FEWEST_STEPS_A_WEEK * weeks.sum() * (cells.step @ deaths))


def replicate_variance(stratum: Stratum, dose: str) -> float:
    """The variance of rounding that a cohort's replicates must be given.

    Where a total seldom reaches a step within the anchor weeks, most data sets show no death there,
    and their replicates cannot vary. Those that show a step must make up for it. With μ deaths
    expected, a grid of 2 × step − μ gives the true variance, μ (step − μ), on average.
    """
    if not (step := stratum.design.params.round_counts):
        return 0
    time = stratum.cells.counts["at_risk"] @ stratum.design.anchor_weeks
    expected = (_rates(stratum, all_deaths) * time)[:, stratum.all_doses.index(dose)].sum()
    grid = max(2 * step - expected / running_totals(stratum, all_deaths), 0)
    return max(stratum.rounding_variance, grid**2 / 6)
