"""What every normalization takes and returns.

A normalization maps `deaths` and `at_risk`, shaped (..., cohorts, weeks), to curves of the same
shape. Leading axes hold replicates. What cannot be estimated is NaN, with the reason beside it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kcorlib.design import Array, Design

MIN_WEEKS = 10
TOO_FEW_WEEKS = f"fewer than {MIN_WEEKS} usable weeks in the window"


@dataclass(frozen=True)
class Normalized:
    observed: Array
    """The cumulative curve before normalization."""
    curve: Array
    """The cumulative curve after it; KCOR is a ratio of two of these."""
    used: Array
    """The weeks that entered the fit."""
    fit: dict[str, Array]
    """Parameters and diagnostics, one value per cohort."""
    failure: Array
    """Why a cohort has no estimate, or an empty string."""
    remark: Array
    """What to know about a cohort that has one, or an empty string."""


@dataclass(frozen=True)
class Method:
    name: str
    title: str
    normalize: Callable[[Array, Array, Design], Normalized]
    parameters: tuple[str, ...] = ()
    """The entries of `Normalized.fit` that are estimates."""
    fitted_rate: Callable[[Normalized, Design], Array] | None = None
    """The weekly hazard that the fit implies."""
    window: Callable[[Design], Array] = lambda design: design.quiet_weeks
    """The weeks that the method takes to be quiet."""
    to_hazard: Callable[[Array], Array] = lambda curve: curve
    """From the method's curve to a cumulative hazard."""
    quantity: str = "cumulative hazard"
    smooth_bootstrap: bool = False
    """Resample from a smoothed hazard in the window, as a median needs: raw weeks would hand it
    their noise twice, and its intervals would be too wide."""
    nonnegative: tuple[str, ...] = ()
    """Parameters whose smoothed replicates must stay at or above 0."""


def divide(numerator: Array, denominator: Array) -> Array:
    """A quotient that is NaN wherever it is not finite."""
    with np.errstate(all="ignore"):
        quotient = np.asarray(np.true_divide(numerator, denominator))
    quotient[np.isinf(quotient)] = np.nan
    return quotient


def accumulate(hazard: Array, skip: int) -> Array:
    """The sum of weekly hazards from t = skip; NaN from the first undefined week on."""
    total = np.zeros(hazard.shape)
    np.cumsum(hazard[..., skip:], axis=-1, out=total[..., skip:])
    return total


def increments(cumulative: Array) -> Array:
    return np.diff(cumulative, axis=-1, prepend=0.0)


def reasons(*cases: tuple[Array, str]) -> Array:
    """For each element, the text of the first case that holds, or an empty string."""
    found = np.full(np.broadcast(*(holds for holds, _ in cases)).shape, "", dtype=object)
    for holds, text in reversed(cases):
        np.copyto(found, np.array(text, dtype=object), where=holds)
    return found


def blank(values: Array, failure: Array) -> Array:
    """One value per cohort, with NaN for the cohorts that failed."""
    return np.where(failure == "", values, np.nan)


def weekly_slope(values: Array, used: Array) -> Array:
    """The least-squares slope of `values` on the week, over the weeks `used`."""
    used = used & np.isfinite(values)
    t = np.arange(values.shape[-1])
    centred = (t - divide((used * t).sum(-1), used.sum(-1))[..., None]) * used
    return divide((centred * np.where(used, values, 0)).sum(-1), (centred**2).sum(-1))
