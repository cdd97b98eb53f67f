"""Times that are recorded only to the month or the year, and events at time 0.

Such a time stands for the interval that ends at it. An event of the cause that is being fitted
contributes its chance of falling in that interval. Anyone else who leaves in it is at risk for
about half of it, as in an actuarial life table.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from kcorlib.base.arrays import Array
from kcorlib.competing.sample import Histories
from kcorlib.competing.time_steps import NEARLY_ALL, share_on_grid
from kcorlib.lifetimes.followup import ORIGIN

_LEAD = 20
"""With exact times, events at time 0 get an interval of the median time over this."""
_SLICES = 8


def _censoring_widths(sample: Histories, rows: Array, resolution: float) -> Array:
    """How long before its recorded time each of the censored `rows` may have ended."""
    censored = sample.follow[rows]
    width = np.full(len(censored), resolution, float)
    scales = censored.time, censored.time - censored.start
    finer = all((np.diff(np.unique(np.round(t / resolution, 6))) < 0.85).any() for t in scales)
    if finer and all(share_on_grid(t, censored.heads, resolution) < NEARLY_ALL for t in scales):
        return 0 * width  # censoring is recorded more finely than events are
    # A study that ends on a fixed day censors many at its very end. Only as many as were lost in
    # the step before are taken as lost during the last one.
    back = np.round((sample.exit.max() - censored.time) / resolution)
    last, before = (censored.weights[back == k].sum() for k in (0, 1))
    if last > before:
        width[back == 0] *= before / last
    return width


def with_intervals(sample: Histories, resolution: float | Sequence[float]) -> Histories:
    """The sample with each time taken as the step that ends at it; a step of 0 leaves it exact.

    `resolution` is one step, or one for each cause. Censoring takes the finest. Events at time 0
    need an interval too, so if there are any, follow-up begins just before 0.
    """
    steps = np.broadcast_to(np.asarray(resolution, float), len(sample.causes))
    entry, hit = sample.entry, sample.cause > 0
    width = np.append(0, steps)[sample.cause]
    if steps.min():
        censored = ~hit & sample.follow.last_rows
        width[censored] = _censoring_widths(sample, censored, steps.min())
    if (from_origin := entry == ORIGIN).any():
        lead = steps.max() or float(np.median(sample.exit[sample.exit > 0])) / _LEAD
        entry = np.where(from_origin, -lead, entry)
        width[hit & (sample.exit == 0)] = lead
    earliest = np.maximum(sample.exit - width, entry) if width.any() else None
    return replace(sample, entry=entry, earliest=earliest, resolution=tuple(steps.tolist()))


def shares_at_risk(sample: Histories, cumulative: Callable[[Array], Array]) -> Array:
    """For each cause and row, the share of its interval that a row without that event is at risk.

    One half is right only while hazards are low and alike in shape. Given a first fit's
    `cumulative` hazards, shaped (causes, *times), this is the share at which the expected score of
    each cause's hazard in the interval is 0. Censoring falls evenly over an interval.
    """
    assert sample.earliest is not None
    width = sample.exit - sample.earliest
    ends, which = np.unique(sample.exit, return_inverse=True)
    hit, step = sample.cause > 0, width.max()
    events = np.bincount(which, sample.weight * hit)
    censored = np.bincount(which, sample.weight * ~hit * width / step)
    lost = (censored / (sample.follow.at_risk(ends) - events / 2)).clip(max=1)

    along = np.linspace(0, 1, _SLICES + 1)[:, None]
    first = (ends - step).clip(sample.entry.min())
    hazards = cumulative(first + along * (ends - first))
    hazards -= hazards[:, :1]
    free = np.exp(-hazards.sum(axis=0))
    gains, observed = np.diff(hazards, axis=1), 1 - (along[1:] + along[:-1]) / 2 * lost
    leaving = -np.diff(free, axis=0) * observed
    own = (leaving * gains / gains.sum(axis=0).clip(1e-300)).sum(axis=1)
    staying = free[-1] * (1 - lost)
    others = 1 - staying - own
    # Where hardly anyone else leaves, the quotient is all rounding error, and hardly matters.
    usable = (others > 1e-3) & (hazards[:, -1] > 1e-9)
    with np.errstate(all="ignore"):
        share = (own / np.expm1(hazards[:, -1]) - staying) / others
    return np.where(usable, share.clip(0, 1), 0.5)[:, which]
