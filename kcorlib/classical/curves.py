"""Kaplan–Meier and Nelson–Aalen curves, and the mean and median that they imply."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from kcorlib.lifetimes import rsurvival
from kcorlib.lifetimes.followup import FollowUp, Z, round_step

_ORIGIN = {"survival": 1, "low": 1, "high": 1, "se": 0, "cumulative_hazard": 0, "hazard_se": 0}


def survival_curve(follow: FollowUp) -> pd.DataFrame:
    """A row for each time at which a row ends.

    Columns: `time`, `at_risk`, `events`; Kaplan–Meier's `survival`, Greenwood's `se`, and the
    log-log interval `low`, `high`; Nelson–Aalen's `cumulative_hazard`, `hazard_se`, `hazard_low`,
    `hazard_high`, and `survival_na` = exp(−H) with its interval.
    """
    return _with_nelson_aalen(rsurvival.kaplan_meier(follow))


def _with_nelson_aalen(curve: pd.DataFrame) -> pd.DataFrame:
    hazard, margin = curve.cumulative_hazard, Z * curve.hazard_se
    low, high = (hazard - margin).clip(lower=0), hazard + margin
    return curve.assign(
        hazard_low=low,
        hazard_high=high,
        survival_na=np.exp(-hazard),
        survival_na_low=np.exp(-high),
        survival_na_high=np.exp(-low),
    )


def known_until(curve: pd.DataFrame) -> float:
    """The end of follow-up; a curve that has reached 0 is known for ever."""
    return np.inf if curve.survival.iloc[-1] == 0 else float(curve.time.iloc[-1])


def curve_at(curve: pd.DataFrame, times: ArrayLike) -> pd.DataFrame:
    """The estimates at `times`, and `events` up to them. Past its end, a curve is NaN."""
    times = np.atleast_1d(np.asarray(times, float))
    row = np.searchsorted(curve.time, times, "right") - 1
    steps = curve[list(_ORIGIN)].iloc[row].reset_index(drop=True)
    steps.loc[row < 0] = list(_ORIGIN.values())
    steps.loc[times > known_until(curve)] = np.nan
    steps.insert(0, "events", np.append(curve.events.cumsum(), 0)[row].astype(int))
    steps.insert(0, "time", times)
    return _with_nelson_aalen(steps)


def curve_table(
    groups: Mapping[str, FollowUp], times: ArrayLike | None = None, steps: int = 50
) -> pd.DataFrame:
    """Every group's estimates and number at risk at `times`, or at up to `steps` round times."""
    if times is None:
        first = min(follow.start.min() for follow in groups.values())
        last = max(follow.time.max() for follow in groups.values())
        step = round_step(last - first, steps)
        times = np.round(np.arange(first // step + 1, last // step + 1) * step, 12)
    parts = []
    for name, follow in groups.items():
        part = curve_at(survival_curve(follow), times)
        entered = np.sort(follow.start).searchsorted(part.time)
        part.insert(1, "at_risk", entered - np.sort(follow.time).searchsorted(part.time))
        part.insert(0, "group", name)
        parts.append(part)
    return pd.concat(parts, ignore_index=True)


def median_se(curve: pd.DataFrame, median: float) -> float:
    """Greenwood's standard error at the median, over the curve's slope there.

    The slope runs from the last event with S ≥ 0.55 to the first with S ≤ 0.45. In a small sample
    these are the median's neighbours; in a large one, neighbours would give a slope of noise.
    """
    drops = curve[curve.events > 0]
    above, below = drops[drops.survival >= 0.55], drops[drops.survival <= 0.45]
    if np.isnan(median) or above.empty or below.empty:
        return np.nan
    fall = above.survival.iloc[-1] - below.survival.iloc[0]
    return curve_at(curve, median).se[0] * (below.time.iloc[0] - above.time.iloc[-1]) / fall


def mean_and_median(groups: Mapping[str, FollowUp], until: float | None = None) -> pd.DataFrame:
    """Per group: the median with its interval, and the mean of survival restricted to `until`.

    By default that is the last time to which every group's curve is known.
    """
    curves = {name: survival_curve(follow) for name, follow in groups.items()}
    if until is None:
        last = max(curve.time.iloc[-1] for curve in curves.values())
        until = min(last, *map(known_until, curves.values()))
    rows = []
    for name, curve in curves.items():
        row = rsurvival.curve_summary(groups[name], until)
        if until > known_until(curve):
            row |= {"mean": np.nan, "mean_se": np.nan}
        rows.append(
            {"group": name, **row, "median_se": median_se(curve, row["median"]), "until": until}
        )
    return pd.DataFrame(rows)
