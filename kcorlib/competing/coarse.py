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
from kcorlib.lifetimes.followup import ORIGIN

_FEW_STEPS = 100
"""A step matters if there are ties, and follow-up spans at most this many steps."""
_MANY_TIES = 10
"""It also matters if this many events share a time on average, or one in this many share one."""
_FEWEST_FOR_OWN_STEP = 8
_BY_CHANCE = 1e-4
"""A cause's events must be less likely than this to lie on its coarser grid by chance."""
_LEAD = 20
"""With exact times, events at time 0 get an interval of the median time over this."""
_SLICES = 8


def _step(times: Array) -> float:
    """The spacing of the grid that `times` lie on, or 0 if they lie on none."""
    distinct = np.unique(times.round(12 - int(np.log10(np.abs(times).max() or 1))))
    gaps = np.diff(distinct)
    if not len(gaps):
        return 0.0
    steps = np.round(gaps / np.median(gaps[gaps < 1.5 * gaps.min()]))
    step = gaps.sum() / steps.sum()
    # The slack admits calendar months in days, and twelfths of a year to two decimals.
    return float(step) if np.abs(gaps.cumsum() / step - steps.cumsum()).max() < 0.1 else 0.0


def _shared_step(sample: Histories, hit: Array) -> float:
    """The step in which the events `hit` are recorded, or 0 if it is too fine to matter.

    The step is that of the times or of the time since entry, whichever is longer. Censoring may be
    recorded more finely than events are.
    """
    found = 0.0
    for times in (sample.exit, sample.exit - sample.entry):
        step, of_events = _step(times), _step(times[hit])
        distinct = len(np.unique(times[hit]))
        enough = distinct > 3 or sample.follow.heads[hit].sum() >= _MANY_TIES * distinct
        if not step or (of_events > 1.5 * step and enough):
            step = of_events
        if step > 1.5 * found:
            _, which = np.unique(np.round((times[hit] - times[hit][0]) / step), return_inverse=True)
            ties = np.bincount(which, sample.follow.heads[hit])
            tied = ties.mean() >= _MANY_TIES or ties.max() > max(ties.sum() / _MANY_TIES, 1)
            if tied or (np.ptp(times) <= _FEW_STEPS * step and ties.max() > 1):
                found = float(f"{step:.12g}")
    return found


def find_resolution(sample: Histories) -> tuple[float, ...]:
    """The step in which each cause's times are recorded, or 0 where it is too fine to matter.

    A cause has a step of its own if its events lie on a coarser grid than the others' do, as when
    it is seen only at visits. The remaining causes share one, so that a rare cause is not misread.
    """
    hit = sample.cause > 0
    common, own = _shared_step(sample, hit), {}
    for code in range(1, len(sample.causes) + 1):
        rows = sample.cause == code
        events = sample.follow.heads[rows].sum()
        step = _shared_step(sample, rows) if events >= _FEWEST_FOR_OWN_STEP else 0
        # Any two times lie on some grid, so only the further events are evidence for it.
        if step > 1.5 * common and (common / step) ** (events - 2) < _BY_CHANCE:
            own[code] = step
    rest = hit & ~np.isin(sample.cause, list(own))
    if own and rest.any():
        common = _shared_step(sample, rest)
    return tuple(own.get(code, common) for code in range(1, len(sample.causes) + 1))


def _censoring_widths(sample: Histories, rows: Array, resolution: float) -> Array:
    """How long before its recorded time each of the censored `rows` may have ended."""
    censored = sample.follow[rows]
    width = np.full(len(censored), resolution, float)
    scales = censored.time, censored.time - censored.start
    if all((np.diff(np.unique(np.round(t / resolution, 6))) < 0.85).any() for t in scales):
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
