"""The ratios of death rates that a page opens with: as observed, within band and week."""

from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from kcorlib.base.arrays import Array, divide
from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.trust.baselines import BASELINES
from kcorlib.trust.causes import cause_label, other_deaths
from kcorlib.trust.departures import MATTERS
from kcorlib.trust.intervals import ratio_row
from kcorlib.trust.rounding_noise import TOO_BLURRED, Outcome, all_deaths, ratio_is_blurred

COLUMNS = ["dose", "reference_dose", "period", "cause", "ratio", "low", "high", "note"]
ALL_CAUSES = "all"
OTHER = "other"

_UNEVEN = (
    "the cohorts shrink so fast that the ratio up to the report week leans on its first weeks, and "
    "a baseline's ratio cannot be put on the same scale"
)

Row = dict[str, Any]


def mantel_haenszel_weights(at_risk: Array, ratio: Array | float = 1) -> Array:
    """What to multiply two cohorts' deaths by, for their sums to give a rate ratio.

    `at_risk` has the two cohorts on its first axis, and the cells to compare within on the others.
    The weights are n₀ / (ρ n₁ + n₀) and ρ n₁ / (ρ n₁ + n₀). With the `ratio` ρ at 1 they are Mantel
    and Haenszel's; with another, the sums give the rate ratio over ρ.
    """
    own, reference = ratio * at_risk[0], at_risk[1]
    total = own + reference
    both_there = (at_risk[0] > 0) & (reference > 0)
    scale = np.divide(1, total, out=np.zeros(total.shape), where=both_there)
    return np.array([reference * scale, own * scale])


class RateSums(NamedTuple):
    """One pair in one band, over the weeks up to the report week. Each array adds over bands."""

    by_cause: dict[str, Array]
    """The ratio's numerator and denominator, shaped (2, 1 + replicates)."""
    even: Array
    """The estimate's two sums for all causes, had every week the same weight."""


def rate_sums(
    stratum: Stratum, deaths: Mapping[str, Array], at_risk: Array, pair: Pair
) -> RateSums:
    """From `deaths` by cause and `at_risk`, all shaped (1 + replicates, doses, weeks)."""
    weeks = slice(stratum.design.skip, stratum.design.report + 1)

    def of_pair(counts: Array) -> Array:
        return np.array([counts[:, row, weeks] for row in stratum.rows(pair)])

    people = of_pair(at_risk)
    weights = mantel_haenszel_weights(people)
    by_cause = {cause: np.vecdot(weights, of_pair(died)) for cause, died in deaths.items()}

    # A week's weight on the two rates is n₁ n₀ / (n₁ + n₀).
    of_week = weights[0, 0] * people[0, 0]
    compared = of_week > 0
    rates = of_pair(deaths[ALL_CAUSES][:1])[:, 0, compared] / people[:, 0, compared]
    return RateSums(by_cause, rates.sum(axis=1) * of_week.sum() / max(compared.sum(), 1))


def _why_none(stratum: Stratum, pair: Pair, sums: Array) -> str:
    """Why there is no ratio, given that one of the estimate's two `sums` is 0."""
    rows, design = list(stratum.rows(pair)), stratum.design
    if not design.report_weeks.any():
        return "follow-up ends within the skipped weeks"
    parts = stratum.bands or (stratum,)
    if not any(part.at_risk[rows, design.skip].all() for part in parts):
        return (
            "no band of birth years has people in both cohorts"
            if stratum.bands
            else "a cohort is empty"
        )
    lacking = " or ".join(stratum.cohort(dose) for dose, n in zip(pair, sums, strict=True) if not n)
    if design.params.round_counts:
        return f"the deaths compared round to 0 in {lacking}"
    return f"none of the deaths compared is in {lacking}"


def rate_ratio_rows(
    stratum: Stratum, pair: Pair, bands: Sequence[RateSums], readings: Array, rows: Sequence[Row]
) -> list[Row]:
    """A pair's rows of the table `rate_ratios`.

    A baseline's ratio is the one up to the report week over that baseline's reading, so that all
    three have one age mix. `readings` are shaped (baselines, 1 + replicates), and `rows` are theirs
    in the table `readings`.
    """
    weeks = stratum.design.report_weeks
    sums = {cause: sum(band.by_cause[cause] for band in bands) for cause in bands[0].by_cause}
    outcomes: dict[str, Outcome] = {ALL_CAUSES: all_deaths, OTHER: other_deaths}
    outcomes |= {cause_label(column): itemgetter(column) for column in stratum.causes}
    by_cause = []
    for cause, both in sums.items():
        why = "" if both[:, 0].all() else _why_none(stratum, pair, both[:, 0])
        row = ratio_row(divide(*both), why)
        if not why and ratio_is_blurred(stratum, pair, weeks, outcomes[cause]):
            row = {"note": TOO_BLURRED}
        by_cause.append({"period": "report", "cause": cause} | row)

    # The readings weigh every week alike, and the first ratio weighs a week by its people.
    overall = divide(*sums[ALL_CAUSES])
    uneven = divide(overall[0], divide(*sum(band.even for band in bands)))
    baselines = []
    for name, draws, reading in zip(BASELINES, readings, rows, strict=False):
        if "ratio" not in reading:
            level = {"note": reading["note"]}
        elif "ratio" not in by_cause[0]:
            level = {"note": by_cause[0]["note"]}
        elif not 1 / MATTERS < uneven < MATTERS:
            level = {"note": _UNEVEN}
        else:
            level = ratio_row(divide(overall, draws), reading["note"])
        baselines.append({"period": name, "cause": ALL_CAUSES} | level)
    return [by_cause[0], *baselines, *by_cause[1:]]
