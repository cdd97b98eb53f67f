"""Counts as multiples of a step, and the noise that this adds."""

import numpy as np

from kcorlib.base.arrays import Array


def nearest(values: Array | float, step: int) -> Array:
    """The nearest multiples of `step`, with halves rounded up.

    >>> nearest(np.array([4, 5, 14, 15]), 10).tolist()
    [0, 10, 10, 20]
    """
    return ((2 * np.asarray(values) + step) // (2 * step) * step).astype(np.int64)


def by_running_total(weekly: Array, step: int) -> Array:
    """Weekly counts whose running total, along the last axis, is the true one rounded.

    Rounding each week alone would lose every small count. This way no sum is off by over a step.

    >>> by_running_total(np.array([3, 3, 3, 3, 3]), 10).tolist()
    [0, 10, 0, 0, 10]
    """
    return np.diff(nearest(np.cumsum(weekly, axis=-1), step), prepend=0)


def rounding_variance(step: int | None, totals: float = 1) -> float:
    """What rounding to multiples of `step` adds to the variance of a sum over some weeks.

    The sum is made of `totals` running totals. Each has an error at both ends of the weeks, spread
    evenly over one step. Returns 0 if `step` is None.
    """
    return totals * step**2 / 6 if step else 0


def with_rounding_noise(weekly: Array, variance: float, rng: np.random.Generator) -> Array:
    """Round running totals on a grid that is shifted at random, to add `variance` to their sums."""
    if not variance:
        return weekly
    step = int(np.ceil(np.sqrt(6 * variance) - 1e-9))
    shift = rng.integers(step, size=(*weekly.shape[:-1], 1))
    return np.diff((np.cumsum(weekly, axis=-1) + shift) // step * step, prepend=0)


def worth(deaths: Array | float, variance: float) -> Array:
    """The number of exact deaths that would be as precise as `deaths` with this added variance."""
    return np.asarray(deaths) ** 2 / np.maximum(deaths + np.asarray(variance), 1)
