"""Figures of survival curves. A long curve is drawn at a few hundred times."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kcorlib.classical.curves import survival_curve
from kcorlib.classical.diagnostics import adjusted_hazards
from kcorlib.classical.sample import Sample
from kcorlib.lifetimes.covariates import MAX_GROUPS
from kcorlib.lifetimes.followup import FollowUp, round_step
from kcorlib.lifetimes.levels import in_order
from kcorlib.show.classical.at_risk import Row, survival_panel, write_at_risk
from kcorlib.show.common import style
from kcorlib.show.common.elements import Panels
from kcorlib.show.common.lifetimes import in_batches, time_name, time_text

_POINTS = 600
"""For all the curves of a panel together."""
_MARKS = 80
"""Censoring is marked at no more places than this along a curve."""


def curve_look(k: int, label: str) -> dict[str, Any]:
    label = label if len(label) < 30 else label[:28] + "…"
    if label.startswith("_"):  # Matplotlib would hide it
        label = f" {label}"
    return {"color": style.PALETTE[k], "label": label}


def _thinned(curve: pd.DataFrame, points: int, spacing: Any = np.linspace) -> pd.DataFrame:
    """At most `points` rows: half evenly along the time axis, and half evenly among the rows."""
    if len(curve) <= points:
        return curve
    even = np.searchsorted(curve.time, spacing(curve.time.min(), curve.time.max(), points // 2))
    rows = np.union1d(even, np.linspace(0, len(curve) - 1, points // 2).astype(int))
    return curve.iloc[rows[rows < len(curve)]]


def draw_steps(
    axes: Axes, curve: pd.DataFrame, names: Sequence[str], origin: tuple, **look: Any
) -> None:
    time = np.append(origin[0], curve.time)
    value, low, high = (np.append(origin[1], curve[name]) for name in names)
    axes.step(time, value, where="post", **look)
    axes.fill_between(time, low, high, step="post", color=look["color"], alpha=0.13, lw=0)


def _mark_censoring(axes: Axes, follow: FollowUp, curve: pd.DataFrame, colour: str) -> None:
    times = np.unique(follow.time[~follow.event & follow.last_rows])
    if len(times):
        slot = (times - times[0]) * _MARKS // (np.ptp(curve.time) or 1)
        times = times[np.unique(slot, return_index=True)[1]]
        height = curve.survival.to_numpy()[curve.time.searchsorted(times, "right") - 1]
        axes.scatter(times, height, s=24, marker="|", color=colour, linewidths=0.8)


def _curves(sample: Sample, names: Sequence[str]) -> list[Figure]:
    """The Kaplan–Meier and the Nelson–Aalen panel of some of the groups."""
    survival = survival_panel("survival", time_name(sample.params), len(names), height=3.3)
    hazard = style.panel("Nelson–Aalen", "cumulative hazard", time_name(sample.params), height=3.3)
    first, last = sample.follow.start.min(), sample.follow.time.max()
    step, rows = round_step(last - first, 6), []
    ticks = np.arange(np.ceil(first / step), last // step + 1) * step
    for k, name in enumerate(names):
        follow, look = sample.groups[name], curve_look(k, name)
        curve, start = _thinned(survival_curve(follow), _POINTS // len(names)), follow.start.min()
        draw_steps(survival, curve, ("survival", "low", "high"), (start, 1), **look)
        draw_steps(
            hazard, curve, ("cumulative_hazard", "hazard_low", "hazard_high"), (start, 0), **look
        )
        _mark_censoring(survival, follow, curve, look["color"])
        counts = replace(follow, weight=follow.heads).at_risk(ticks)
        counts[ticks == first] = follow.heads[follow.start == first].sum()  # who enter just then
        rows.append(Row(name, look["color"], counts))
    for axes in (survival, hazard):
        axes.set_xticks(ticks, list(map(time_text, ticks)))
    write_at_risk(survival, ticks.tolist(), rows)
    survival.set_ylim(bottom=max(survival.get_ylim()[0], 0))
    hazard.set_ylim(bottom=0)
    return [style.figure_of(survival), style.figure_of(hazard)]


@style.styled()
def survival_curves(sample: Sample) -> Panels:
    """Panels of the Kaplan–Meier and Nelson–Aalen curves of the `sample`'s groups.

    Kaplan–Meier's have marks for censoring, and the numbers at risk beneath them.
    """
    batches = in_batches(in_order(sample.groups), MAX_GROUPS)
    by = f" by {sample.params.group}" if sample.params.group else ""
    unweighted = ", without their weights" if sample.follow.sampled else ""
    caption = (
        f"Survival and cumulative hazard{by}, with pointwise 95% bands. A tick on a curve marks "
        f"censoring. The numbers count those still at risk{unweighted}: where they are small, the "
        "curves say little."
    )
    return Panels([figure for names in batches for figure in _curves(sample, names)], caption)


def _log_log(
    sample: Sample, title: str, curves: Mapping[str, pd.DataFrame], name: str
) -> list[Figure]:
    axes, times = style.panel(title, "log(−log S)", time_name(sample.params)), []
    for k, level in enumerate(in_order(sample.levels(name).categories)):
        if (curve := curves.get(level)) is None:
            continue
        curve = curve[(curve.time > 0) & curve.cumulative_hazard.between(0, np.inf, "neither")]
        if len(curve):
            curve = _thinned(curve, _POINTS // max(len(curves), 6), np.geomspace)
            axes.step(
                curve.time, np.log(curve.cumulative_hazard), where="post", **curve_look(k, level)
            )
            times.append(curve.time)
    if len(times) < 2:
        return []
    style.log_axis(axes, times, "x")
    return [style.figure_of(axes)]


@style.styled()
def log_log_plots(sample: Sample, names: Sequence[str]) -> Panels:
    """Panels of log-log curves for the `sample`'s group and up to three of the covariates `names`.

    Each is drawn unadjusted, and adjusted for the other covariates.
    """
    figures = []
    for name in dict.fromkeys(filter(None, [sample.params.group, *names[:3]])):
        if len(sample.levels(name).categories) > MAX_GROUPS:
            continue
        crude = {}
        for level, follow in sample.split_by(name).items():
            curve = survival_curve(replace(follow, cluster=None))  # no band is drawn
            crude[level] = curve.assign(
                cumulative_hazard=-np.log(curve.survival[curve.survival > 0])
            )
        figures += _log_log(sample, f"{name}, unadjusted", crude, name)
        if set(sample.coding.names) - {name}:
            figures += _log_log(sample, f"{name}, adjusted", adjusted_hazards(sample, name), name)
    caption = (
        "Under proportional hazards the curves of a panel keep a constant distance apart. Shown "
        "are any group and the covariates most in doubt; a number is cut in three. Adjusted curves "
        "come from a Cox model of the other covariates within each level, at that level's means."
    )
    return Panels(figures, caption)
