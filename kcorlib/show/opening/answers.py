"""The four questions of the first screen, each answered in a sentence or two.

These sentences get quoted one at a time, and a condition would be dropped in the quoting. So each
states what was observed, and nothing that needs an assumption. None has more than 30 words.
"""

from typing import Any

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array, Z
from kcorlib.base.words import NUMBERS, counted, listing, percent_change, some_of
from kcorlib.cohorts.design import Design
from kcorlib.readers.source import ALL_AGES
from kcorlib.show.common.comparisons import FEWEST_TO_DESCRIBE, NO_FINDING
from kcorlib.show.common.words import bracketed, dates, day, month
from kcorlib.show.opening.comparison import Leading
from kcorlib.study.rounded_results import is_swamped
from kcorlib.trust.cautions import period_name
from kcorlib.trust.checks import OF_BIAS
from kcorlib.trust.departures import chance_of_spread
from kcorlib.trust.intervals import tail_size
from kcorlib.trust.rate_ratios import ALL_CAUSES, OTHER, compared, outcomes, shortfall

_PEOPLE = {"": "people", "F": "females", "M": "males"}
_ONE_SPAN = "There is no change to read: the period ends with the early weeks."
_MOST_CAUSES = 3
"""With more, only the lowest and the highest are named."""
_CORRECTIONS = {
    "gamma": "allowing for the sickest dying sooner",
    "gamma7": "allowing for the sickest dying sooner",
    "quantile": "after removing each cohort’s trend",
    "sin": "after removing each cohort’s trend",
    "none": "with no correction",
}


def scope(lead: Leading) -> list[str]:
    """Who is compared, and within what."""
    stratum, params = lead.stratum, lead.study.params
    _, at_risk = compared(stratum, lead.pair, stratum.design.t == 0)
    enrolled = int(at_risk.sum() or stratum.at_risk[list(stratum.rows(lead.pair)), 0].sum())
    size = f"{enrolled / 1e6:.1f} million" if enrolled >= 1e6 else f"{enrolled:,}"
    if params.round_counts and enrolled < 1e6:
        size = f"about {size}"
    who = _PEOPLE.get(stratum.sex, f"‘{stratum.sex}’ people")
    within = list(params.adjust_for)
    if stratum.bands:
        bands = "birth decades" if params.band_years == 10 else f"{params.band_years}-year bands"
        within.insert(0, bands)
    if stratum.birth_years:
        who += f" born {stratum.birth_years}"
    elif stratum.name != ALL_AGES:
        who += f" in ‘{stratum.name}’"
    if within:
        who += f", compared within {some_of(within, 5)}"
    if stratum.name == ALL_AGES and not stratum.bands:
        who += ", not adjusted for age"
    own, reference = map(stratum.plain_name, lead.pair)
    cohorts = f"{own[0].upper()}{own[1:]} against {reference}, grouped on {day(stratum.design, 0)}"
    intervals = "Brackets: 95% intervals."
    if not tail_size(params.replicates):
        intervals = "This run has no intervals."
    if params.round_counts and not enrolled:
        return [f"{cohorts}: {lead.simulated}{who}. Both cohorts’ sizes round to 0.", intervals]
    return [f"{cohorts}: {size} {lead.simulated}{who}.", intervals]


def _when(design: Design, weeks: Array) -> str:
    if period_name(design) == "the year" and weeks[-1] == design.report:
        return f"In the year to {month(design, design.report)}"
    return f"Over {dates(design, weeks)}"


def _counts_instead(lead: Leading) -> list[str]:
    """The deaths themselves, where they are too few for a ratio."""
    stratum, design = lead.stratum, lead.stratum.design
    _, enrolled = compared(stratum, lead.pair, design.t == 0)
    sizes = enrolled.sum(axis=(1, 2))
    if sizes.min() < FEWEST_TO_DESCRIBE:
        members = stratum.members(lead.pair[sizes.argmin()])
        return [f"There are too few people {members} to compare: under {FEWEST_TO_DESCRIBE}."]
    if design.params.round_counts:
        return ["Too few died for a ratio from rounded counts."]
    deaths = compared(stratum, lead.pair, design.report_weeks)[0].sum(axis=(1, 2))
    own, reference = map(stratum.members, lead.pair)
    return [
        f"{_when(design, design.t[design.report_weeks])}, {deaths[0]:,} of {sizes[0]:,} "
        f"{lead.simulated}people {own} died, and {deaths[1]:,} of {sizes[1]:,} {reference}.",
        "That gives no reliable ratio.",
    ]


def deaths_compared(lead: Leading) -> list[str]:
    stratum, row = lead.stratum, lead.levels[0]
    if not lead.periods[0].size:
        return [f"They cannot be compared: {row.note}."]
    if not lead.quotable(row.ratio, row.low):
        return _counts_instead(lead)
    when = _when(stratum.design, lead.periods[0])
    own, reference = map(stratum.members, lead.pair)
    ratio = bracketed(row.ratio, row.low, row.high)
    cause = "the doses’ effect" if stratum.counts_doses else "an effect"
    health = "unmeasured health" if stratum.cells.values else "health"
    return [
        f"{when}, {lead.simulated}people {own} died at {ratio} times the rate of those "
        f"{reference.replace('with no dose', 'with none')}.",
        f"That need not be {cause}: such groups can differ in {health}.",
    ]


def _why_no_finding(lead: Leading) -> str:
    note = lead.row.finding_note
    for dose in sorted(lead.pair, key=len, reverse=True):
        if note.startswith(has := f"{lead.stratum.cohort(dose)} has "):
            members = f"{lead.simulated}people {lead.stratum.members(dose)}"
            note = f"{members} had {note.removeprefix(has)}".replace("baseline", "weeks")
    return note


def gap_changed(lead: Leading) -> list[str]:
    row, design = lead.row, lead.stratum.design
    if row.finding in NO_FINDING:
        why = "Too few died to tell" if row.finding == "too_few_deaths" else "The data cannot tell"
        return [f"{why}: {_why_no_finding(lead)}."]
    if design.report == design.anchor:
        return [_ONE_SPAN]
    if row.finding == "mixed":  # an average of opposite changes would describe nobody
        groups = "age groups" if row.finding_note.startswith("higher for births ") else "groups"
        return [
            f"It changed in opposite directions in different {lead.simulated}{groups}.",
            f"Against both early and late weeks, {period_name(design)}’s ratio was "
            f"{row.finding_note}.",
        ]
    early_dates, late_dates = (dates(design, weeks) for weeks in lead.periods[1:])
    early_change = percent_change(row.early, row.early_low, row.early_high)
    late_change = percent_change(row.late, row.late_low, row.late_high)
    period = period_name(design)
    _, early, late = lead.levels
    if pd.notna(early.low) and pd.notna(late.low):
        sentences = [
            f"The {lead.simulated}ratio was {bracketed(early.ratio, early.low, early.high)} early "
            f"({early_dates}), and {bracketed(late.ratio, late.low, late.high)} late "
            f"({late_dates}).",
            f"So {period}’s ratio is {early_change} than early, {late_change} than late.",
        ]
    else:
        sentences = [
            f"On average, {period}’s {lead.simulated}ratio is "
            f"{early_change} than early ({early_dates}).",
            f"It is {late_change} than late ({late_dates}).",
        ]
    if row.early_low <= 1 <= row.early_high and row.late_low <= 1 <= row.late_high:
        sentences.append("Both could be chance.")
    elif row.finding == "depends_on_baseline":
        sentences.append("It depends on the weeks compared.")
    return sentences


def kcor_reads(lead: Leading) -> list[str]:
    row, method = lead.row, lead.study.params.primary_method
    if lead.stratum.design.report == lead.stratum.design.anchor:
        return [_ONE_SPAN]
    if is_swamped(row.note, "anchored"):
        return ["It gives no value here: too few died for rounded counts."]
    if not row.anchored > 0:
        reason = row.note.split("; ")[0] or "a cohort has no deaths by the report week"
        return [f"It has no value here ({reason})."]
    if not lead.quotable(row.anchored, row.anchored_low):
        return ["Too few died, or its fit is too unsteady, for a value with an interval."]
    correction = _CORRECTIONS.get(method, f"by the method ‘{method}’")
    value = bracketed(row.anchored, row.anchored_low, row.anchored_high)
    period = period_name(lead.stratum.design).replace("the ", f"the {lead.simulated}")
    sentences = [f"{value} for {period}, {correction}; 1 is no change from early."]
    ignored = ["age"] if row.unadjusted and lead.stratum.bands else []
    if ignored := [*ignored, *lead.study.params.adjust_for]:
        sentences.append(
            f"That is not adjusted for {some_of(ignored, 5).replace(' and ', ' or ')}."
        )
    if row.deaths_left_out >= 0.05:
        sentences.append(f"It omits bands with {row.deaths_left_out:.0%} of the deaths.")
    verdicts = [getattr(row, check) for check in OF_BIAS]
    if row.few_deaths == "warn":
        sentences.append("It rests on few deaths.")
    elif failed := verdicts.count("warn"):
        run = counted(failed + verdicts.count("pass"), "check")
        sentences.append(f"It fails {failed} of {run}, which bias or a real effect can cause.")
    elif "pass" in verdicts:
        sentences.append("No check fails, but a constant effect would not show.")
    return sentences


def _differ(rows: list[Any]) -> bool:
    """Whether any two causes' ratios differ by more than noise. No death is in two of them."""
    errors = np.log([row.high / row.low for row in rows]) / (2 * Z)
    return chance_of_spread(np.log([row.ratio for row in rows]), errors**2) < 0.05


def _shortfalls(lead: Leading, causes: list[str]) -> list[str]:
    """A sentence on the cause that has no ratio because one cohort was all but spared it."""
    stratum = lead.stratum
    candidates = {
        cause: shortfall(stratum, lead.pair, outcomes(stratum)[cause]) for cause in causes
    }
    spared = [(found.expected, cause, found) for cause, found in candidates.items() if found]
    if not spared:
        return []
    _, cause, (dose, deaths, expected) = max(spared)
    kind = "unmarked" if cause == OTHER else f"‘{cause}’"
    rounded = " after rounding" if lead.study.params.round_counts else ""
    return [
        f"Among {lead.simulated}people {stratum.members(dose)}, {kind} deaths were {deaths}"
        f"{rounded}; the other cohort’s rates would give {expected:,.0f}."
    ]


def causes_differed(lead: Leading) -> list[str]:
    if not lead.stratum.causes:
        return ["The data gives no cause of death."]
    rows = [row for row in lead.rows_of(lead.results.rate_ratios) if row.cause != ALL_CAUSES]
    given = [row for row in rows if lead.quotable(row.ratio, row.low)]
    marked = [row for row in given if row.cause != OTHER]
    shortfalls = _shortfalls(lead, [row.cause for row in rows if row not in given])
    if not lead.periods[0].size:
        return ["They cannot be compared either."]
    if not marked or (len(given) < 2 and not shortfalls):
        unmarked = [bracketed(row.ratio, row.low, row.high) for row in given[len(marked) :]]
        if shortfalls and unmarked:
            shortfalls.append(f"For unmarked deaths the ratio was {unmarked[0]}.")
        return shortfalls or ["One cohort or both have too few deaths by cause to tell."]
    if len(marked) > _MOST_CAUSES:
        lowest, *_, highest = sorted(marked, key=lambda row: row.ratio)
        shown = [lowest, highest]
    else:
        shown = marked
    first, *rest = [(bracketed(r.ratio, r.low, r.high), f"‘{r.cause}’") for r in shown]
    parts = [f"{first[0]} for deaths marked {first[1]}", *(f"{r} for {name}" for r, name in rest)]
    others = "others" if len(shown) == len(lead.stratum.causes) else "unmarked ones"
    parts += [f"{bracketed(r.ratio, r.low, r.high)} for {others}" for r in given[len(marked) :]]
    sentences = [f"The {lead.simulated}ratio was {listing(parts)}."]
    if len(shown) < len(marked):
        between = dict(enumerate(NUMBERS)).get(len(marked) - 2, "many")
        sentences.append(f"{between.title()} more causes lie between the first two.")
    if shortfalls:
        return [*sentences, *shortfalls]
    if lacking := len(lead.stratum.causes) - len(marked):
        sentences.append(f"Deaths are too few for {counted(lacking, 'further cause')}.")
    if any(pd.isna(row.low) for row in given):
        return sentences
    if _differ(given):
        return [*sentences, "An effect could do that; so could unequal frailty or testing."]
    return [*sentences, "The difference could be chance."]
