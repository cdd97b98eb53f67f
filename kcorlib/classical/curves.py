"""Kaplan–Meier and Nelson–Aalen curves, and the mean and median that they imply."""

from collections.abc import Callable, Collection, Mapping
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr

from kcorlib.base.arrays import Array, Z
from kcorlib.base.words import counted
from kcorlib.lifetimes import rsurvival
from kcorlib.lifetimes.cautions import thin_until
from kcorlib.lifetimes.followup import FollowUp, round_step

_ORIGIN = {"survival": 1, "low": 1, "high": 1, "se": 0, "cumulative_hazard": 0, "hazard_se": 0}


def survival_curve(follow: FollowUp) -> pd.DataFrame:
    """A row for each time at which a row ends.

    Columns: `time`, `at_risk`, `events`; Kaplan–Meier's `survival`, Greenwood's or a robust `se`,
    and the log-log interval `low`, `high`; Nelson–Aalen's `cumulative_hazard`, `hazard_se`,
    `hazard_low`, `hazard_high`, and `survival_na` = exp(−H) with its interval.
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


def curve_at(follow: FollowUp, times: ArrayLike) -> pd.DataFrame:
    """The `events` up to `times`, and the estimates there, which are NaN outside follow-up."""
    curve, times = rsurvival.kaplan_meier(follow), np.atleast_1d(np.asarray(times, float))
    row = np.searchsorted(curve.time, times, "right") - 1
    steps = curve[list(_ORIGIN)].iloc[row].reset_index(drop=True)
    steps.loc[row < 0] = list(_ORIGIN.values())
    steps.loc[(times < follow.start.min()) | (times > known_until(curve))] = np.nan
    events = np.append(curve.events.cumsum(), 0)[row]
    steps.insert(0, "events", events if (events % 1).any() else events.astype(int))
    steps.insert(0, "time", times)
    return _with_nelson_aalen(steps)


def span_of(groups: Collection[FollowUp]) -> tuple[float, float]:
    """The first entry and the last exit."""
    return min(own.start.min() for own in groups), max(own.time.max() for own in groups)


def round_times(groups: Collection[FollowUp], most: int) -> Array:
    """At most `most` round times, evenly spaced, after the first entry and up to the last exit."""
    first, last = span_of(groups)
    step = round_step(last - first, most)
    return np.round(np.arange(first // step + 1, last // step + 1) * step, 12)


def curve_table(
    groups: Mapping[str, FollowUp], times: ArrayLike | None = None, steps: int = 50
) -> pd.DataFrame:
    """Every group's Kaplan–Meier and Nelson–Aalen estimates at some times.

    `groups` maps each label to its follow-up, with the reference first, as `sample.groups` does.
    `times` is shaped (times,), and is by default up to `steps` round ones. Returns a row for each
    group and time: `group`, `time`, `at_risk`, the `events` so far, and the estimates of
    `survival_curve`, which are NaN before the group's first entry and past its follow-up.
    """
    if times is None:
        times = round_times(groups.values(), steps)
    parts = []
    for name, follow in groups.items():
        part = curve_at(follow, times)
        part.insert(1, "at_risk", follow.at_risk(part.time))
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
    se = curve.se[curve.time <= median].iloc[-1]
    return se * (below.time.iloc[0] - above.time.iloc[-1]) / fall


def median_follow_up(follow: FollowUp) -> float:
    """By reverse Kaplan–Meier: the time under observation, had no event cut it short."""
    length, ended, weight = follow.time - follow.start, follow.event, follow.weight
    if follow.person is not None:
        rows = pd.DataFrame({"length": length, "ended": ended, "weight": follow.weights})
        order = np.argsort(follow.time, kind="stable")
        people = rows.iloc[order].groupby(follow.person[order])
        length, last = people.length.sum().to_numpy(), people.last()
        ended, weight = last.ended.to_numpy(), last.weight.to_numpy()
    reverse = FollowUp(rsurvival.merge_near_ties(length, None)[0], ~ended, weight=weight)
    return rsurvival.curve_summary(reverse, length.max())["median"]


def group_variances(
    groups: Mapping[str, FollowUp], variance: pd.Series, influence: Callable[[FollowUp], Array]
) -> tuple[pd.Series, pd.Series]:
    """The variance of each group's estimate, and of its difference from the first group's.

    `variance` holds for independent rows. With clusters, which may span groups, both come from the
    `influence` of each row on its group's estimate.
    """
    if not all(follow.robust for follow in groups.values()):
        return variance, variance + variance.iloc[0]
    sums = [pd.Series(influence(f)).groupby(f.cluster).sum() for f in groups.values()]
    pulls = pd.concat(sums, axis=1).fillna(0).to_numpy()
    own, apart = (pd.Series((p**2).sum(axis=0)) for p in (pulls, pulls - pulls[:, :1]))
    return own.where(variance.notna()), apart.where(variance.notna() & pd.notna(variance.iloc[0]))


def why_fragile(follow: FollowUp) -> str:
    """Why a group's curve, and all that is read from it, rests on next to nobody; or nothing."""
    if not follow.event.any():
        return ""
    first = follow.time[follow.event].min()
    present = follow[
        (follow.time >= first) & ((follow.start < first) | (follow.start == follow.start.min()))
    ]
    if (present.event & (present.time == first)).all():
        people = counted(round(present.heads.sum()), "person", "people")
        return f"the curve falls to 0 at its first event, with {people} at risk"
    if thin := thin_until(follow):
        return f"rests on as few as {thin[0]} at risk early on; see `start`"
    return ""


def mean_and_median(groups: Mapping[str, FollowUp], until: float | None = None) -> pd.DataFrame:
    """Each group's median survival time, and its mean restricted to the time `until`.

    `groups` maps each label to its follow-up, with the reference first, as `sample.groups` does.
    `until` is by default the last time to which every group's curve is known. Returns a row for
    each group: `median` with `_low`, `_high` and `_se`; `mean`, `mean_se` and `until`;
    `mean_difference` from the reference, with `_low`, `_high` and `_p`; `median_follow_up`; and a
    `note` if the curve rests on next to nobody.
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
    table, influence = pd.DataFrame(rows), partial(rsurvival.curve_influence, time=until, of="auc")
    own, apart = group_variances(groups, table.mean_se**2, influence)
    gap, se = (table["mean"] - table["mean"][0])[1:], np.sqrt(apart[apart > 0])
    return table.assign(
        mean_se=np.sqrt(own),
        mean_difference=gap,
        mean_difference_low=gap - Z * se,
        mean_difference_high=gap + Z * se,
        mean_difference_p=2 * ndtr(-(gap / se).abs()),
        median_follow_up=[median_follow_up(follow) for follow in groups.values()],
        note=[why_fragile(follow) for follow in groups.values()],
    )
