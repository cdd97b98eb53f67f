"""Counts as multiples of a step, and the noise that this adds."""

import re

import numpy as np

from kcorlib.base.arrays import Array

_IN_ROUNDED_WORDS = {
    r"\b(only )?(no|0) (unmarked )?deaths( yet)?(?! by cause)": "a death count that rounds to 0",
    "rounds to 0, after rounding,": "rounds to 0",
    r"\bhas (\d[\d,]* deaths) in\b": r"has \1, after rounding, in",
    r"\bhave only (?=\d[\d,]* (unmarked )?deaths)": "have, after rounding, only ",
    "nobody is enrolled": "the number enrolled rounds to 0",
    "no one at risk": "the number at risk rounds to 0",
    "a cohort is empty": "a cohort's size rounds to 0",
}


def nearest(values: Array | float, step: int) -> Array:
    """The nearest multiples of `step`, with halves rounded up.

    >>> nearest(np.array([4, 5, 14, 15]), 10).tolist()
    [0, 10, 10, 20]
    """
    return ((2 * np.asarray(values) + step) // (2 * step) * step).astype(np.int64)


def head_count(people: Array | float, step: int) -> Array:
    """The nearest multiples of `step`, or 0 for fewer than `step` people.

    >>> head_count(np.array([9, 10, 14, 15]), 10).tolist()
    [0, 10, 10, 20]
    """
    return nearest(people, step) * (np.asarray(people) >= step)


def by_running_total(weekly: Array, step: Array | int, rng: np.random.Generator) -> Array:
    """Round each running total along the last axis down to a multiple, from a random start.

    Returns its weekly differences. Their sum over any span of weeks is unbiased, and is off by less
    than a step. A total that always began at 0 would lose the first few events of every series.

    >>> by_running_total(np.array([3, 3, 3, 3, 8]), 10, np.random.default_rng(1)).tolist()
    [0, 10, 0, 0, 10]
    """
    start = rng.integers(step, size=(*weekly.shape[:-1], 1))
    return np.diff((np.cumsum(weekly, axis=-1) + start) // step * step, prepend=0)


def rounding_variance(step: int | None, totals: float = 1) -> float:
    """What rounding to multiples of `step` adds to the variance of a sum over some weeks.

    The sum is made of `totals` running totals. Each has an error at both ends of the weeks, spread
    evenly over one step. Returns 0 if `step` is None.
    """
    return totals * step**2 / 6 if step else 0


def with_rounding_noise(
    weekly: Array, variance: float, rng: np.random.Generator, parts: int = 1
) -> Array:
    """Round each series again, to add a little more than `variance` to its sums.

    Each has a step of its own. With one for all, the percentiles of replicates would cling to its
    multiples. The excess makes up for the skew of counts that are only a few steps.
    With several `parts`, the events are dealt out in turn and each part is rounded, which gives
    the same variance in smaller lumps.
    """
    if not variance:
        return weekly
    if parts > 1:
        totals = np.cumsum(weekly, axis=-1)
        dealt = np.diff([(totals + turn) // parts for turn in range(parts)], prepend=0)
        return with_rounding_noise(dealt, variance / parts, rng).sum(axis=0)
    steps = np.sqrt(6 * variance) * rng.uniform(0.65, 1.5, (*weekly.shape[:-1], 1))
    return by_running_total(weekly, np.maximum(steps.round().astype(int), 1), rng)


def effective_deaths(deaths: Array | float, variance: float) -> Array:
    """The number of exact deaths that would be as precise as `deaths` with this added variance."""
    return np.asarray(deaths) ** 2 / np.maximum(deaths + np.asarray(variance), 1)


def as_rounded(note: str) -> str:
    """A note that says of rounded counts only what they show.

    >>> as_rounded("dose 1 has no deaths in the anchor weeks")
    'dose 1 has a death count that rounds to 0 in the anchor weeks'
    """
    for exact, rounded in _IN_ROUNDED_WORDS.items():
        note = re.sub(exact, rounded, note)
    return note
