"""Where the data itself shows that a finding is fragile.

Each caution is raised only beyond noise, and gives its figure. Its note stands on the first screen,
so it is one short sentence that says what was observed.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kcorlib.base.arrays import Array, Z, divide
from kcorlib.base.words import listing, percent_change, percent_span
from kcorlib.cohorts.design import Design
from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.readers.source import DOSED_SINCE
from kcorlib.trust.baselines import BaselineSums
from kcorlib.trust.causes import cause_label
from kcorlib.trust.checks import deaths_needed
from kcorlib.trust.departures import FALSE_ALARMS, chance_of_spread, furthest_departure
from kcorlib.trust.intervals import ratio_row
from kcorlib.trust.unknown_births import shifts
from kcorlib.trust.waves import Waves

COLUMNS = ["dose", "reference_dose", "caution", "note"]
KINDS = (
    *("bands_differ", "wave_in_baseline", "settings"),
    *("censoring", "later_doses", "unknown_births"),
)
_BASELINES = ("early", "late")
"""What the first screen calls the two baselines."""

_BANDS_MATTER = 1.1
_LARGE_SHARE = 0.2


class Caution(NamedTuple):
    kind: str
    size: float
    """What cautions are put in order by: the log of the factor at stake, or a share of a cohort."""
    note: str


def period_name(design: Design) -> str:
    """What a sentence calls the weeks up to the report week."""
    return "the year" if 48 <= design.report_weeks.sum() <= 54 else "the period"


def _subject(design: Design) -> str:
    return f"{period_name(design)}’s ratio"


def largest(cautions: list[Caution]) -> list[Caution]:
    """A pair gets at most one caution of each kind."""
    return sorted(cautions, key=lambda caution: caution.size)[-1:]


def _change(draws: Array) -> str:
    """A reading and its interval in words, or nothing if it has no interval."""
    row = ratio_row(draws, "")
    return percent_change(row["ratio"], row["low"], row["high"]) if "low" in row else ""


def _move(draws: Array, as_run: Array) -> float:
    """The log of the factor between two readings, or 0 if that is within noise or 5%."""
    departure = furthest_departure(divide(draws, as_run)[:, None])
    return abs(np.log(departure.ratio)) if departure and departure.clear else 0


def _furthest_apart(readings: Mapping[str, Array]) -> tuple[str, str] | None:
    """The lowest and the highest of independent readings, if they differ beyond noise and 10%.

    They are chosen by their intervals, or a band with few deaths would usually be one of the two.
    """
    names, draws = list(readings), np.array(list(readings.values()))
    logs = np.log(np.where(draws > 0, draws, np.nan))
    estimates, variances = logs[:, 0], np.nanvar(logs[:, 1:], axis=1)
    lowest = np.argmin(estimates + Z * np.sqrt(variances))
    highest = np.argmax(estimates - Z * np.sqrt(variances))
    if lowest == highest:  # one band is far more precise than the others, and lies between them
        lowest, highest = estimates.argmin(), estimates.argmax()
    matters = estimates[highest] - estimates[lowest] > np.log(_BANDS_MATTER)
    if matters and chance_of_spread(estimates, variances) < FALSE_ALARMS:
        return names[lowest], names[highest]
    return None


def bands_differ(stratum: Stratum, bands: Mapping[str, BaselineSums]) -> list[Caution]:
    """`bands` holds the sums of each band, or of each value of a column, under its name."""
    cautions = []
    for w, baseline in enumerate(_BASELINES):
        readings = {
            name: sums.readings[w]
            for name, sums in bands.items()
            if sums.deaths[w].min() >= deaths_needed(stratum) and _change(sums.readings[w])
        }
        if len(readings) < 2 or not (ends := _furthest_apart(readings)):
            continue
        lowest, highest = (readings[name] for name in ends)
        note = (
            f"{_subject(stratum.design).capitalize()} is {_change(lowest)} than {baseline} for "
            f"{ends[0]}, {_change(highest)} for {ends[1]}."
        )
        # The pooled reading lies about half way, so half of the spread is at stake.
        cautions.append(Caution("bands_differ", np.log(highest[0] / lowest[0]) / 2, note))
    return largest(cautions)


def _without(what: str, sums: BaselineSums, as_run: BaselineSums, design: Design) -> list[Caution]:
    """The readings that move when `what` is taken out of the baselines, as it is in `sums`."""
    moves, baselines, changes = [], [], []
    for name, draws, before in zip(_BASELINES, sums.readings, as_run.readings, strict=True):
        move, change = _move(draws, before), _change(draws)
        if move and change:
            moves.append(move)
            baselines.append(name)
            changes.append(f"{change} than {name}")
    if not moves:
        return []
    note = f"Without {what} in the {listing(baselines)} weeks, {_subject(design)} is"
    return [Caution("wave_in_baseline", max(moves), f"{note} {', '.join(changes)}.")]


def wave_in_baseline(
    design: Design,
    waves: Waves,
    as_run: BaselineSums,
    without_causes: BaselineSums | None,
    without_loud: BaselineSums | None,
) -> list[Caution]:
    """The other two sums lack, in the baselines, the deaths of `waves.causes` or the loud weeks."""
    cautions = []
    if without_causes:
        marked = f"‘{cause_label(waves.causes[0])}’" if len(waves.causes) == 1 else "epidemic"
        cautions += _without(f"{marked} deaths", without_causes, as_run, design)
    if without_loud:
        cautions += _without("the waves", without_loud, as_run, design)
    loud = int((waves.loud(design) & design.anchor_weeks).sum())
    if loud and not cautions:
        weeks = f"{loud} of the {design.anchor_weeks.sum()} early weeks"
        note = f"In {weeks}, everybody’s deaths or a cause’s stood above their usual course."
        cautions.append(Caution("wave_in_baseline", 0, note))
    return largest(cautions)


class Setting(NamedTuple):
    """A pair's readings under one setting of the grid."""

    design: Design
    readings: Array
    finding: str
    low: float
    high: float


def _setting_in_words(other: Design, as_run: Design) -> str:
    if other.skip != as_run.skip:
        return f"Skipping {other.skip or 'no'} weeks, not {as_run.skip}"
    return f"With {other.params.anchor_weeks} early weeks, not {as_run.params.anchor_weeks}"


def settings(as_run: Setting, others: Sequence[Setting]) -> list[Caution]:
    """The setting that moves a reading most, among those that turn the finding."""
    one_sided, cautions = {"higher", "lower"}, []
    for other in others:
        if other.finding == as_run.finding or not one_sided & {other.finding, as_run.finding}:
            continue
        # A range that ends close to 1 turns by chance, so a reading must have moved too.
        if not (move := max(map(_move, other.readings, as_run.readings))):
            continue
        outcome = f"is {other.finding} than both early and late"
        if other.finding not in one_sided:
            outcome = f"is not clearly {as_run.finding} than both"
        ends = percent_span(other.low, other.high)
        setting = _setting_in_words(other.design, as_run.design)
        note = f"{setting}, {_subject(as_run.design)} {outcome} (range {ends})."
        cautions.append(Caution("settings", move, note))
    return largest(cautions)


def _shares(stratum: Stratum, pair: Pair, shares: Array) -> str:
    own, reference = map(stratum.members, pair)
    return f"{shares[0]:.0%} of people {own} and {shares[1]:.0%} {reference}"


def _is_large(stratum: Stratum, part: Array, whole: Array) -> bool:
    """Whether `part` is a fifth of `whole` in either cohort, by more than rounding could make."""
    step = stratum.design.params.round_counts or 0
    error = step * np.sqrt(len(stratum.cells) * (2 + len(stratum.causes)))
    return bool((divide(part - error, whole) >= _LARGE_SHARE).any())


def censoring(stratum: Stratum, pair: Pair) -> list[Caution]:
    rows, design = list(stratum.rows(pair)), stratum.design
    at_risk, deaths = stratum.at_risk[rows], stratum.deaths[rows]
    enrolled = at_risk[:, 0]
    left = enrolled - deaths[:, : design.report].sum(axis=1) - at_risk[:, design.report]
    if not (enrolled.all() and _is_large(stratum, left, enrolled)):
        return []
    shares = np.maximum(left, 0) / enrolled
    note = f"During {period_name(design)}, {_shares(stratum, pair, shares)} left the data alive."
    return [Caution("censoring", shares.max(), note)]


def later_doses(stratum: Stratum, pair: Pair) -> list[Caution]:
    if DOSED_SINCE not in stratum.counts:
        return []
    rows, design = list(stratum.rows(pair)), stratum.design
    living = stratum.at_risk[rows, design.report]
    dosed = stratum.column(DOSED_SINCE)[rows, design.report]
    if not (living.all() and _is_large(stratum, dosed, living)):
        return []
    shares = dosed / living
    what = "a further dose" if stratum.counts_doses else "a further exposure"
    note = f"Among {period_name(design)}’s survivors, {_shares(stratum, pair, shares)} had {what}."
    return [Caution("later_doses", shares.max(), note)]


def unknown_births(stratum: Stratum, pair: Pair, readings: Array) -> list[Caution]:
    """People with no birth year belong to all ages, so this is for a pooled stratum alone."""
    moved = [shift for shift in shifts(stratum, pair) if _change(readings[shift.baseline])]
    if not moved:
        return []
    shift = max(moved, key=lambda shift: abs(np.log(shift.factor)))
    reading = _change(readings[shift.baseline] * shift.factor)
    note = (
        f"Counting people without birth years, assuming similar ages, {_subject(stratum.design)} "
        f"is {reading} than {_BASELINES[shift.baseline]}."
    )
    return [Caution("unknown_births", abs(np.log(shift.factor)), note)]
