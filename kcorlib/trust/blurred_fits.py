"""Where rounding swamps a method's fit, and so the curves and ratios that follow from it."""

from typing import NamedTuple

import numpy as np

from kcorlib.base.arrays import Array
from kcorlib.base.rounding import effective_deaths
from kcorlib.cohorts.strata import Stratum
from kcorlib.methods.base import Method
from kcorlib.trust.rounding_noise import Outcome, all_deaths, cohort_is_blurred

_FEWEST_IN_A_BAND = 100
"""To be standardized, a band's fit must hang on deaths that are as precise as so many exact ones.
Each band's is biased alike, and adding bands narrows the interval while the bias stays."""
_MOST_BLURRED = 0.25
"""The share of a standardized cohort's mortality that bands with fewer may supply."""


class Blurred(NamedTuple):
    """For each week, whether rounding swamps each of KCOR's two ratios."""

    kcor: Array
    anchored: Array


def fit_is_blurred(
    stratum: Stratum, dose: str, method: Method, outcome: Outcome = all_deaths
) -> bool:
    """Whether rounding swamps the few weeks that the method's fit to a cohort hangs on."""
    if not (method.hangs_on and stratum.design.params.round_counts):
        return False
    weeks = method.hangs_on(stratum.design)
    if not stratum.standardized:
        return bool(cohort_is_blurred(stratum, dose, weeks, outcome))
    row, blurred, whole = stratum.all_doses.index(dose), 0.0, 0.0
    for band, weight in stratum.weights.items():
        deaths, at_risk = outcome(band.counts)[row].sum(), band.counts["at_risk"][row]
        expected = deaths * at_risk[weeks].sum() / max(at_risk.sum(), 1)
        mortality = weight * deaths / max(at_risk[0], 1)
        whole += mortality
        if effective_deaths(expected, band.rounding_variance) < _FEWEST_IN_A_BAND:
            blurred += mortality
    return blurred > _MOST_BLURRED * whole


def curve_is_blurred(
    stratum: Stratum, dose: str, method: Method, outcome: Outcome = all_deaths
) -> Blurred:
    """Where rounding swamps one cohort's side of the ratios."""
    design, t = stratum.design, stratum.design.t
    accumulated = (t[:, None] >= design.skip) & (t[:, None] <= t)
    plain = cohort_is_blurred(stratum, dose, accumulated, outcome)
    plain |= fit_is_blurred(stratum, dose, method, outcome)
    return Blurred(plain, np.logical_or(plain, plain[min(design.anchor, design.n_weeks - 1)]))
