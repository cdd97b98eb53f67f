"""The time transform and the spline basis on it."""

from dataclasses import dataclass
from functools import cached_property
from math import factorial

import numpy as np
from scipy.interpolate import BSpline

from kcorlib.base.arrays import Array

DEGREE = 3
"""Of the log cumulative hazard. Its slope is a spline of one degree less."""


@dataclass(frozen=True)
class Transform:
    """u = log(time − origin + shift), for times from `origin` to `end`."""

    origin: float
    shift: float
    end: float

    def __call__(self, time: Array | float) -> Array:
        return np.log(np.asarray(time, float) - self.origin + self.shift)


@dataclass(frozen=True)
class Basis:
    """Quadratic B-splines in u, and their integrals.

    A positive combination of the splines is positive everywhere, so the same combination of
    their integrals is a cubic spline that increases everywhere. The splines sum to 1, so equal
    coefficients give a straight line, however the knots are spaced.
    """

    knots: tuple[float, ...]
    """On the scale of u, with both ends."""

    @property
    def size(self) -> int:
        return len(self.knots) + DEGREE - 2

    @cached_property
    def splines(self) -> BSpline:
        """Called on u, it gives an array shaped (times, size), as `integrals` does."""
        return BSpline(np.pad(self.knots, DEGREE - 1, "edge"), np.eye(self.size), DEGREE - 1)

    @cached_property
    def integrals(self) -> BSpline:
        spline = self.splines.antiderivative()
        # Zero among the events, where the level of the curve is best known.
        middle = spline(self.knots[len(self.knots) // 2])
        return BSpline(spline.t, spline.c - middle, spline.k)

    def interval(self, u: Array) -> Array:
        """The knot interval that each u lies in."""
        return np.searchsorted(self.knots[1:-1], u, side="right")

    def polynomials(self) -> Array:
        """The integrals in powers of u less the left knot, shaped (intervals, powers, size)."""
        taylor = [self.integrals(self.knots[:-1], n) / factorial(n) for n in range(DEGREE + 1)]
        return np.stack(taylor, axis=1)


def place_knots(transform: Transform, event_times: Array, most: int, apart: int = 3) -> Basis:
    """Interior knots at quantiles of the distinct event times, at least `apart` times apart.

    With exact times, knots closer than three would let the hazard spike at tied times and vanish
    between them.
    """
    distinct = np.unique(transform(event_times))
    count = min(most, max(len(distinct) // apart - 1, 0))
    interior = np.quantile(distinct, np.linspace(0, 1, count + 2)[1:-1])
    ends = transform(np.array([transform.origin, transform.end]))
    return Basis(tuple(np.insert(ends, 1, interior).tolist()))
