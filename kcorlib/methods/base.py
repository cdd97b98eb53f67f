"""What every normalization takes and returns.

A normalization maps `deaths` and `at_risk`, shaped (..., cohorts, weeks), to curves of the same
shape. Leading axes hold replicates. What cannot be estimated is NaN, with the reason beside it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from kcorlib.base.arrays import Array
from kcorlib.cohorts.design import Design
from kcorlib.cohorts.params import Params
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
    doubtful: Array | bool = False
    """Where the remark puts the fit in doubt."""
    fell_back: Array | bool = False
    """Where the remark says that something simpler stood in for the fit."""

    @property
    def fault(self) -> Array:
        """For each cohort, what the `fit` check should warn of, or an empty string."""
        remark = np.where(self.doubtful | self.fell_back, self.remark, "")
        return np.where(self.failure != "", self.failure, remark)

    @property
    def fallback(self) -> Array:
        """For each cohort, the note that its ratios should carry, or an empty string."""
        return np.where(self.fell_back, self.remark, "")


class Description(NamedTuple):
    """A run's settings in sentences, for the method's section of a page."""

    paragraphs: Sequence[str] = ()
    cautions: Sequence[str] = ()


class Wording(NamedTuple):
    """What a paper's methods say of a normalization, with every setting that moves its result."""

    name: str
    """A phrase that can follow "The primary normalization was"."""
    settings: str = ""
    """Whole sentences."""
    works: Sequence[str] = ()
    """The full reference of each work to cite for it."""
    varied: str = ""
    """A phrase for those of its own settings that the sensitivity grid changes."""


@dataclass(frozen=True)
class Method:
    """A normalization, with all that the rest of the library needs to know about it."""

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
    window_key: str | None = "quiet_window"
    """The params key of the window that its ratio depends on, if there is one."""
    choices: Callable[[Design], Mapping[str, Sequence[Any]]] = lambda design: {}
    """By params key, reasonable values of its own settings, for the sensitivity grid."""
    columns: Mapping[str, tuple[str, str] | None] = field(default_factory=dict, compare=False)
    """Its columns of `fits.csv`, with a heading and a meaning for those that its page shows."""
    describe: Callable[[Design], Description] = lambda design: Description()
    wording: Callable[[Params], Wording] | None = None
    """Without one, a paper's methods give its title."""
    shortcut: Callable[[Array, Array, Design, Array], Array] | None = None
    """A quicker way to `curve_at`."""
    rounding_errors: Callable[..., tuple[Array, dict[str, Array]]] | None = None
    """Errors that rounded counts cause and resampling cannot see. From the deaths, the result,
    the design and a generator: a factor for each replicate's curves, and its parameters' shifts."""
    hangs_on: Callable[[Design], Array] | None = None
    """A few weeks whose deaths decide its fit, and which rounding can therefore swamp."""
    needs_exact_counts: tuple[str, ...] = ()
    """Parameters that have no interval where counts are rounded."""

    def curve_at(self, deaths: Array, at_risk: Array, design: Design, t: Array) -> Array:
        """The normalized curves in the weeks `t` alone, shaped (..., cohorts, len(t))."""
        if self.shortcut:
            return self.shortcut(deaths, at_risk, design, t)
        return self.normalize(deaths, at_risk, design).curve[..., t]


def why_no_curve(stratum: Stratum, result: Normalized, i: int) -> str:
    """Why cohort `i` has no curve, giving the plainest cause first."""
    if stratum.at_risk[i, 0] == 0:
        return "nobody is enrolled"
    if result.failure[i] and not stratum.deaths[i].any():
        return "no deaths"
    return str(result.failure[i])
