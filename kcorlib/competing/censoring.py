"""Geskus's weights, which keep a person at risk after a competing event.

From a competing event at T, the weight at t is K(t)/K(T). K is the chance of being under
observation, entered and not yet censored. Its product-limit estimate is proportional to the
number at risk over the all-cause Kaplan–Meier estimate just before.

K changes at every entry and censoring time, so exact weights take a row for each person and each
such time. Here K is averaged over the cells of a coarser grid. Cox's likelihood could skip the
cells without events; the full likelihood needs them all.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kcorlib.base.arrays import Array
from kcorlib.competing.likelihood import Rows
from kcorlib.competing.sample import Histories
from kcorlib.lifetimes.followup import FollowUp


class EmptyRiskSet(ArithmeticError):
    """Everyone at risk had an event before the next people entered."""


@dataclass(frozen=True)
class Observation:
    """K on each (times[i], times[i + 1]], and the cells that it is averaged over."""

    times: Array
    chance: Array
    area: Array
    """The integral of K up to each time."""
    grid: Array

    def at(self, time: Array) -> Array:
        return self.chance[np.searchsorted(self.times, time) - 1]

    def mean(self, start: Array, stop: Array) -> Array:
        first, last = (np.interp(t, self.times, self.area) for t in (start, stop))
        return (last - first) / (stop - start)


def _product_limit_rows(sample: Histories) -> FollowUp:
    """The rows that K is estimated from.

    Where times are coarse, events go to the middle of their interval, with half of its censoring on
    each side of them.
    """
    follow = sample.follow
    if sample.earliest is None:
        return follow
    censored, width = np.flatnonzero(~follow.event), sample.exit - sample.earliest
    if (last := sample.exit == sample.exit.max())[censored].sum() == 0:
        width = np.where(last, 0, width)  # with nobody lost in it, K lasts to its end
    row = np.append(np.arange(len(follow)), censored)
    back = np.append(np.where(follow.event, 0.5, 0.75), np.full(len(censored), 0.25))
    weight = sample.weight * np.where(follow.event, 1, 0.5)
    return replace(follow[row], time=sample.exit[row] - back * width[row], weight=weight[row])


def observation(sample: Histories, cells: int) -> Observation:
    """K and a grid of at most `cells` cells, which is exact if K has no more steps than that."""
    rows = _product_limit_rows(sample)
    times, place = np.unique(np.append(rows.start, rows.time), return_inverse=True)
    entry, leave = np.split(place, 2)

    def total(at: Array, weight: Array) -> Array:
        return np.bincount(at, weight, len(times))[:-1]

    # Unweighted counts say exactly where a risk set is empty; sums of weights only nearly.
    ones, failed = np.ones(len(entry)), rows.event
    heads = np.cumsum(total(entry, ones) - total(leave, ones))
    if ((heads[:-1] > 0) & (heads[:-1] == total(leave, failed)[1:])).any():
        raise EmptyRiskSet
    at_risk = np.cumsum(total(entry, rows.weights) - total(leave, rows.weights)) * (heads > 0)
    events = total(leave, rows.weights * failed)[1:]
    hazard = np.divide(events, at_risk[:-1], out=np.zeros(len(events)), where=events > 0)
    chance = at_risk / np.cumprod(np.append(1, 1 - hazard))
    chance /= chance.max()

    steps = np.flatnonzero((total(entry, ones) + total(leave, ~failed))[1:]) + 1
    if len(steps) >= cells:
        # Equal steps of √K: the tail, where K is small but ratios of it matter, gets its share.
        travelled = np.abs(np.diff(np.sqrt(chance))).cumsum()
        marks = np.linspace(0, travelled[-1], cells + 1)[1:-1]
        steps = np.unique(np.searchsorted(travelled, marks)) + 1
    area = np.append(0, np.cumsum(chance * np.diff(times)))
    return Observation(times, chance, area, times[[0, *steps, -1]])


def observations(sample: Histories, cells: int) -> list[Observation]:
    """The `observation` of each censoring group, in the order of their codes, or of everyone."""
    if (group := sample.censoring_group) is None:
        return [observation(sample, cells)]
    return [observation(sample[group == code], cells) for code in range(group.max() + 1)]


def cause_specific_rows(
    sample: Histories, cause: int, block: slice, shares: Array | None = None
) -> Rows:
    """A row for each person; a competing event ends it as censoring would.

    With coarse times, such a row lasts for `shares_at_risk` of its last interval, or else half.
    """
    event = sample.cause[block] == cause
    person = np.arange(len(event))
    leave, latest = sample.exit[block], None
    if sample.earliest is not None:
        earliest, latest = sample.earliest[block], leave
        share = 0.5 if shares is None else shares[cause - 1, block]
        leave = np.where(event, earliest, latest - (1 - share) * (latest - earliest))
    spell, weight = (sample.entry[block], leave), sample.weight[block]
    return Rows(sample.x[block], person, *spell, event, weight, latest, sample.steps[cause - 1])


def _kept_at_risk(
    own: Rows, people: Array, competing: Array, seen: Observation
) -> tuple[Array, Array, Array, Array]:
    """The person, entry, exit and weight of each row of `people`, whose K is `seen`."""
    grid = seen.grid
    next_edge = np.searchsorted(grid, own.exit[people], side="right")
    count = 1 + competing[people] * (len(grid) - next_edge)
    person = np.repeat(people, count)
    order = np.arange(len(person)) - np.repeat(np.cumsum(count) - count, count)
    entry, leave, weight = own.entry[person], own.exit[person], own.weight[person]
    added = order > 0
    edge = (np.repeat(next_edge, count) + order - 1)[added]
    entry[added], leave[added] = np.maximum(grid[edge - 1], leave[added]), grid[edge]
    weight[added] *= seen.mean(entry[added], leave[added]) / seen.at(own.exit[person[added]])
    return person, entry, leave, weight


def subdistribution_rows(
    sample: Histories, cause: int, block: slice, seen: Sequence[Observation]
) -> Rows:
    """The same rows, each competing event followed by weighted rows to the end of follow-up.

    That is the follow-up of the person's own censoring group; `seen` is from `observations`.
    """
    own = cause_specific_rows(sample, cause, block)
    competing = (sample.cause[block] > 0) & ~own.event
    group = 0 * own.person if sample.censoring_group is None else sample.censoring_group[block]
    parts = [
        _kept_at_risk(own, own.person[group == code], competing, of_group)
        for code, of_group in enumerate(seen)
    ]
    person, entry, leave, weight = map(np.concatenate, zip(*parts, strict=True))
    latest = None if own.latest is None else own.latest[person]
    return Rows(own.x, person, entry, leave, own.event[person], weight, latest, own.steps)
