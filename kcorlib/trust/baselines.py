"""A pair's ratio of hazards up to the report week, against an early and against a late baseline.

The gap between two cohorts differs by age, and the age mix of deaths shifts, so a ratio of pooled
rates can move when no band's does. Bands are therefore pooled by their changes, in the manner of
Mantel and Haenszel: each band gives a numerator and a denominator, and those are summed.
"""

from typing import NamedTuple

import numpy as np

from kcorlib.base.arrays import Array, divide
from kcorlib.base.words import listing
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
    """For each week, the number of cells in which both cohorts have a hazard."""

    @property
    def readings(self) -> Array:
        """Shaped (baselines, 1 + replicates): each estimate, and then its replicates."""
        return divide(self.above, self.below)


class Totals(NamedTuple):
    """One pair, summed over each of several spans of weeks.

    The last axis holds one band's estimate and replicates, or else the cells of a stratum.
    """

    hazard: Array
    """Shaped (spans, 2 cohorts, 1 + replicates), as `deaths` is."""
    deaths: Array
    sizes: Array
    """The product of the cohorts' sizes at enrollment, shaped (1 + replicates,)."""
    counted: Array
    """Shaped (1 + replicates, weeks): whether both cohorts have a hazard."""

    def of(self, spans: slice) -> "Totals":
        return self._replace(hazard=self.hazard[spans], deaths=self.deaths[spans])


def periods(design: Design) -> Array:
    """The weeks up to the report week, and then those of each baseline, shaped (3, weeks)."""
    return np.array([design.report_weeks, design.anchor_weeks, design.late_weeks])


def no_overlap(stratum: Stratum) -> str:
    """What to say where no cell has people in both cohorts."""
    if columns := list(stratum.cells.values):
        return f"no group of the same {listing(columns)} has people in both cohorts"
    return "no band of birth years has people in both cohorts"


def span_totals(
    stratum: Stratum, deaths: Array, at_risk: Array, spans: Array
) -> dict[Pair, Totals]:
    """Each pair's totals, from counts shaped (1 + replicates, doses, weeks).

    `spans` is shaped (spans, weeks). A week counts while both cohorts have a hazard.
    """
    design = stratum.design
    hazard = weekly_hazard(deaths, at_risk, design)
    defined = np.logical_and.accumulate(np.isfinite(hazard) | (design.t < design.skip), axis=-1)
    hazard[np.isnan(hazard)] = 0
    in_span = spans.T.astype(float)

    def summed(weekly: Array, rows: list[int], counted: Array) -> Array:
        return np.stack([((weekly[:, row] * counted) @ in_span).T for row in rows], axis=1)

    totals = {}
    for pair in stratum.pairs:
        rows = list(stratum.rows(pair))
        counted = defined[:, rows[0]] & defined[:, rows[1]]
        totals[pair] = Totals(
            hazard=summed(hazard, rows, counted),
            deaths=summed(deaths, rows, counted),
            sizes=at_risk[:, rows, 0].prod(axis=1, dtype=float),
            counted=counted & at_risk[:, rows, 0].all(axis=1, keepdims=True),
        )
    return totals


def baseline_sums(period: Totals, baselines: Totals) -> BaselineSums:
    """A band's part in the readings of `period`, which is one span, against each of `baselines`.

    With h a cohort's hazard summed over the weeks P up to the report week or over a baseline W,
    the numerator is c h₁(P) h₀(W) and the denominator is c h₀(P) h₁(W). The weight c is the product
    of the cohorts' sizes, over their deaths in P and in W. Alone, a band's c cancels.
    """
    died = period.deaths.sum(axis=1) + baselines.deaths.sum(axis=1)
    weight = period.sizes / np.maximum(died, 1)
    return BaselineSums(
        above=weight * period.hazard[:, 0] * baselines.hazard[:, 1],
        below=weight * period.hazard[:, 1] * baselines.hazard[:, 0],
        deaths=baselines.deaths[..., 0],
        followed=period.counted[0].astype(int),
    )


def pooled(bands: list[BaselineSums]) -> BaselineSums:
    return BaselineSums(*(np.sum(field, axis=0) for field in zip(*bands, strict=True)))
