"""The report's figures: a panel for each cause."""

from itertools import product
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from kcorlib.competing.cohort import Cohort
from kcorlib.competing.results import AALEN_JOHANSEN, CURVE_PROFILES
from kcorlib.lifetimes.levels import readable
from kcorlib.show.common import style
from kcorlib.show.common.elements import Panels
from kcorlib.show.common.lifetimes import in_batches, time_name
from kcorlib.show.competing.names import MODELS

_COLOURS = {
    AALEN_JOHANSEN: "#333333",
    "cause_specific": style.PALETTE[0],
    "subdistribution": style.PALETTE[3],
}
_LINES = {"cause_specific": "-", "subdistribution": "--"}
_GROUPS = 4
"""The most groups in a panel where each has two lines."""


def _panel(cohort: Cohort, title: str, ylabel: str) -> Axes:
    axes = style.panel(title[:1].upper() + title[1:], ylabel, time_name(cohort.params))
    axes.set_xlim(*cohort.span)
    return axes


def _percent_axis(axes: Axes) -> None:
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.4g}%"))


def _band(axes: Axes, rows: pd.DataFrame, colour: str, **more: Any) -> None:
    axes.fill_between(rows.time, rows.low, rows.high, color=colour, alpha=0.15, linewidth=0, **more)


def _curve(axes: Axes, rows: pd.DataFrame, kind: str, **look: Any) -> None:
    """A model's incidence as a smooth line, or Aalen–Johansen's as thin steps."""
    own, look = rows[rows.model == kind].dropna(subset="cif"), {"color": _COLOURS[kind]} | look
    if len(own) and kind == AALEN_JOHANSEN:
        axes.step(own.time, own.cif, where="post", linewidth=0.8, **look)
    elif len(own):
        axes.plot(own.time, own.cif, _LINES[kind], **look)


def _most_of_band(rows: pd.DataFrame) -> list[float]:
    """Limits for an axis that the few widest intervals do not stretch."""
    return [rows.low.quantile(0.02, "lower"), rows.high.quantile(0.98, "higher")]


def _group_colours(cohort: Cohort, table: pd.DataFrame) -> dict[str, str]:
    levels, groups = tuple(cohort.levels), table.group.unique()
    if cohort.counts and levels:
        return {g: style.dose_colour(dose, levels) for g, dose in zip(groups, levels, strict=True)}
    return dict(zip(groups, style.PALETTE, strict=False))


def _label(group: str) -> str:
    return f" {readable(group)}"  # matplotlib hides a label that starts with _


def _thinning(cohort: Cohort) -> str:
    if len(cohort.everyone.x) <= CURVE_PROFILES:
        return ""
    return f" Curves average over a sample of {CURVE_PROFILES:,} people; tables, over all."


@style.styled()
def incidence(cohort: Cohort, curves: pd.DataFrame) -> Panels:
    """A panel for each cause of the `cohort`, with both models against Aalen–Johansen.

    `curves` is from `results.incidence` with `curves=True`.
    """
    figures = []
    for cause, rows in curves.groupby("cause", sort=False):
        axes = _panel(cohort, cohort.cause_name(cause), "Cumulative incidence")
        _band(axes, rows[rows.model == AALEN_JOHANSEN], _COLOURS[AALEN_JOHANSEN], step="post")
        for kind, name in MODELS.items():
            _curve(axes, rows, kind, label=name)
        _percent_axis(axes)
        figures.append(style.figure_of(axes))
    caption = "Both models against Aalen–Johansen, whose 95% interval is shaded."
    if cohort.resolution:
        caption += " It moves only at the recorded times, so compare just after each step."
    return Panels(figures, caption + _thinning(cohort))


@style.styled()
def incidence_by_group(cohort: Cohort, curves: pd.DataFrame) -> Panels:
    """Panels for each cause and model, with the `cohort`'s groups against Aalen–Johansen.

    `curves` is from `results.incidence_by_group` with `curves=True`.
    """
    if curves.empty:
        return Panels([], "")
    figures, colours = [], _group_colours(cohort, curves)
    for cause, rows in curves.groupby("cause", sort=False):
        for groups, kind in product(in_batches(list(colours), _GROUPS), _LINES):
            title = f"{cohort.cause_name(cause)}: {MODELS[kind]} model"
            axes = _panel(cohort, title, "Cumulative incidence")
            for group in groups:
                own = rows[rows.group == group]
                _curve(axes, own, kind, color=colours[group])
                _curve(axes, own, AALEN_JOHANSEN, color=colours[group], label=_label(group))
            _percent_axis(axes)
            axes.set_ylim(top=1.05 * rows.cif.max())  # one scale for all of a cause's panels
            figures.append(style.figure_of(axes))
    caption = f"By {cohort.group}. The smooth lines are the models, and the steps Aalen–Johansen."
    if len(cohort.sample.coding.names) > 1:
        caption += (
            " Each group keeps its own other covariates, so the gap is not adjusted for them."
        )
    return Panels(figures, caption + _thinning(cohort))


@style.styled()
def net_risk(cohort: Cohort, net: pd.DataFrame, curves: pd.DataFrame) -> Panels:
    """A panel for each cause of the `cohort`, with 1 − exp(−H) against the incidence.

    `net` is from `results.net_risk`, and `curves` from `results.incidence`, both with
    `curves=True`.
    """
    figures = []
    for cause, rows in net.dropna(subset="net_risk").groupby("cause", sort=False):
        axes = _panel(cohort, cohort.cause_name(cause), "Share of people")
        axes.plot(rows.time, rows.net_risk, "-.", color=style.PALETTE[4], label="1 − exp(−H)")
        for kind, name in (("cause_specific", "Incidence"), (AALEN_JOHANSEN, "Aalen–Johansen")):
            _curve(axes, curves[curves.cause == cause], kind, label=name)
        _percent_axis(axes)
        figures.append(style.figure_of(axes))
    return Panels(figures, "1 − exp(−H) and the incidence, both from the cause-specific fit.")


@style.styled()
def hazards(cohort: Cohort, table: pd.DataFrame) -> Panels:
    """A panel of the `cohort`'s hazards for each cause; `table` is from `results.hazards`."""
    figures, colours = [], _group_colours(cohort, table)
    table = table[table.model == "cause_specific"].dropna(subset="hazard")
    for cause, rows in table.groupby("cause", sort=False):
        axes = _panel(cohort, cohort.cause_name(cause), "Hazard per 1,000")
        rows = rows.assign(**{name: 1000 * rows[name] for name in ("hazard", "low", "high")})
        for group, own in rows.groupby("group", sort=False):
            axes.plot(own.time, own.hazard, color=colours[group], label=_label(group))
            _band(axes, own, colours[group])
        style.log_axis(axes, [rows.hazard, *_most_of_band(rows)])
        figures.append(style.figure_of(axes))
    caption = "Cause-specific hazards per 1,000 at risk per unit of time, with 95% intervals."
    if len(cohort.sample.coding.names) > bool(cohort.group):
        caption += " Covariates not shown are at their means."
    return Panels(figures, caption)


@style.styled()
def hazard_ratios(cohort: Cohort, table: pd.DataFrame) -> Panels:
    """A panel for each of the `cohort`'s causes and each effect that varies with time.

    `table` is from `results.hazard_ratios`.
    """
    if table.empty:
        return Panels([], "")
    figures, table = [], table.dropna(subset="hazard_ratio")
    for contrast, of_contrast in table.groupby("contrast", sort=False):
        for cause, rows in of_contrast.groupby("cause", sort=False):
            axes = _panel(cohort, f"{cohort.cause_name(cause)}: {contrast}", "Hazard ratio")
            for kind, own in rows.groupby("model"):
                colour, name = _COLOURS[kind], MODELS[kind]
                axes.plot(own.time, own.hazard_ratio, _LINES[kind], color=colour, label=name)
                _band(axes, own, colour)
            style.ratio_axis(axes, [rows.hazard_ratio, *_most_of_band(rows)])
            figures.append(style.figure_of(axes))
    caption = "Shading is the 95% interval at each time."
    if not cohort.counts:
        caption += (
            " A number is compared at its quartiles, with other covariates at their means. Its "
            "effect is linear on log H, which limits how fast its ratio can change; if the ratio "
            "falls or rises steeply, check it with the number cut into categories."
        )
    return Panels(figures, caption)
