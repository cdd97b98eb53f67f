"""Plain sentences made from a stratum's numbers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from kcorlib.base.weeks import parse_windows, week_label
from kcorlib.base.words import counted, listing
from kcorlib.cohorts.simulated.counts import TRUE_EFFECT, TRUTH
from kcorlib.cohorts.simulated.scenarios import SCENARIOS
from kcorlib.cohorts.strata import Stratum
from kcorlib.methods import METHODS
from kcorlib.methods.base import Method
from kcorlib.readers.source import ALL_AGES
from kcorlib.show.common.comparisons import NO_FINDING, comparison_rows, has_detail
from kcorlib.show.common.elements import Prose, ratio
from kcorlib.show.common.words import window_text
from kcorlib.show.opening.first_screen import first_screen, leading, people_and_deaths
from kcorlib.show.opening.range_figure import range_figure, range_panels
from kcorlib.show.stratum import checks
from kcorlib.study import Study
from kcorlib.study.across_strata import Results
from kcorlib.trust.baselines import BASELINES
from kcorlib.trust.unknown_births import shifts


def simulation(study: Study) -> list[str]:
    """A paragraph on what was simulated, if anything was."""
    if not study.provenance.simulated:
        return []
    known = TRUE_EFFECT if TRUTH in study.strata[0].counts else ""
    if name := study.params.scenario:
        known = f"The scenario is ‘{name}’. {SCENARIOS[name.lower()].description}"
    return [f"These data are simulated. {known}".strip()]


def _limits(study: Study, stratum: Stratum) -> list[str]:
    """What the stratum's make-up and follow-up keep its numbers from showing."""
    design, params, found = stratum.design, stratum.design.params, []
    if stratum.name == ALL_AGES:
        found.append(
            "KCOR's ratios for all ages are not adjusted for age. Where the doses differ in age, "
            "they mostly compare older people with younger ones."
        )
    if not design.covers(parse_windows(params.quiet_window)):
        found.append(
            f"Follow-up covers the quiet window only in part: {design.quiet_weeks.sum()} of its "
            "weeks are used."
        )
    if design.report < params.report_after_weeks:
        found.append(
            f"Follow-up ends before week {params.report_after_weeks}, so the figures are for its "
            "last week."
        )
    if (tail := study.provenance.tails.get(design.enrollment)) is not None:
        weeks = (design.t == design.report) | design.anchor_weeks
        weeks |= np.any([METHODS[name].window(design) for name in params.methods], axis=0)
        if weeks[max(tail - design.enrollment, 0) :].any():
            found.append(
                f"Deaths are incomplete from {week_label(tail)}, and a window or the report week "
                "reaches into those weeks."
            )
    return found


def _unknown_births(stratum: Stratum, results: Results, doses: Sequence[str]) -> list[str]:
    """How far people with no birth year would move the readings of the dose with the most data."""
    rows = pd.DataFrame(comparison_rows(stratum, results))
    rows = rows[rows.leads & rows.dose.isin(doses) & ~rows.finding.isin(NO_FINDING)]
    for row in rows.sort_values("fewer_deaths", ascending=False, kind="stable").itertuples():
        readings = dict(zip(BASELINES, (row.early, row.late), strict=True))
        if found := shifts(stratum, (row.dose, row.reference_dose)):
            shares = [f"{s.share_in_baseline:.0%} in the {BASELINES[s.reading]}" for s in found]
            moves = [
                f"{BASELINES[s.reading].split()[0]} reading from {ratio(readings[s.reading])} to "
                f"about {ratio(readings[s.reading] * s.factor)}"
                for s in found
            ]
            return [
                f"People with no birth year are left out. Their share of dose {found[0].dose}'s "
                f"deaths is {found[0].share_in_period:.0%} up to the report week, but "
                f"{listing(shares)}. Counting them would move dose {row.dose}'s {listing(moves)}."
            ]
    return []


def stratum_warnings(study: Study, stratum: Stratum, doses: Sequence[str]) -> list[str]:
    """What to beware of in the figures for `doses` against the reference dose."""
    results = study.results(stratum)
    return [
        *_limits(study, stratum),
        *_unknown_births(stratum, results, doses),
        *checks.warnings(stratum, results, doses),
    ]


def opening(study: Study, stratum: Stratum, results: Results) -> Prose:
    """The first screen of the page for `stratum` of `study`, from the stratum's `results`.

    Returns four answers about the comparison with the most data, a figure, and any warnings.
    """
    if not stratum.deaths.any():
        nothing = "There were no deaths at the doses compared, so there is no mortality to compare."
        return Prose([*simulation(study), f"{people_and_deaths(study, stratum)} {nothing}"])
    rows = pd.DataFrame(comparison_rows(stratum, results))
    shown = rows[rows.leads]
    labels, title = [f"Dose {dose}" for dose in shown.dose], f"Against dose {stratum.pairs[0][1]}"
    figure = range_panels([range_figure(shown, labels, title)], shown)
    warnings = stratum_warnings(study, stratum, list(shown.dose))
    return first_screen(study, leading(rows), figure, simulation(study), warnings)


def settings(study: Study, stratum: Stratum) -> Prose:
    """Put the windows of `stratum` in `study` into words, with any doses that are not compared."""
    design, params = stratum.design, stratum.design.params
    text = (
        f"Accumulation starts after {counted(design.skip, 'skipped week')}. The next "
        f"{counted(params.anchor_weeks, 'week')} anchor the ratio. The quiet window is "
        f"{window_text(params.quiet_window)}."
    )
    others = [
        f"dose {dose} ({counted(int(people), 'person', 'people')})"
        for dose, people in zip(stratum.all_doses, stratum.counts["at_risk"][:, 0], strict=True)
        if people and dose not in stratum.doses
    ]
    if others:
        why = "in no chosen pair" if params.pairs else "under 0.1% of the enrollment"
        if params.cohorts_by == "product" and not params.pairs:
            why = "in no pair of products"
        text += f" Not compared, being {why}: {listing(others)}."
    if not has_detail(stratum):
        text += " Deaths are too few for figures of the fits, so the methods give only tables."
    tail = study.provenance.tails.get(design.enrollment)
    if tail is not None and tail < design.enrollment + design.n_weeks:
        text += f" The fall from {week_label(tail)} on reflects incomplete records."
    return Prose([text])


def method_settings(stratum: Stratum, method: Method) -> Prose:
    """Put into words the settings that change the formulas of `method` for `stratum`."""
    return Prose(*method.describe(stratum.design))
