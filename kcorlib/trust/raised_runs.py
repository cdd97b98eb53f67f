"""Runs of weeks whose deaths are raised together, though no week stands out alone.

Each run gets the score test of a term for it in the Poisson regression of the usual course, which
allows for the part of a wave that the fitted season takes up. All arrays are shaped (weeks,), and
`fitted` marks the weeks that the course was fitted to.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri

from kcorlib.base.arrays import Array
from kcorlib.trust.population import course_terms

RUN_WEEKS = 8
MATTERS = 1.1
"""Loud weeks have at least this many times the deaths that are expected."""

# tests/validation/waves.py measures how often these find a wave, and how often a season alone
# sets them off.
_CLEARLY_ABOVE = 2.8
"""Standard deviations from which the highest of all runs is beyond chance."""
_CLEAR_BESIDE_LOUD = 2.0
"""The same for the rest of a run that holds loud weeks already. Such runs are few."""
_UNDERSTATED = 1.15
"""The dispersion is measured without the highest run, which makes it too low by this factor."""
_MONTH = 4
_POWER = 0.9


def _sums(values: Array, length: int) -> Array:
    """Over every run of this many weeks, along the first axis."""
    return sliding_window_view(values, length, axis=0).sum(axis=-1)


def _variances(expected: Array, fitted: Array, length: int) -> Array:
    """Of each run's deaths less those of the fitted course, under Poisson noise."""
    terms = course_terms(np.arange(len(expected)))
    weighted = terms * (expected * fitted)[:, None]
    gradient = _sums(weighted, length)
    taken_up = np.sum(gradient @ np.linalg.pinv(terms.T @ weighted) * gradient, axis=1)
    return np.maximum(_sums(expected * fitted, length) - taken_up, 1e-9)


def _scores(deaths: Array, expected: Array, fitted: Array, length: int) -> Array:
    excess = _sums((deaths - expected) * fitted, length)
    return excess / np.sqrt(_variances(expected, fitted, length))


def _spread(deaths: Array, expected: Array, fitted: Array) -> float:
    """The standard deviation of a month's deaths, as a multiple of that of chance alone."""
    scores = _scores(deaths, expected, fitted, _MONTH)[_sums(fitted, _MONTH) == _MONTH]
    return float(np.sqrt(max(_UNDERSTATED * np.mean(scores**2), 1))) if len(scores) else np.inf


def highest_run(deaths: Array, expected: Array, fitted: Array) -> tuple[Array, float]:
    """The fitted weeks of the clearest run, and its score as a multiple of the one it needs."""
    is_whole = _sums(fitted, RUN_WEEKS) == RUN_WEEKS
    needed = np.where(is_whole, _CLEARLY_ABOVE, _CLEAR_BESIDE_LOUD)
    scores = _scores(deaths, expected, fitted, RUN_WEEKS) / needed
    since_start = np.arange(len(deaths)) - scores.argmax()
    return fitted & (since_start >= 0) & (since_start < RUN_WEEKS), float(scores.max())


def is_loud(run: Array, score: float, deaths: Array, expected: Array, fitted: Array) -> bool:
    """Whether a run is beyond noise and large. Here the course was fitted without it."""
    beyond_noise = score > _spread(deaths, expected, fitted)
    return bool(beyond_noise and deaths[run].sum() > MATTERS * expected[run].sum())


def detectable_excess(deaths: Array, expected: Array, fitted: Array, window: Array) -> float:
    """The share by which a run in the `window` must be raised to be found nine times in ten."""
    inside = _sums(window & fitted, RUN_WEEKS)
    variance = np.median(_variances(expected, fitted, RUN_WEEKS)[inside == inside.max()])
    error = _spread(deaths, expected, fitted) / np.sqrt(variance)
    # The square root of a Poisson count has the same variance however high the wave is.
    bar = max(1 + _CLEARLY_ABOVE * error / 2, np.sqrt(MATTERS))
    return float((bar + ndtri(_POWER) * error / 2) ** 2 - 1)
