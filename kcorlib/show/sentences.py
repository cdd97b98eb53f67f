"""Plain sentences made from a stratum's numbers."""

from collections.abc import Sequence
from typing import Any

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
from kcorlib.show.common.comparisons import (
    FEWEST_FOR_DETAIL,
    FEWEST_TO_DESCRIBE,
    NO_FINDING,
    comparison_rows,
    has_detail,
)
from kcorlib.show.common.elements import Group, Heading, Prose
from kcorlib.show.common.words import cohort_title, window_text
from kcorlib.show.opening.answers import scope
from kcorlib.show.opening.assumptions import caution_table, range_words
from kcorlib.show.opening.comparison import Leading, leading
from kcorlib.show.opening.first_screen import first_screen
from kcorlib.show.opening.range_figure import range_figure, range_panels
from kcorlib.show.over_time import death_rates
from kcorlib.study import Study
from kcorlib.study.across_strata import Results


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
            "KCOR's ratios for all ages are not adjusted for age. Where the cohorts differ in age, "
            "they mostly compare older people with younger ones."
        )
    enrolled = stratum.at_risk[:, 0]
    exact = not (params.round_counts or study.provenance.simulated)
    if exact and ((enrolled > 0) & (enrolled < FEWEST_TO_DESCRIBE)).any():
        found.append(
            f"A cohort here has under {FEWEST_TO_DESCRIBE} people, whose deaths can be read off "
            "this page and the tables. Set round_counts before you share the report."
        )
    elif params.adjust_for and not study.provenance.simulated:
        unrounded = stratum.cells.counts["at_risk"][stratum.cells.step == 0, :, 0]
        if ((unrounded > 0) & (unrounded < FEWEST_TO_DESCRIBE)).any():
            found.append(
                f"In some cells a cohort has under {FEWEST_TO_DESCRIBE} people, whose deaths can "
                "be read off the tables. Set round_counts before you share the report."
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


def afterwards(study: Study, stratum: Stratum, warnings: Sequence[str] = ()) -> Prose:
    """What stands between the first screen and the next heading."""
    return Prose(simulation(study), [*warnings, *_limits(study, stratum)])


def opening(study: Study, stratum: Stratum, results: Results) -> Prose:
    """The first screen of the page for `stratum` of `study`, from the stratum's `results`.

    Returns two figures and four answers about the comparison with the most data, and any cautions.
    """
    lead = Leading(study, leading(pd.DataFrame(comparison_rows(stratum, results))))
    if not stratum.deaths.any():
        nothing = "The deaths round to 0" if study.params.round_counts else "Nobody died"
        text = f"{scope(lead)[0]} {nothing}, so there is no mortality to compare."
        return Prose([*simulation(study), text])
    return first_screen(lead, afterwards(study, stratum))


def assumptions(study: Study, stratum: Stratum) -> Group:
    """Give the range and the whole population of `stratum` of `study`, with their conditions."""
    results = study.results(stratum)
    rows = pd.DataFrame(comparison_rows(stratum, results))
    lead = Leading(study, leading(rows))
    parts: list[Any] = [range_words(lead)]
    shown = rows[rows.leads]
    if not shown.finding.isin(NO_FINDING).all():
        labels = [cohort_title(stratum, dose) for dose in shown.dose]
        title = f"Against {stratum.cohort(stratum.pairs[0][1])}"
        parts.append(range_panels([range_figure(shown, labels, title)], shown))
    parts.append(caution_table([(stratum, results)], lead))
    return Group([*parts, Heading("The whole population"), death_rates(study, stratum)])


def settings(study: Study, stratum: Stratum) -> Prose:
    """Put the windows of `stratum` in `study` into words, with any cohorts not compared."""
    design, params = stratum.design, stratum.design.params
    text = (
        f"Accumulation starts after {counted(design.skip, 'skipped week')}. The next "
        f"{counted(params.anchor_weeks, 'week')} anchor the ratio. The quiet window is "
        f"{window_text(params.quiet_window)}."
    )
    others = [
        f"{stratum.cohort(dose)} ({counted(int(people), 'person', 'people')})"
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
    elif stratum.deaths.sum(axis=1).min() < FEWEST_FOR_DETAIL:
        text += f" Figures of the fits leave out cohorts with under {FEWEST_FOR_DETAIL} deaths."
    tail = study.provenance.tails.get(design.enrollment)
    if tail is not None and tail < design.enrollment + design.n_weeks:
        text += f" The fall from {week_label(tail)} on reflects incomplete records."
    return Prose([text])


def method_settings(stratum: Stratum, method: Method) -> Prose:
    """Put into words the settings that change the formulas of `method` for `stratum`."""
    return Prose(*method.describe(stratum.design))
