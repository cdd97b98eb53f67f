"""Finding the step in which each cause's times are recorded, such as a year or a visit."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from kcorlib.base.arrays import Array
from kcorlib.competing.sample import Histories

NEARLY_ALL = 0.9
"""The share of times that must lie on a grid, for its step to be taken for them all."""
_SLACK = 0.1
"""In steps. It admits calendar months in days, and twelfths of a year to two decimals."""
_FEW_STEPS = 100
"""A step matters if there are ties, and follow-up spans at most this many steps."""
_MANY_TIES = 10
"""It also matters if this many events share a time on average, or one in this many share one."""
_FEWEST_FOR_OWN_STEP = 8
_BY_CHANCE = 1e-4
"""A cause's events must be less likely than this to lie on its coarser grid by chance."""


def _tallied(times: Array, heads: Array) -> tuple[Array, Array]:
    """The distinct `times`, and the number of people at each."""
    distinct, which = np.unique(times.round(9), return_inverse=True)
    return distinct, np.bincount(which, heads)


def _rests_on_one_time(steps: Array) -> bool:
    """Whether times that lie these `steps` apart would, but for one, lie on a coarser grid.

    One stray time and a coarse grid always fit some fine grid roughly.
    """
    if (steps == 1).mean() >= 1 / 2:
        return False
    places, shortest = np.append(0, steps.cumsum()).astype(np.int64), int(steps.argmin())
    return any(np.gcd.reduce(np.diff(np.delete(places, k))) > 1 for k in (shortest, shortest + 1))


def _step(times: Array) -> float:
    """The spacing of the grid that all of `times` lie on, or 0 if they lie on none."""
    distinct = np.unique(times.round(12 - int(np.log10(np.abs(times).max() or 1))))
    gaps = np.diff(distinct)
    if not len(gaps):
        return 0.0
    steps = np.round(gaps / np.median(gaps[gaps < 1.5 * gaps.min()]))
    step = gaps.sum() / steps.sum()
    misfit = np.abs(gaps.cumsum() / step - steps.cumsum()).max()
    if misfit >= _SLACK or (misfit > 1e-6 and _rests_on_one_time(steps)):
        return 0.0
    return float(step)


def _matters(step: float, times: Array, heads: Array, span: float) -> bool:
    """Whether events at these `times` are tied enough for their step to change a fit."""
    _, which = np.unique(np.round((times - times[0]) / step), return_inverse=True)
    ties = np.bincount(which, heads)
    tied = ties.mean() >= _MANY_TIES or ties.max() > max(ties.sum() / _MANY_TIES, 1)
    return bool(tied or (span <= _FEW_STEPS * step and ties.max() > 1))


def _is_set_by_strays(step: float, times: Array, hit: Array, heads: Array) -> bool:
    """Whether nearly all events share one time, and only a few other `times` give the `step`.

    The step is believed all the same if that time ends the first step after 0.
    """
    distinct, counts = _tallied(times[hit], heads)
    if len(np.unique(times)) > 4 or counts.max() < NEARLY_ALL * counts.sum():
        return False
    return distinct[counts.argmax()] > (1 + _SLACK) * step


def _scales(sample: Histories) -> Iterator[Array]:
    """The times, and the time since entry where that differs."""
    yield sample.exit
    if np.ptp(sample.entry):
        yield sample.exit - sample.entry


def _shared_step(sample: Histories, hit: Array) -> float:
    """The step in which all the events `hit` are recorded, or 0 if it is too fine to matter.

    The step is that of the times or of the time since entry, whichever is longer. Censoring may be
    recorded more finely than events are.
    """
    shared, heads = 0.0, sample.follow.heads[hit]
    for times in _scales(sample):
        step, of_events = _step(times), _step(times[hit])
        distinct = len(np.unique(times[hit]))
        enough = distinct > 3 or heads.sum() >= _MANY_TIES * distinct
        if not step or (of_events > 1.5 * step and enough):
            step = of_events
        if _is_set_by_strays(step, times, hit, heads):
            continue
        if step > 1.5 * shared and _matters(step, times[hit], heads, np.ptp(times)):
            shared = float(f"{step:.12g}")
    return shared


def _strict_steps(sample: Histories) -> list[float]:
    """Each cause's step, where every one of its events lies on it.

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
    return [own.get(code, common) for code in range(1, len(sample.causes) + 1)]


def _on_grid(distinct: Array, counts: Array, step: float) -> Array:
    """Which `distinct` times lie on the grid of `step` through their mode.

    Of several that are near one point of the grid, only the commonest does.
    """
    steps = (distinct - distinct[counts.argmax()]) / step
    near = np.flatnonzero(np.abs(steps - steps.round()) < _SLACK)
    near = near[np.argsort(-counts[near], kind="stable")]
    on = np.zeros(len(distinct), bool)
    on[near[np.unique(steps[near].round(), return_index=True)[1]]] = True
    return on


def share_on_grid(times: Array, heads: Array, step: float) -> float:
    """The share of people whose `times` lie on one grid of `step`."""
    distinct, counts = _tallied(times, heads)
    return float(np.average(_on_grid(distinct, counts, step), weights=counts))


def _refined(distinct: Array, counts: Array, step: float) -> float:
    """A step from a few times drifts over many, as 30.5 does over calendar months in days."""
    since_mode, on = distinct - distinct[counts.argmax()], _on_grid(distinct, counts, step)
    tied = since_mode[on & (counts > 1)] / step
    if np.allclose(tied, tied.round(), rtol=0, atol=1e-6):
        return step
    while (steps := np.round(since_mode[on] / step)).any():
        fitted = since_mode[on] @ steps / (steps @ steps)
        on_fitted = _on_grid(distinct, counts, fitted)
        if counts[on_fitted].sum() <= counts[on].sum():
            break
        step, on = float(fitted), on_fitted
    return step


class _Grid(NamedTuple):
    step: float
    share: float
    """Of the events that it was found from, those that lie on it."""
    points: int
    """The distinct times that they have."""
    holds: Array
    """Which rows of the sample lie on it."""
    offsets: int
    """At how many places within a step the events lie."""


def _is_schedule(step: float, times: Array, counts: Array) -> bool:
    """Whether these `times` on a grid are whole steps from 0, and one holds many events."""
    from_zero = np.allclose(times / step, np.round(times / step), rtol=0, atol=_SLACK / 10)
    return from_zero and counts.max() >= _MANY_TIES


def _usual_on_scale(times: Array, hit: Array, heads: Array) -> _Grid | None:
    """The coarsest grid of the commonest `times` that most of the events `hit` lie on."""
    distinct, counts = _tallied(times[hit], heads[hit])
    commonest = distinct[np.argsort(-counts, kind="stable")][: (counts > 1).sum()]
    if len(commonest) < 2:
        return None
    usual, finer = None, _step(distinct) or np.diff(distinct).min()
    # Every grid is laid through the mode, so the events there are no evidence for one.
    evidence = distinct != commonest[0]
    spacings = {_step(commonest[:size]) for size in (2, 3, 5, 10, 20, 50)}
    for rough in sorted({*spacings, float(commonest[0])}):  # the mode may be the first visit
        if rough <= (1.5 * usual.step if usual else 0):
            continue
        step = _refined(distinct, counts, rough)
        on = _on_grid(distinct, counts, step)
        share = float(np.average(on, weights=counts))
        hits, trials = round(counts[evidence & on].sum()), round(counts[evidence].sum())
        is_coarser = rough > 1.5 * finer and share > 1 / 2 and hits > trials / 3
        by_chance = bdtrc(hits - 1, trials, max(2 * _SLACK, finer / step)) if is_coarser else 1
        # Where most events come at the first visit, too few are left to rule out chance.
        is_schedule = NEARLY_ALL <= share < 1 and _is_schedule(step, distinct[on], counts[on])
        if by_chance >= _BY_CHANCE and not is_schedule:
            continue
        if _matters(step, times[hit], heads[hit], np.ptp(times)):
            holds = np.isin(times.round(9), distinct[on])
            offsets = len(np.unique(np.round(100 * (distinct - commonest[0]) / step) % 100))
            usual = _Grid(float(f"{step:.12g}"), share, int(on.sum()), holds, offsets)
            finer, evidence = step, evidence & on
    return usual


def _usual_grid(sample: Histories, hit: Array) -> _Grid | None:
    """A grid that most of the events `hit` lie on, beyond chance, though not all of them do."""
    grids = (_usual_on_scale(times, hit, sample.follow.heads) for times in _scales(sample))
    return max(filter(None, grids), key=lambda grid: grid.share, default=None)


class Recording(NamedTuple):
    """How the times of one cause are recorded."""

    step: float
    """0 if they are taken as exact."""
    usual_step: float = 0
    """A step on which most of them lie, but not all. It is `step` if nearly all do."""
    off_step: int = 0
    events: int = 0


def _recording(step: float, grid: _Grid | None, rows: Array, heads: Array) -> Recording:
    """The recording of the events `rows`, which all share `step`, and may mostly lie on `grid`."""
    if grid is None or grid.step <= 1.05 * step:
        return Recording(step)
    off, events = round(heads[rows & ~grid.holds].sum()), round(heads[rows].sum())
    if events - off >= NEARLY_ALL * events or (off == 1 and events > 2):
        step = grid.step
    elif grid.offsets < 3 and grid.step > 2.5 * step:
        step = 0  # visits that are all early by the same amount fit some finer grid, however odd
    return Recording(step, grid.step, off, events)


def find_recording(sample: Histories) -> list[Recording]:
    """For each cause, the step that all or nearly all of its times share."""
    heads, pooled = sample.follow.heads, _usual_grid(sample, sample.cause > 0)
    if pooled and (pooled.share < NEARLY_ALL or pooled.points < 3):
        pooled = None  # two causes' commonest times would make a grid of their own
    steps, heaped = _strict_steps(sample), {}
    for code, step in enumerate(steps, 1):
        rows = sample.cause == code
        # A rare cause has too few events to show a grid, but may share that of the others.
        shared = _recording(step, pooled, rows, heads)
        own = _recording(shared.step, _usual_grid(sample, rows), rows, heads)
        if own.usual_step or shared.step > step:
            heaped[code] = own if own.usual_step else shared
    if 0 < len(heaped) < len(steps):  # their ties must not make the others' fine step matter
        others = np.where(np.isin(sample.cause, list(heaped)), 0, sample.cause)
        steps = _strict_steps(replace(sample, cause=others))
    return [heaped.get(code, Recording(step)) for code, step in enumerate(steps, 1)]
