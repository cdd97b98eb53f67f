"""The four questions of the first screen, each answered in a sentence or two.

These sentences get quoted one at a time. So each that holds a result names its people, says if
they are simulated, and carries its own condition. None has more than 30 words: the opening phrase
takes up to six, and the rest must fit in 24.
"""

import re
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.readers.source import ALL_AGES
from kcorlib.show.common.comparisons import NO_FINDING
from kcorlib.show.common.elements import number, ratio
from kcorlib.show.common.words import causes, day, dose_name, month
from kcorlib.study import Study
from kcorlib.study.across_strata import Results

_PEOPLE = {"": "people", "F": "females", "M": "males"}

_NARROW_MISS = 0.25
"""A prediction misses narrowly if widening the interval by this share would take it in."""


def people(study: Study, stratum: Stratum) -> str:
    """Who is in the stratum, such as "simulated people born 1940–1949"."""
    simulated = "simulated " if study.provenance.simulated else ""
    who = simulated + _PEOPLE.get(stratum.sex, f"‘{stratum.sex}’ people")
    if stratum.birth_years:
        return f"{who} born {stratum.birth_years}"
    return f"{who} of all ages" if stratum.name == ALL_AGES else f"{who} in ‘{stratum.name}’"


def among(study: Study, stratum: Stratum, within_bands: bool | None = None) -> str:
    """A sentence's opening phrase. For all ages, it says if the figure was made `within_bands`.

    Leave that out for a figure to which it makes no difference.
    """
    who = people(study, stratum)
    if within_bands is None or not (stratum.bands or stratum.name == ALL_AGES):
        return f"Among {who}"
    adjusted = "adjusted for age" if within_bands and stratum.bands else "unadjusted for age"
    who = re.sub(" (born|of all) .*", "", who)
    return adjusted.capitalize() if who == "people" else f"Among {who}, {adjusted}"


def _format(ends: Sequence[float], marks: Sequence[float] = (1,)) -> Callable[[float], str]:
    """Two decimals, or more if two would hide on which side of an interval's end a mark lies."""
    known, formats = [end for end in ends if pd.notna(end)], (ratio, "{:.3f}".format)
    clear = (show for show in formats if not set(map(show, known)) & set(map(show, marks)))
    return next(clear, "{:.4f}".format)


def _of_pair(table: pd.DataFrame, pair: Pair) -> list[Any]:
    return list(table[(table.dose == pair[0]) & (table.reference_dose == pair[1])].itertuples())


def _with_ends(value: float, low: float, high: float, show: Callable[[float], str]) -> str:
    return show(value) if pd.isna(low) else f"{show(value)} ({show(low)}–{show(high)})"


def deaths_compared(study: Study, stratum: Stratum, results: Results, pair: Pair) -> list[str]:
    (row,), design = _of_pair(results.risks, pair), stratum.design
    if pd.isna(row.risk):
        return [f"Deaths cannot be compared: {row.note}."]
    who = among(study, stratum, stratum.standardized)
    dose, reference = map(dose_name, pair)
    return [
        f"{who}, {number(row.risk)} per 1,000 at {dose} died from {month(design, 0)} to "
        f"{month(design, design.report)}, against {number(row.reference_risk)} at {reference}.",
        "People who choose a dose usually differ in health from others, so such a gap does not "
        "measure what the dose did.",
    ]


def gap_changed(study: Study, stratum: Stratum, results: Results, pair: Pair) -> list[str]:
    (row,), who = _of_pair(results.findings, pair), among(study, stratum, within_bands=True)
    dose, reference = map(dose_name, pair)
    when = f"through {month(stratum.design, stratum.design.report)}"
    if row.finding in NO_FINDING:
        why = "deaths are too few to" if row.finding == "too_few_deaths" else "the data cannot"
        reason = f"There is {row.note}."
        if not row.note.startswith("no interval"):
            reason = f"{among(study, stratum)}, {row.note}."
        return [
            f"{who}, {why} show whether mortality at {dose} changed relative to {reference}.",
            reason,
        ]
    findings = {
        "depends_on_baseline": (
            f"the data cannot settle whether mortality at {dose} rose or fell relative to "
            f"{reference} {when}: it depends on the baseline"
        ),
        "no_change_seen": (
            f"no change was seen in mortality at {dose} relative to {reference} {when}, but a "
            "constant effect would not show"
        ),
    }
    show = _format([row.range_low, row.range_high])
    one_sided = (
        f"mortality at {dose}, relative to {reference}, was {row.finding} {when} than in both an "
        "early and a late baseline"
    )
    return [
        f"{who}, {findings.get(row.finding, one_sided)}.",
        f"{who}, if health differences drifted one way and {dose} did nothing in either baseline, "
        f"it multiplied mortality by {show(row.range_low)}–{show(row.range_high)} against "
        f"{reference}.",
    ]


def causes_differed(study: Study, stratum: Stratum, results: Results, pair: Pair) -> list[str]:
    if not stratum.causes:
        return ["The data marks no cause of death, so it cannot say."]
    row, who = _of_pair(results.readings, pair)[2], among(study, stratum, within_bands=True)
    marked = f"marked {causes(stratum)}" if len(stratum.causes) == 1 else "marked with causes"
    if pd.isna(row.odds_ratio):
        return [f"{who}, too few deaths are {marked}, or too few are not, to compare the doses."]
    dose, reference = map(dose_name, pair)
    ends = row.odds_ratio_low, row.odds_ratio_high
    odds = _with_ends(row.odds_ratio, *ends, _format(ends))
    when = f"through {month(stratum.design, stratum.design.report)}"
    return [
        f"{who}, deaths at {dose} {when} had {odds} times the odds of being {marked} as deaths at "
        f"{reference}.",
        "Testing, and so the marking of deaths, may itself differ by dose.",
    ]


def _fit(prediction: float, row: Any) -> str:
    """The verb for how the deaths in the population's `row` stand to a prediction."""
    if row.low <= prediction <= row.high:
        return "fit"
    low, high = (end * (end / row.observed) ** _NARROW_MISS for end in (row.low, row.high))
    return "narrowly miss" if low <= prediction <= high else "do not fit"


def whole_population(study: Study, stratum: Stratum, results: Results) -> list[str]:
    row, who, design = next(results.population.itertuples()), among(study, stratum), stratum.design
    if pd.isna(row.observed):
        return [f"The data cannot say: {row.note}."]
    deaths = "deaths"
    if stratum.causes:
        deaths = f"non-{causes(stratum)} deaths" if len(stratum.causes) == 1 else "unmarked deaths"
    show = _format([row.low, row.high], [1, row.if_effect])
    observed = _with_ends(row.observed, row.low, row.high, show)
    figure = (
        f"{who}, all doses together had {observed} times the "
        f"expected {deaths} from {day(design, design.skip)} to {day(design, design.anchor, 6)}."
    )
    if pd.isna(row.low):
        return [figure, "That has no interval, so it cannot tell selection from an effect."]
    selection = "selection alone, which predicts 1"
    verdict = f"{_fit(1, row)} {selection}"
    if pd.notna(row.if_effect):
        effect = f"the lasting effect that KCOR implies, which predicts {show(row.if_effect)}"
        verbs = _fit(1, row), _fit(row.if_effect, row)
        verdict = {
            ("fit", "fit"): f"fit both {selection}, and {effect}",
            ("fit", "do not fit"): f"fit {selection}, and not {effect}",
            ("do not fit", "fit"): f"fit {effect}, and not {selection}",
            ("do not fit", "do not fit"): f"fit neither {selection}, nor {effect}",
        }.get(verbs, f"{verdict}, and {verbs[1]} {effect}")
    return [figure, f"{who}, those weeks' deaths {verdict}."]
