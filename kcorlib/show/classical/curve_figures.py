"""Figures of survival curves. A long curve is drawn at a few hundred times."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from kcorlib.classical.curves import survival_curve
from kcorlib.classical.diagnostics import adjusted_hazards
from kcorlib.classical.sample import Sample
from kcorlib.lifetimes.covariates import MAX_GROUPS
from kcorlib.show import style
from kcorlib.show.elements import Panels
from kcorlib.show.lifetimes import time_name

_POINTS = 600
"""For all the curves of a panel together."""
_LINES = ("-", "--", ":")


def _look(k: int, label: str) -> dict[str, Any]:
    colours = style.PALETTE
    label = label if len(label) < 30 else label[:28] + "…"
    if label.startswith("_"):  # Matplotlib would hide it
        label = f" {label}"
    return {"color": colours[k % len(colours)], "ls": _LINES[k // len(colours) % 3], "label": label}


def _thinned(curve: pd.DataFrame, points: int, spacing: Any = np.linspace) -> pd.DataFrame:
    """At most `points` rows: half evenly along the time axis, and half evenly among the rows."""
    if len(curve) <= points:
        return curve
    even = np.searchsorted(curve.time, spacing(curve.time.min(), curve.time.max(), points // 2))
    rows = np.union1d(even, np.linspace(0, len(curve) - 1, points // 2).astype(int))
    return curve.iloc[rows[rows < len(curve)]]


def _steps(
    axes: Axes, curve: pd.DataFrame, names: Sequence[str], origin: tuple, **look: Any
) -> None:
    time = np.append(origin[0], curve.time)
    value, *band = (np.append(origin[1], curve[name]) for name in names)
    axes.step(time, value, where="post", **look)
    if band:
        axes.fill_between(
            time, band[0], band[1], step="post", color=look["color"], alpha=0.13, lw=0
        )


@style.styled()
def survival_curves(sample: Sample) -> Panels:
    survival = style.panel("Kaplan–Meier", "survival", time_name(sample.params), height=3.3)
    hazard = style.panel("Nelson–Aalen", "cumulative hazard", time_name(sample.params), height=3.3)
    columns = 3 if len(sample.groups) <= MAX_GROUPS else 1
    for k, (name, follow) in enumerate(sample.groups.items()):
        curve = _thinned(survival_curve(follow), _POINTS // min(len(sample.groups), MAX_GROUPS))
        start, look = follow.start.min(), _look(k, name)
        _steps(survival, curve, ("survival", "low", "high")[:columns], (start, 1), **look)
        names = ("cumulative_hazard", "hazard_low", "hazard_high")[:columns]
        _steps(hazard, curve, names, (start, 0), **look)
    survival.yaxis.set_major_formatter(PercentFormatter(1))
    survival.set_ylim(bottom=max(survival.get_ylim()[0], 0))
    hazard.set_ylim(bottom=0)
    by = f" by {sample.params.group}" if sample.params.group else ""
    bands = ", with pointwise 95% bands" if columns > 1 else ""
    caption = f"Survival and cumulative hazard{by}{bands}. The right-hand ends rest on few people."
    return Panels([style.figure_of(survival), style.figure_of(hazard)], caption)


def _log_log(
    sample: Sample, title: str, curves: Mapping[str, pd.DataFrame], name: str
) -> list[Figure]:
    axes, times = style.panel(title, "log(−log S)", time_name(sample.params)), []
    for k, level in enumerate(sample.levels(name).categories):
        if (curve := curves.get(level)) is None:
            continue
        curve = curve[(curve.time > 0) & curve.cumulative_hazard.between(0, np.inf, "neither")]
        if len(curve):
            curve = _thinned(curve, _POINTS // max(len(curves), 6), np.geomspace)
            axes.step(curve.time, np.log(curve.cumulative_hazard), where="post", **_look(k, level))
            times.append(curve.time)
    if len(times) < 2:
        return []
    style.log_axis(axes, times, "x")
    return [style.figure_of(axes)]


@style.styled()
def log_log_plots(sample: Sample, names: Sequence[str]) -> Panels:
    """For the group and up to three of `names`: unadjusted curves, and adjusted ones."""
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
