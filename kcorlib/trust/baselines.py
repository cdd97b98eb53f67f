"""A pair's ratio of hazards up to the report week, against an early and against a late baseline.

The gap between two cohorts differs by age, and the age mix of deaths shifts, so a ratio of pooled
rates can move when no band's does. Bands are therefore pooled by their changes, in the manner of
Mantel and Haenszel: each band gives a numerator and a denominator, and those are summed.
"""

from typing import NamedTuple

import numpy as np

from kcorlib.base.arrays import Array
from kcorlib.cohorts.design import Design
from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.methods.gamma import weekly_hazard

BASELINES = {"anchor_weeks": "early baseline", "quiet_weeks": "late baseline"}
"""Each reading's name in the tables, and its baseline's name on the pages."""


class BaselineSums(NamedTuple):
    """One pair in one band. Every field adds over bands."""

    above: Array
    """The readings' numerators, shaped (baselines, 1 + replicates)."""
    below: Array
    """Their denominators."""
    deaths: Array
    """Shaped (baselines, 2): the deaths of the dose's cohort, and of the reference."""
    followed: Array
    """For each week, 1 while both cohorts have a hazard."""


def periods(design: Design) -> Array:
    """The weeks up to the report week, and then those of each baseline, shaped (3, weeks)."""
    return np.array([design.report_weeks, design.anchor_weeks, design.late_weeks])


def baseline_sums(stratum: Stratum, deaths: Array, at_risk: Array) -> dict[Pair, BaselineSums]:
    """Each pair's sums, from counts shaped (1 + replicates, doses, weeks).

    With h a cohort's hazard summed over the weeks P up to the report week or over a baseline W,
    the numerator is c h₁(P) h₀(W) and the denominator is c h₀(P) h₁(W). The weight c is the product
    of the cohorts' sizes, over their deaths in P and in W. Alone, a band's c cancels.
    """
    design, spans, found = stratum.design, periods(stratum.design).T.astype(float), {}
    hazard = weekly_hazard(deaths, at_risk, design)
    defined = np.logical_and.accumulate(np.isfinite(hazard) | (design.t < design.skip), axis=-1)
    hazard[np.isnan(hazard)] = 0
    for pair in stratum.pairs:
        dose, reference = rows = stratum.rows(pair)
        counted = defined[:, dose] & defined[:, reference]
        h1, h0 = (((hazard[:, i] * counted) @ spans).T for i in rows)
        d1, d0 = (((deaths[:, i] * counted) @ spans).T for i in rows)
        died = d1 + d0
        weight = at_risk[:, dose, 0] * at_risk[:, reference, 0] / np.maximum(died[0] + died[1:], 1)
        found[pair] = BaselineSums(
            above=weight * h1[0] * h0[1:],
            below=weight * h0[0] * h1[1:],
            deaths=np.column_stack([d1[1:, 0], d0[1:, 0]]),
            followed=(counted[0] & stratum.at_risk[list(rows), 0].all()).astype(int),
        )
    return found


def pooled(bands: list[BaselineSums]) -> BaselineSums:
    return BaselineSums(*(np.sum(field, axis=0) for field in zip(*bands, strict=True)))
