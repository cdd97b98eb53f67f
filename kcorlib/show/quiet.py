"""The data page's section on whether the quiet window is quiet."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from kcorlib.base.weeks import parse_week, runs_of_weeks, week_label
from kcorlib.base.words import counted, listing
from kcorlib.cohorts.params import DEFAULT_WINDOW
from kcorlib.show.common import style
from kcorlib.show.common.agreement import Differs
from kcorlib.show.common.elements import Group, Panels, Prose
from kcorlib.study import Study
from kcorlib.trust.population import SEASON_WEEKS
from kcorlib.trust.quiet_weeks import window_without_loud_weeks
from kcorlib.trust.raised_runs import RUN_WEEKS, detectable_excess


@style.styled()
def _figure(study: Study, table: pd.DataFrame) -> Figure:
    weeks = table.week.map(parse_week).to_numpy()
    first = int(weeks.min())
    design = replace(study.all_strata[0].design, enrollment=first, n_weeks=weeks.max() - first + 1)
    table = table.set_index(weeks - first)
    lines = table[["deaths", "expected"]].reindex(design.t)
    axes = style.panel("Everybody's deaths, and their usual course", "deaths a week", width=9)
    axes.plot(lines.deaths, color="black", linewidth=1, label="Deaths")
    if table.expected.notna().any():
        axes.plot(lines.expected, color=style.PALETTE[0], label="Usual course")
    axes.plot(table.deaths[table.loud], "o", color=style.PALETTE[3], ms=4, label="Loud week")
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter("{x:,.0f}")
    in_window = table.in_window.reindex(design.t, fill_value=False).to_numpy()
    style.calendar(axes, design.with_params(skip_weeks=0, anchor_weeks=0), in_window)
    return style.figure_of(axes)


def _could_be_missed(table: pd.DataFrame) -> list[str]:
    weeks = table.dropna(subset="expected")
    calm, window = ~weeks.loud.to_numpy(bool), weeks.in_window.to_numpy(bool)
    if (calm & window).sum() < RUN_WEEKS:
        return []
    excess = detectable_excess(weeks.deaths.to_numpy(), weeks.expected.to_numpy(), calm, window)
    if not np.isfinite(excess):
        return []
    return [
        f"A wave that raised deaths by about {excess:.0%} for {RUN_WEEKS} weeks would be found "
        "nine times in ten. A smaller or shorter one could have been missed, as could one that "
        "comes at the same time every year."
    ]


def _verdict(study: Study, table: pd.DataFrame) -> list[str]:
    inside, paragraphs = table[table.in_window], []
    if study.params.quiet_window == DEFAULT_WINDOW and not study.provenance.simulated:
        paragraphs.append("The quiet window is the default, which was chosen for Czechia.")
    if inside.expected.isna().any():
        paragraphs.append(
            f"The usual course could not be fitted, which needs {SEASON_WEEKS} calm weeks with "
            "deaths. Only a marked cause can then make a week loud."
        )
    loud = inside.week[inside.loud].map(parse_week)
    if loud.empty:
        if inside.expected.notna().any():
            paragraphs.append("No week of the quiet window stands out.")
        return [*paragraphs, *_could_be_missed(table)]
    spans = [" to ".join(dict.fromkeys(map(week_label, run))) for run in runs_of_weeks(loud)]
    paragraphs.append(
        f"The quiet window has {counted(len(loud), 'loud week')} among its {len(inside)}: "
        f"{listing(spans)}."
    )
    paragraphs += _could_be_missed(table)
    if not (calmer := window_without_loud_weeks(table)):
        return [
            *paragraphs,
            "Too little of it is left without the loud weeks. Choose another window.",
        ]
    tried = ""
    if study.params.sensitivity:
        tried = " The sensitivity grid runs it too, and warns where it changes a ratio."
    return [
        *paragraphs,
        "The window below leaves the loud weeks out. It has not been applied, since a window "
        f"should be fixed before the results are seen.{tried}",
        f"In a params file: quiet_window: {calmer}",
        f"With kcor: --quiet-window {calmer}",
        f"With make: QUIET={calmer}",
    ]


def loud_weeks(study: Study, own: pd.DataFrame | None = None) -> Group:
    """Draw everybody's deaths in `study`, mark the loud weeks, and offer a window without them.

    `own` may hold a notebook's `expected` and `loud`, indexed by week. The figure and the window
    follow them, and a warning says if they are not those of the table `quiet_weeks`.
    """
    reported = study.table("quiet_weeks").set_index("week")
    table = reported.copy()
    if own is not None:
        table.loc[own.index, "expected"] = own.expected
        table.loc[own.index, "loud"] = own.loud
    same = np.allclose(table.expected, reported.expected, rtol=1e-6, equal_nan=True)
    differs = (
        "The steps in this notebook and the report differ. This section follows the steps, and the "
        "table quiet_weeks and the sensitivity grid do not."
    )
    caption = "Blue shading marks the quiet window. Weeks whose deaths are incomplete are left out."
    parts = [
        Panels([_figure(study, table.reset_index())], caption),
        Prose(_verdict(study, table.reset_index())),
    ]
    return Group(
        parts
        if same and table.loud.equals(reported.loud)
        else [*parts, Differs(warnings=[differs])]
    )
