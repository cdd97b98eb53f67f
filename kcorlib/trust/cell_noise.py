"""Replicates of sums over many cells, drawn from the sums' covariance.

Resampling people fails in sparse cells. It takes each cell's chance zeros for the truth, so the
replicates of a ratio gather round another value. It also takes time in step with the cells. The
covariance here holds in few large cells and in many sparse ones alike, as that of Robins, Breslow
and Greenland does.

Every term of a Mantel–Haenszel sum is a weight times the deaths of one cohort, or times a product
of deaths of both. Deaths are Poisson counts, and the weights are taken as fixed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from kcorlib.base.arrays import Array, divide

_JITTER = 1e-9
"""A variance that makes a covariance positive definite where two sums are one and the same."""


class Term(NamedTuple):
    """Each cell's part of one sum."""

    value: Array
    """Shaped (cells,)."""
    errors: Array
    """Shaped (cells, counts): how far one standard deviation of each count moves the value."""


def term(value: Array, first: Array, second: Array) -> Term:
    """A `value` in proportion to two independent factors, whose relative errors are given.

    Those are shaped (cells, counts), and are 0 for a factor that is fixed. Goodman's unbiased
    variance of a product is, relatively, v₁ + v₂ − v₁ v₂.
    """
    variances = (first**2).sum(axis=-1), (second**2).sum(axis=-1)
    overlap = np.nan_to_num(divide(np.multiply(*variances), np.add(*variances)))
    scale = value * np.sqrt(np.maximum(1 - overlap, 0))
    return Term(value, scale[:, None] * np.concatenate([first, second], axis=-1))


def replicated(
    terms: Sequence[Term], replicates: int, rng: np.random.Generator, may_be_0: bool = True
) -> Array:
    """The sum of each term over the cells, and then its replicates: (terms, 1 + replicates).

    The replicates are lognormal. If a sum of few deaths `may_be_0`, it is so as often as a Poisson
    count would be, which leaves its ratio without an interval. Further terms do not change the
    draws of earlier ones.
    """
    totals = np.array([one.value.sum() for one in terms], float)[:, None]
    if not replicates:
        return totals
    errors = np.array([one.errors.ravel() for one in terms]) / np.where(totals > 0, totals, 1)
    covariance = errors @ errors.T + _JITTER * np.eye(len(terms))
    logs = np.linalg.cholesky(covariance) @ rng.standard_normal((len(terms), replicates))
    variance = np.diag(covariance)[:, None]
    has_deaths = logs > np.sqrt(variance) * ndtri(may_be_0 * np.exp(-1 / variance))
    return np.hstack([totals, totals * np.exp(logs) * has_deaths])


def dispersion(expected: Array, step: Array, variance: Array) -> Array:
    """The variance of rounded deaths over their mean, where rounding adds up to `variance`.

    Where a total seldom reaches its `step`, the deaths come one whole step at a time.
    """
    return 1 + np.fmin(divide(variance, expected), np.maximum(step - 1, 0))
