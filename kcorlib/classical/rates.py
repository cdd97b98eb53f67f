"""Rates, probabilities, their ratios between groups, and life tables."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import gammaincinv

from kcorlib.base.arrays import Array
from kcorlib.classical.curves import curve_at, group_variances, span_of
from kcorlib.lifetimes import rsurvival
from kcorlib.lifetimes.followup import FEWEST_SHOWN, FollowUp, ratio_interval, round_step, rounded

RADIX = 100_000
MOST_EXTRAPOLATED = 0.2
"""The largest share of a life expectancy that may come from the open interval, for a page to show
it. Were the true rate there twice the assumed one, the figure would be a tenth too long."""


def probability(rate: ArrayLike, width: ArrayLike) -> Array:
    """q = ΔR / (1 + ΔR / 2), which has events fall evenly over the interval; at most 1."""
    expected = np.multiply(rate, width)
    return np.minimum(expected / (1 + expected / 2), 1)


def _ratio_columns(name: str, log: pd.Series, variance: pd.Series) -> dict[str, pd.Series]:
    """Each group's ratio to the first. There is none where either estimate is 0 or infinite.

    `variance` is that of the log of the ratio.
    """
    log = log.where(np.isfinite(log))
    difference = (log - log.iloc[0]).mask(log.index == log.index[0])
    ratio, low, high = ratio_interval(difference, np.sqrt(variance))
    return {name: ratio, f"{name}_low": low, f"{name}_high": high}


def _totals(follow: FollowUp) -> tuple[Any, Any]:
    """The weighted events and time at risk."""
    return follow.weights @ follow.event, follow.weights @ (follow.time - follow.start)


def _on_log_rate(follow: FollowUp) -> Array:
    events, time = _totals(follow)
    return follow.weights * (follow.event / events - (follow.time - follow.start) / time)


def rates(groups: Mapping[str, FollowUp]) -> pd.DataFrame:
    """Each group's events per unit of time at risk, and its ratio to the reference's.

    `groups` maps each label to its follow-up, with the reference first, as `sample.groups` does.
    Returns a row for each group: `rows`, `events`, `time_at_risk`, and `rate` and `rate_ratio`,
    each with `_low` and `_high`. A rate's interval is exact Poisson, or robust.
    """
    rows = [(name, len(follow), *_totals(follow)) for name, follow in groups.items()]
    table = pd.DataFrame(rows, columns=["group", "rows", "events", "time_at_risk"])
    events, time = table.events, table.time_at_risk.where(table.time_at_risk > 0)
    table["rate"] = events / time
    with np.errstate(divide="ignore", invalid="ignore"):
        log = np.log(table.rate)
        own, apart = group_variances(groups, 1 / events.where(events > 0), _on_log_rate)
    if any(follow.robust for follow in groups.values()):
        _, table["rate_low"], table["rate_high"] = ratio_interval(log, np.sqrt(own))
    else:
        table["rate_low"] = gammaincinv(events, 0.025).where(events > 0, 0) / time
        table["rate_high"] = gammaincinv(events + 1, 0.975) / time
    return table.assign(**_ratio_columns("rate_ratio", log, apart))


def default_horizon(follow: FollowUp) -> float:
    """A round time by which about half of the events of `follow`, a sample's follow-up, occur."""
    return rounded(np.median(follow.time[follow.event])) or rounded(follow.time.mean())


def risks(groups: Mapping[str, FollowUp], horizon: float) -> pd.DataFrame:
    """Each group's probability of the event by the time `horizon`, from Kaplan–Meier.

    `groups` maps each label to its follow-up, with the reference first, as `sample.groups` does.
    Returns a row for each group: `horizon`, `events`, and `risk`, `relative_risk` and `odds_ratio`,
    each with `_low` and `_high`. With no censoring before the horizon, the ratios and their
    intervals are those of the two-by-two table (Katz's and Woolf's).
    """
    at = pd.concat([curve_at(follow, horizon) for follow in groups.values()], ignore_index=True)
    risk = 1 - at.survival
    table = pd.DataFrame({"group": list(groups), "horizon": horizon, "events": at.events})
    table = table.assign(risk=risk, risk_low=1 - at.high, risk_high=1 - at.low)
    table.loc[risk == 0, ["risk_low", "risk_high"]] = np.nan
    survival = dict(zip(groups.values(), at.survival.to_numpy(), strict=True))

    def on_log_risk(follow: FollowUp) -> Array:
        return rsurvival.curve_influence(follow, horizon, "survival") / (survival[follow] - 1)

    def on_log_odds(follow: FollowUp) -> Array:
        return on_log_risk(follow) / survival[follow]

    with np.errstate(divide="ignore", invalid="ignore"):
        log_risk, log_odds = np.log(risk), np.log(risk / at.survival)
        _, of_risks = group_variances(groups, (at.se / risk) ** 2, on_log_risk)
        _, of_odds = group_variances(groups, (at.se / (risk * at.survival)) ** 2, on_log_odds)
    return table.assign(
        **_ratio_columns("relative_risk", log_risk, of_risks),
        **_ratio_columns("odds_ratio", log_odds, of_odds),
    )


def _closed_intervals(follow: FollowUp, breaks: Array) -> tuple[Array, Array]:
    """For someone who reaches [break, next break): the chance of the event, and the time lived.

    Both are read from the Kaplan–Meier curve within the interval. To suppose that those who die
    live half of it would hold only where deaths are spread evenly.
    """
    times, which = np.unique(follow.time[follow.event], return_inverse=True)
    events = np.bincount(which, follow.weights[follow.event], len(times))
    surviving = (1 - events / np.maximum(follow.at_risk(times), events)).round(14)
    q, lived = np.empty((2, len(breaks) - 1))
    for k, (start, end) in enumerate(pairwise(breaks)):
        inside = slice(*times.searchsorted([start, end]))
        survival = np.append(1, surviving[inside]).cumprod()
        q[k] = 1 - survival[-1]
        lived[k] = survival @ np.diff(times[inside], prepend=start, append=end)
    return q, lived


def life_table(follow: FollowUp, breaks: ArrayLike) -> pd.DataFrame:
    """The life table of the intervals [break, next break); the last is open-ended.

    Columns `q`, `l`, `d`, `L`, `T` and `e` are the usual ones, from a radix of 100,000. Those who
    reach the open interval live 1 / rate in it. What depends on an interval with no time at risk,
    or on an open one with no events, is NaN.
    """
    breaks = np.asarray(breaks, float)
    hit, entry, weight = follow[follow.event], follow.start, follow.weights
    interval = breaks.searchsorted(hit.time, "right")
    events = np.bincount(interval, hit.weight, len(breaks) + 1)[1:]
    time_beyond = [weight @ np.maximum(follow.time - np.maximum(entry, b), 0) for b in breaks]
    time_at_risk = -np.diff(time_beyond, append=0)
    observed = time_at_risk > 0
    rate = events / np.where(observed, time_at_risk, np.nan)

    q, each_lives = np.where(observed[:-1], _closed_intervals(follow, breaks), np.nan)
    q = np.append(q, 1)
    each_lives = np.append(each_lives, 1 / rate[-1] if events[-1] else np.nan)
    alive = RADIX * np.cumprod(np.append(1, 1 - q[:-1]))
    dying, lived = alive * q, alive * each_lives
    extinct = np.cumsum(alive == 0) > 0
    alive[extinct] = dying[extinct] = lived[extinct] = 0
    ahead = np.cumsum(lived[::-1])[::-1]
    expectancy = ahead / np.where(extinct, np.nan, alive)
    table = pd.DataFrame({"start": breaks, "end": np.append(breaks[1:], np.nan)})
    table = table.assign(events=events, time_at_risk=time_at_risk, rate=rate)
    return table.assign(q=q, l=alive, d=dying, L=lived, T=ahead, e=expectancy)


def observed_life_table(follow: FollowUp, breaks: ArrayLike) -> pd.DataFrame:
    """The life table of as many of the `breaks` as the follow-up can fill.

    It begins at the first entry, if that is after the first break; where that is the entry of only
    a few people, at a round time just before it. The open interval starts early enough to hold five
    events, because its rate is carried on for ever.
    `open_share` is the part of each `e` that it supplies. `extrapolated` marks a large part, unless
    everyone who reaches that interval is followed to their event.
    """
    breaks, first_entry = np.asarray(breaks, float), follow.start.min()
    if first_entry > breaks[0]:
        step = round_step((follow.time.max() - first_entry) or 1, 100)
        begin = round(np.floor(round(first_entry / step, 9)) * step, 12)
        if follow[follow.start == first_entry].people >= FEWEST_SHOWN:
            begin = first_entry
        begin = max(begin, breaks[breaks <= first_entry][-1])
        breaks = np.append(begin, breaks[breaks > first_entry])
    hit = follow[follow.event]
    last, latest = 0, np.argsort(-hit.time)
    if len(hit):
        fifth = min(int(hit.heads[latest].cumsum().searchsorted(5)), len(hit) - 1)
        last = int(np.searchsorted(breaks, hit.time[latest[fifth]]))
    breaks = breaks[: max(last, 1)]
    table = life_table(follow, breaks)
    share = table["T"].iloc[-1] / table["T"]
    unseen = (~follow.event & (follow.time >= breaks[-1]) & follow.last_rows).any()
    return table.assign(open_share=share, extrapolated=(share > MOST_EXTRAPOLATED) & unseen)


def life_tables(
    groups: Mapping[str, FollowUp], step: float | None = None, breaks: Sequence[float] = ()
) -> pd.DataFrame:
    """Each group's `complete` life table, in intervals of `step`, and its `abridged` one.

    `groups` maps each label to its follow-up. The step is by default 1 where follow-up spans 20 to
    130 units, as ages in years do, and else a round number. The abridged table's `breaks` are by
    default every fifth step. Returns a row for each `table`, `group` and interval: `start`, `end`,
    `events`, `time_at_risk`, `rate`, and the usual `q`, `l`, `d`, `L`, `T` and `e`. `open_share` is
    the part of `e` that comes from the last interval, and `extrapolated` marks an `e` that the data
    do not support.
    """
    first, last = span_of(groups.values())
    step = step or (1.0 if 20 <= last - first <= 130 else round_step(last - first, 60))
    layouts = {
        kind: np.round(np.arange(first // width, last // width + 1) * width, 12)
        for kind, width in (("complete", step), ("abridged", 5 * step))
    }
    if breaks:
        layouts["abridged"] = np.asarray(breaks)
    parts = {
        (kind, name): observed_life_table(follow, layout)
        for kind, layout in layouts.items()
        for name, follow in groups.items()
    }
    for name in groups:
        # A few late deaths can shrink one table's share by chance, so both must be small.
        both = [parts[kind, name] for kind in layouts]
        if any(table.extrapolated.iloc[0] for table in both):
            for table in both:
                table["extrapolated"] = True
    return pd.concat(parts, names=["table", "group"]).reset_index([0, 1]).reset_index(drop=True)
