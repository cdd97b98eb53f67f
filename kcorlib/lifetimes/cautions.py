"""What both reports warn of, about who is at risk, clusters and reference levels."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError
from kcorlib.base.words import listing
from kcorlib.lifetimes.followup import FollowUp, round_step
from kcorlib.lifetimes.levels import expected_reference, readable
from kcorlib.lifetimes.params import PeopleParams

FEW_AT_RISK = 10
"""An event among fewer than this, with three times as many still to enter, draws a warning."""
FEW_CLUSTERS = 30
_UNSEEN_SHARE = 0.1
"""A stretch that a group misses matters if it is this share of the time, or of another's events."""


def _rounded_up(time: float, follow: FollowUp) -> float:
    """To about a hundredth of the span of `follow`."""
    step = round_step((follow.time.max() - follow.start.min()) or 1, 100)
    return float(np.ceil(np.round(time / step, 9)) * step)


def thin_until(follow: FollowUp) -> tuple[int, float] | None:
    """The fewest at risk at an early exit, and a round time by which enough have entered.

    An exit is early if a risk set at least three times as large is still to come. It matters if it
    is an event among few, or if it leaves nobody.
    """
    if not np.ptp(follow.start):
        return None
    heads = replace(follow, weight=follow.heads)
    times = np.unique(follow.time)
    at_risk = heads.at_risk(times).round()
    ahead = np.maximum.accumulate(at_risk[::-1])[::-1]
    emptied = heads.at_risk(np.nextafter(times, np.inf)) < 1e-6
    matters = np.isin(times, follow.time[follow.event]) | emptied
    thin = np.flatnonzero(matters & (at_risk < FEW_AT_RISK) & (ahead >= 3 * at_risk) & (ahead > 0))
    if not len(thin):
        return None
    last = times[thin[-1]]
    entries = np.unique(follow.start[follow.start >= last])
    enough = heads.at_risk(np.nextafter(entries, np.inf)) >= min(FEW_AT_RISK, ahead[thin[-1]] / 2)
    return int(at_risk[thin].min()), _rounded_up(entries[enough.argmax()], follow)


class _Trouble(NamedTuple):
    text: str
    until: float
    """A value of `start` that avoids it."""


def _thin_start(groups: Mapping[str, FollowUp], estimates: str) -> list[_Trouble]:
    thin = {name: until for name, follow in groups.items() if (until := thin_until(follow))}
    if not thin:
        return []
    fewest, start = min(n for n, _ in thin.values()), max(time for _, time in thin.values())
    where = f" for {listing(list(map(readable, thin)))}" if len(groups) > 1 else ""
    text = (
        f"The risk set{where} is nearly empty early on, with as few as {fewest} at risk before "
        f"most have entered. What happens to those few moves {estimates} for good."
    )
    return [_Trouble(text, start)]


def _empty_stretches(groups: Mapping[str, FollowUp]) -> list[_Trouble]:
    """Each group's last long stretch with nobody at risk, where more than a few enter after it."""
    troubles = []
    for name, follow in groups.items():
        if not np.ptp(follow.start):
            continue
        own = follow[np.argsort(follow.start)]
        left, entered = np.maximum.accumulate(own.time)[:-1], own.start[1:]
        to_come = own.heads.sum() - own.heads.cumsum()[:-1]
        is_long = entered - left > _UNSEEN_SHARE * (own.time.max() - own.start[0])
        for k in np.flatnonzero(is_long & (to_come >= FEW_AT_RISK))[-1:]:
            since, until = _rounded_up(left[k], own), _rounded_up(entered[k], own)
            where = f" with {readable(name)}" if len(groups) > 1 else ""
            text = (
                f"Nobody{where} is at risk from about {since:.12g} to {until:.12g}, and a curve "
                "takes the risk in that stretch to be 0."
            )
            troubles.append(_Trouble(text, until))
    return troubles


def _uneven_starts(groups: Mapping[str, FollowUp]) -> list[_Trouble]:
    """The group that is the last to begin, if another has had many of its events by then."""
    latest = max(groups, key=lambda name: groups[name].start.min())
    first_entry = groups[latest].start.min()
    for name, follow in groups.items():
        before = follow[follow.time <= first_entry].events if first_entry else 0
        if before >= max(FEW_AT_RISK, _UNSEEN_SHARE * follow.events):
            until = _rounded_up(first_entry, groups[latest])
            text = (
                f"Nobody with {readable(latest)} is at risk until about {until:.12g}, by when "
                f"{readable(name)} has had {before:,} events. Their curves start from different "
                "times, so the gap between them, or between their risks or means, is no measure "
                "of a difference in hazard."
            )
            return [_Trouble(text, until)]
    return []


def late_entry(groups: Mapping[str, FollowUp], estimates: str) -> list[str]:
    """A warning if any group has few or none at risk for a time. `estimates` suffer from few."""
    troubles = _thin_start(groups, estimates) + _empty_stretches(groups) + _uneven_starts(groups)
    if not troubles:
        return []
    sentences, start = [t.text for t in troubles], max(t.until for t in troubles)
    if all(follow.time.max() > start for follow in groups.values()):
        sentences.append(
            f"Set `start`, as with --start {start:.12g}, to use only the follow-up after that time."
        )
    return [" ".join(sentences)]


def odd_references(
    levels: Mapping[str, Sequence[str]], stored: Mapping[str, Sequence[str]], params: PeopleParams
) -> list[str]:
    """A warning for each column whose default reference, its first level, looks like a slip.

    A number has no `levels`. `stored` has the order that the data give to some columns' levels.
    """
    warnings = []
    for name, own in levels.items():
        if not own and len(stored.get(name, ())) > 2:
            warnings.append(
                f"The data store {name} as a category, but its labels are numbers, and it is "
                "fitted as a number. For a hazard ratio for each level, set "
                f"`categorical: {json.dumps([name], ensure_ascii=False)}` in a params file."
            )
        if not own or name in params.reference:
            continue
        first_stored = next((level for level in stored.get(name, ()) if level in own), own[0])
        expected = first_stored if first_stored != own[0] else expected_reference(own)
        if expected not in (None, own[0]):
            setting = json.dumps({name: expected}, ensure_ascii=False)
            why = ", which the data list first" if expected == first_stored else ""
            warnings.append(
                f"The levels of {name} are compared with '{own[0]}', only because that label sorts "
                f"first. To compare them with '{expected}'{why}, set `reference: {setting}` in a "
                "params file."
            )
    return warnings


def few_clusters(cluster: Array, terms: int, place: str) -> list[str]:
    """A warning if the robust variance rests on few clusters. Too few are refused."""
    count = len(np.unique(cluster))
    if count <= max(terms, 1):
        raise InputError(
            f"{place}: a robust variance needs more clusters than coefficients, and at least two, "
            f"but there are {count}. Use fewer covariates, or make this column a covariate."
        )
    if count >= FEW_CLUSTERS:
        return []
    return [
        f"The robust variance rests on {count} clusters. With under {FEW_CLUSTERS}, its intervals "
        "tend to be too narrow."
    ]
