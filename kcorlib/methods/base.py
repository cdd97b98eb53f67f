"""What every normalization takes and returns.

A normalization maps `deaths` and `at_risk`, shaped (..., cohorts, weeks), to curves of the same
shape. Leading axes hold replicates. What cannot be estimated is NaN, with the reason beside it.
"""

from collections.abc import Callable
from dataclasses import dataclass

from kcorlib.base.arrays import Array
from kcorlib.cohorts.design import Design
from kcorlib.cohorts.strata import Stratum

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


def why_no_curve(stratum: Stratum, result: Normalized, i: int) -> str:
    """Why cohort `i` has no curve, giving the plainest cause first."""
    if stratum.at_risk[i, 0] == 0:
        return "nobody is enrolled"
    if result.failure[i] and not stratum.deaths[i].any():
        return "no deaths"
    return str(result.failure[i])
