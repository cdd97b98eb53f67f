"""Levels of a covariate in which nobody has a cause's event.

The likelihood is then highest where that level's hazard is 0, and its people say nothing about the
other parameters. So the cause is fitted to everyone else, and the level is given no hazard.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from kcorlib.base.arrays import Array
from kcorlib.base.words import listing
from kcorlib.competing.sample import Histories
from kcorlib.competing.terms import Terms
from kcorlib.lifetimes.covariates import Coding
from kcorlib.lifetimes.levels import readable


@dataclass(frozen=True)
class Level:
    """A level of a covariate, and the values that its columns then have."""

    name: str
    label: str
    coded: tuple[float, ...]

    def holds(self, coding: Coding, x: Array) -> Array:
        """Which rows of `x` have this level."""
        return (x[:, coding.blocks[self.name]] == self.coded).all(axis=1)


def levels_of(sample: Histories, name: str) -> list[Level]:
    """The levels of a category, or the two values of a number that has only two."""
    if labels := sample.coding[name].levels:
        coded = np.eye(len(labels))[:, 1:].tolist()
        return [Level(name, label, tuple(row)) for label, row in zip(labels, coded, strict=True)]
    column = sample.x[:, sample.coding.blocks[name][0]]
    ends = float(column.min()), float(column.max())
    return [Level(name, f"{v:.15g}", (v,)) for v in ends] if np.isin(column, ends).all() else []


@dataclass(frozen=True)
class Empty:
    """The levels that have no events of one cause, and what cannot be estimated without them."""

    levels: tuple[Level, ...] = ()
    flat: tuple[tuple[float, ...], ...] = ()
    """The directions of the linear parameters along which nobody else's hazard changes."""

    @property
    def reason(self) -> str:
        names = [readable(f"{level.name}={level.label}") for level in self.levels]
        return f"no events with {listing(names)}"

    def holds(self, coding: Coding, x: Array) -> Array:
        """Which rows of `x` are in an empty level."""
        inside = np.zeros(len(x), bool)
        for level in self.levels:
            inside |= level.holds(coding, x)
        return inside

    def unknown(self, linear: Array) -> Array:
        """Which combinations of the linear parameters, shaped (parameters, n), have no estimate."""
        return (np.abs(np.reshape(self.flat, (-1, len(linear))) @ linear) > 1e-6).any(axis=0)

    def pin(self, size: int) -> Array:
        """A penalty on `size` parameters that fixes the flat directions, and moves nothing else."""
        directions = np.zeros((len(self.flat), size))
        for row, direction in zip(directions, self.flat, strict=True):
            row[1 : len(direction)] = direction[1:]  # the intercept stays that of the others
        return directions.T @ directions


def empty_levels(sample: Histories) -> list[tuple[Level, ...]]:
    """For each cause, the levels in which nobody has it."""
    levels = [level for name in sample.coding.names for level in levels_of(sample, name)]
    events = (sample.x[sample.cause == code] for code in range(1, len(sample.causes) + 1))
    return [tuple(v for v in levels if not v.holds(sample.coding, x).any()) for x in events]


def without(levels: tuple[Level, ...], sample: Histories, terms: Terms) -> Empty:
    """What a fit to the people outside `levels` leaves open."""
    if not levels:
        return Empty()
    linear = terms.linear(sample.x[~Empty(levels).holds(sample.coding, sample.x)])
    flat = null_space(linear @ linear.T, rcond=1e-11).T
    return Empty(levels, tuple(map(tuple, flat.tolist())))
