"""Arithmetic on arrays that have weeks on their last axis, and NaN where a value is undefined."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

Z = 1.959963984540054
"""The standard errors to each side of a 95% interval."""


def divide(numerator: Array, denominator: Array) -> Array:
    """A quotient that is NaN wherever it is not finite."""
    with np.errstate(all="ignore"):
        quotient = np.asarray(np.true_divide(numerator, denominator))
    quotient[np.isinf(quotient)] = np.nan
    return quotient


def sum_by(group: Array, values: Array) -> Array:
    """Sums over the first axis of `values`, for each number of `group` from 0 to its highest."""
    return np.array([values[group == one].sum(axis=0) for one in range(group.max() + 1)])


def accumulate(hazard: Array, skip: int) -> Array:
    """The sum of weekly hazards from t = skip; NaN from the first undefined week on."""
    total = np.zeros(hazard.shape)
    np.cumsum(hazard[..., skip:], axis=-1, out=total[..., skip:])
    return total


def increments(cumulative: Array) -> Array:
    return np.diff(cumulative, axis=-1, prepend=0.0)


def reasons(*cases: tuple[Array, str]) -> Array:
    """For each element, the text of the first case that holds, or an empty string."""
    texts = np.full(np.broadcast(*(holds for holds, _ in cases)).shape, "", dtype=object)
    for holds, text in reversed(cases):
        np.copyto(texts, np.array(text, dtype=object), where=holds)
    return texts


def blank(values: Array, failure: Array) -> Array:
    """One value per cohort, with NaN for the cohorts that failed."""
    return np.where(failure == "", values, np.nan)


def weekly_slope(values: Array, used: Array) -> Array:
    """The least-squares slope of `values` on the week, over the weeks `used`."""
    used = used & np.isfinite(values)
    t = np.arange(values.shape[-1])
    centred = (t - divide((used * t).sum(-1), used.sum(-1))[..., None]) * used
    return divide((centred * np.where(used, values, 0)).sum(-1), (centred**2).sum(-1))
