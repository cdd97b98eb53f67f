"""Tests whose statistic is χ²."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from kcorlib.base.arrays import Array

NOT_INDEPENDENT = "it assumes independent rows with no sampling weights"
"""Why a test is left out where variances are robust."""
TOO_FEW_CLUSTERS = "its robust variance is singular, as too few clusters bear on it"


class Test(NamedTuple):
    chisq: float
    df: int
    p: float


def chi_square(statistic: float, df: int) -> Test:
    """With no degrees of freedom there is nothing to test, and the result is NaN."""
    if df <= 0 or np.isnan(statistic):
        return Test(np.nan, max(df, 0), np.nan)
    statistic = max(float(statistic), 0.0)
    return Test(statistic, df, float(chdtrc(df, statistic)))


def quadratic_test(estimate: Array, variance: Array) -> Test:
    """That `estimate` is 0, whatever the units of its parts. NaN if `variance` is singular."""
    scale = np.sqrt(np.abs(np.diag(variance)))
    if np.isfinite(estimate).all() and (scale > 0).all():
        z, correlation = estimate / scale, variance / np.outer(scale, scale)
        if np.linalg.eigvalsh(correlation).min(initial=1) > 1e-13:
            return chi_square(z @ np.linalg.solve(correlation, z), len(z))
    return chi_square(np.nan, len(estimate))


def groups_test(excess: Array, variance: Array, size: float) -> Test:
    """That no group has an `excess` of events, in the directions that have any variance.

    `size` is that of the sums that made `variance`, beside which rounding error is judged.
    """
    values, vectors = np.linalg.eigh(variance)
    kept = values > 1e-11 * size
    return chi_square(((excess @ vectors[:, kept]) ** 2 / values[kept]).sum(), int(kept.sum()))
