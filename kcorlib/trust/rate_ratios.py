"""The ratios of death rates that a page opens with: as observed, within cell and week."""

from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from kcorlib.base.arrays import Array, divide, sum_by
from kcorlib.base.words import listing
from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.trust.baselines import BASELINES, no_overlap, periods
from kcorlib.trust.causes import cause_label, other_deaths
from kcorlib.trust.departures import MATTERS
from kcorlib.trust.intervals import ratio_row
from kcorlib.trust.mantel_haenszel import mantel_haenszel_weights
from kcorlib.trust.rounding_noise import TOO_BLURRED, Outcome, all_deaths, ratio_is_blurred

COLUMNS = ["dose", "reference_dose", "period", "cause", "ratio", "low", "high", "note"]
ALL_CAUSES = "all"
OTHER = "other"

FEWEST_FOR_RATIO = 10
"""Deaths in each cohort. With fewer, resampling them gives an interval that is too narrow."""
_CLEARLY_EXPECTED = 30
_NOT_AS_SEEN = (
    "the cohorts or their bands change so much that this baseline's ratio, put on the scale of the "
    "report period, would not be the one observed"
)

Row = dict[str, Any]


def rate_sums(
    stratum: Stratum, deaths: Mapping[str, Array], at_risk: Array, pair: Pair
) -> dict[str, Array]:
    """By cause, one band's numerator and denominator up to the report week.

    `deaths` and `at_risk` are shaped (1 + replicates, doses, weeks), and each result is shaped
    (2, 1 + replicates). Bands' sums add.
    """
    weeks = slice(stratum.design.skip, stratum.design.report + 1)

    def of_pair(counts: Array) -> Array:
        return np.array([counts[:, row, weeks] for row in stratum.rows(pair)])

    weights = mantel_haenszel_weights(of_pair(at_risk))
    return {cause: np.vecdot(weights, of_pair(died)) for cause, died in deaths.items()}


def outcomes(stratum: Stratum) -> dict[str, Outcome]:
    """What takes each `cause` of the table from a stratum's counts."""
    marked = {cause_label(column): itemgetter(column) for column in stratum.causes}
    return {ALL_CAUSES: all_deaths, OTHER: other_deaths, **marked}


def compared(
    stratum: Stratum, pair: Pair, weeks: Array, outcome: Outcome = all_deaths
) -> tuple[Array, Array]:
    """The deaths and the people at risk that a ratio over `weeks` compares.

    Each is shaped (2 cohorts, cells, weeks), and is 0 where a cell lacks one of the cohorts.
    """
    counts, rows = stratum.cells.counts, stratum.all_rows(pair)
    of_pair = {name: values[:, rows][..., weeks].swapaxes(0, 1) for name, values in counts.items()}
    deaths, at_risk = outcome(of_pair), of_pair["at_risk"]
    both_there = at_risk.all(axis=0)
    return deaths * both_there, at_risk * both_there


class Shortfall(NamedTuple):
    dose: str
    deaths: int
    expected: float
    """At the other cohort's rates, cell by cell and week by week."""


def shortfall(stratum: Stratum, pair: Pair, outcome: Outcome) -> Shortfall | None:
    """The cohort that has too few deaths for a ratio although many were to be expected, if any."""
    deaths, at_risk = compared(stratum, pair, stratum.design.report_weeks, outcome)
    expected = np.nansum(at_risk * divide(deaths, at_risk)[::-1], axis=(1, 2))
    for dose, died, due, others in zip(pair, deaths, expected, deaths[::-1], strict=True):
        if died.sum() < FEWEST_FOR_RATIO and min(due, others.sum()) >= _CLEARLY_EXPECTED:
            return Shortfall(dose, int(died.sum()), float(due))
    return None


def _why_none(stratum: Stratum, pair: Pair, outcome: Outcome) -> str:
    """Why there is no ratio up to the report week, or an empty string."""
    weeks = stratum.design.report_weeks
    deaths, at_risk = compared(stratum, pair, weeks, outcome)
    if not weeks.any():
        return "follow-up ends within the skipped weeks"
    if not at_risk.any() and (stratum.bands or stratum.cells.values):
        return no_overlap(stratum)
    if not at_risk.any():
        return "a cohort is empty"
    if ratio_is_blurred(stratum, pair, weeks, outcome):
        return TOO_BLURRED
    few = deaths.sum(axis=(1, 2)) < FEWEST_FOR_RATIO
    lacking = [stratum.cohort(dose) for dose, is_few in zip(pair, few, strict=True) if is_few]
    if not lacking:
        return ""
    rounded = ", after rounding," if stratum.design.params.round_counts else ""
    return f"under {FEWEST_FOR_RATIO} of the deaths compared{rounded} are in {listing(lacking)}"


def _is_as_observed(stratum: Stratum, pair: Pair, row: Row, baseline: Array) -> bool:
    """Whether a baseline's `row` is within noise or 5% of the bands' own ratios in those weeks.

    Those are averaged with the weights that the bands have up to the report week.
    """

    def by_band(weeks: Array) -> tuple[Array, Array]:
        deaths, at_risk = compared(stratum, pair, weeks)
        sums, band = np.vecdot(mantel_haenszel_weights(at_risk), deaths), stratum.cells.band
        return sum_by(band, sums.T).T, sum_by(band, deaths.sum(axis=-1).T).T

    (_, weights), _ = by_band(stratum.design.report_weeks)
    sums, deaths = by_band(baseline)
    judged = (deaths >= FEWEST_FOR_RATIO).all(axis=0) & (weights > 0)
    if not (judged.any() and "low" in row):
        return True
    observed = np.average(divide(*sums)[judged], weights=weights[judged])
    within_noise = row["low"] <= observed <= row["high"]
    return bool(within_noise or 1 / MATTERS < row["ratio"] / observed < MATTERS)


def rate_ratio_rows(
    stratum: Stratum,
    pair: Pair,
    sums: Mapping[str, Array],
    readings: Array,
    rows: Sequence[Row],
) -> list[Row]:
    """A pair's rows of the table `rate_ratios`, from its `rate_sums` over all cells.

    A baseline's ratio is the one up to the report week over that baseline's reading, so that all
    three have one age mix. `readings` are shaped (baselines, 1 + replicates), and `rows` are theirs
    in the table `readings`.
    """
    ratios = {cause: divide(*both) for cause, both in sums.items()}
    by_cause = []
    for cause, draws in ratios.items():
        why = _why_none(stratum, pair, outcomes(stratum)[cause])
        row = {"note": why} if why else ratio_row(draws, "")
        by_cause.append({"period": "report", "cause": cause} | row)

    baselines = []
    levels = divide(ratios[ALL_CAUSES], readings)
    _, *weeks = periods(stratum.design)
    for name, draws, reading, baseline in zip(BASELINES, levels, rows, weeks, strict=True):
        row = ratio_row(draws, "")
        if "ratio" not in reading:
            row = {"note": reading["note"]}
        elif "ratio" not in by_cause[0]:
            row = {"note": by_cause[0]["note"]}
        elif not _is_as_observed(stratum, pair, row, baseline):
            row = {"note": _NOT_AS_SEEN}
        baselines.append({"period": name, "cause": ALL_CAUSES} | row)
    return [by_cause[0], *baselines, *by_cause[1:]]
