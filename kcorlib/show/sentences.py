"""Plain sentences made from a stratum's numbers."""

import numpy as np
import pandas as pd

from kcorlib.base.weeks import parse_windows, week_label
from kcorlib.base.words import counted, listing
from kcorlib.cohorts.scenarios import SCENARIOS
from kcorlib.cohorts.simulate import TRUE_EFFECT, TRUTH
from kcorlib.cohorts.strata import Stratum
from kcorlib.methods import METHODS
from kcorlib.methods.base import Method
from kcorlib.readers.source import ALL_AGES
from kcorlib.show import answer, trust
from kcorlib.show.comparisons import RANGE_CAPTION, comparison_rows, range_figure
from kcorlib.show.elements import Panels, Prose
from kcorlib.show.words import window_text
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
            "These ratios are not adjusted for age. Where the doses differ in age, they mostly "
            "compare older people with younger ones."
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


def opening(study: Study, stratum: Stratum, results: Results) -> Prose:
    """The finding of the comparison with the most data, a figure, and what to beware of."""
    people, deaths = int(stratum.at_risk[:, 0].sum()), int(stratum.deaths.sum())
    who = (
        f"This page follows {counted(people, 'person', 'people')} for {stratum.design.n_weeks} "
        f"weeks, grouped by the doses they had by {stratum.enrollment}."
    )
    if not deaths:
        nothing = "There were no deaths in this stratum, so there is no mortality to compare."
        return Prose([*simulation(study), f"{who} {nothing}"])
    rows = pd.DataFrame(comparison_rows(stratum, results))
    first, shown = answer.leading(rows), rows[rows.leads]
    labels = [f"Dose {dose}" for dose in shown.dose]
    title = f"Each dose against dose {stratum.pairs[0][1]}"
    return answer.Answer(
        [answer.finding(study, stratum, first), answer.kcor_ratios(study, first)],
        _limits(study, stratum) + trust.warnings(stratum, results),
        Panels([range_figure(shown, labels, title, wide=True)], RANGE_CAPTION),
        [*simulation(study), f"{who} Of them, {deaths:,} died."],
    )


def settings(study: Study, stratum: Stratum) -> Prose:
    """The windows in words, and the doses that are not compared."""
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
    tail = study.provenance.tails.get(design.enrollment)
    if tail is not None and tail < design.enrollment + design.n_weeks:
        text += f" The fall from {week_label(tail)} on reflects incomplete records."
    return Prose([text])


def method_settings(stratum: Stratum, method: Method) -> Prose:
    """The settings that change a method's formulas, as they stand in this run."""
    return Prose(*method.describe(stratum.design))
