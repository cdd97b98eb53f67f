"""Plain sentences made from a stratum's numbers."""

from typing import Any

import numpy as np

from kcorlib.base.weeks import monday, parse_windows, week_label
from kcorlib.base.words import counted, listing
from kcorlib.cohorts.simulate import TRUE_EFFECT, TRUTH
from kcorlib.cohorts.strata import Stratum
from kcorlib.methods import METHODS
from kcorlib.methods.base import Method
from kcorlib.readers.source import ALL_AGES
from kcorlib.show import trust
from kcorlib.show.elements import Prose
from kcorlib.show.words import estimate, versus, window_text
from kcorlib.study import Study
from kcorlib.study.across_strata import Results


def simulation(study: Study) -> list[str]:
    if not study.provenance.simulated:
        return []
    known = TRUTH in study.strata[0].counts
    return [f"These data are simulated. {TRUE_EFFECT if known else ''}".strip()]


def _pair(row: Any) -> str:
    pair = versus(row.dose, row.reference_dose)
    if np.isnan(row.kcor):
        return f"There is no estimate for {pair} ({row.note})."
    plain = f"For {pair}, the plain ratio is {estimate(row, 'kcor')}"
    if np.isnan(row.anchored):
        return f"{plain}; it cannot be anchored ({row.note})."
    note = f" ({row.note})" if row.note else ""
    return f"{plain} and the anchored ratio is {estimate(row, 'anchored')}{note}."


def _limits(study: Study, stratum: Stratum) -> list[str]:
    """What the stratum's make-up and follow-up keep its numbers from showing."""
    design, params, found = stratum.design, stratum.design.params, []
    if stratum.name == ALL_AGES:
        found.append(
            "This ratio is not adjusted for age. Where the doses differ in age, it mostly "
            "compares older people with younger ones."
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
    """Who is followed, what the primary method finds, and what to beware of."""
    design, method = stratum.design, METHODS[study.params.primary_method]
    people, deaths = int(stratum.at_risk[:, 0].sum()), int(stratum.deaths.sum())
    start = monday(design.enrollment)
    who = (
        f"This page follows {counted(people, 'person', 'people')} for {design.n_weeks} weeks from "
        f"{start.day} {start:%B %Y}, grouped by the doses they had by then."
    )
    if not deaths:
        why = "There were no deaths in this stratum, so there is no mortality to compare and no "
        return Prose([*simulation(study), f"{who} {why}estimate."])

    table = results.kcor
    rows = table[(table.t == design.report) & (table.method == method.name)]
    rows = rows[rows.reference_dose == stratum.pairs[0][1]]
    found = (
        f"These are the figures at {design.weeks[design.report]}, {design.report} weeks on "
        f"(method: {method.title.lower()}). {' '.join(map(_pair, rows.itertuples()))}"
    )
    if study.params.replicates:
        found += " Ranges are 95% intervals, and cover sampling noise only."
    cautions = trust.warnings(stratum, results) + trust.confounding(stratum, results)
    paragraphs = [*simulation(study), f"{who} Of them, {deaths:,} died.", found]
    return Prose(paragraphs, _limits(study, stratum) + cautions)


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
