"""The people that a model is fitted to."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from kcorlib.base.arrays import Array
from kcorlib.lifetimes.covariates import Coding
from kcorlib.lifetimes.followup import FollowUp
from kcorlib.lifetimes.params import WeightType

BLOCK = 16_384
"""People at a time. Working arrays are of this size, however many people there are."""


@dataclass(frozen=True, eq=False)
class Histories:
    """Each row is at risk on (entry, exit]. Its `cause` is 0 if censored, else 1 + the place of
    its label in `causes`. `x` has a column for each term of `coding`.

    A frequency weight is a number of identical people. A sampling weight is the inverse of one
    person's chance of being sampled; its scale does not matter.
    """

    entry: Array
    exit: Array
    cause: Array
    causes: tuple[str, ...]
    x: Array
    weight: Array
    coding: Coding = field(default_factory=Coding)
    weight_type: WeightType = "frequency"
    cluster: Array | None = None
    """Codes of the independent units, where those are not the rows."""
    earliest: Array | None = None
    """Where times are coarse, each row ended in (earliest, exit]; if the two are equal, exactly."""
    resolution: tuple[float, ...] = ()
    """With `earliest`, the step in which each cause's times are recorded; 0 if they are exact."""
    censoring_group: Array | None = None
    """Codes of the groups that get Fine–Gray weights of their own."""
    person: Array | None = None
    """Codes of the people, where some have several rows."""

    def __getitem__(self, rows: Any) -> Self:
        columns = {name: c for name, c in vars(self).items() if isinstance(c, np.ndarray)}
        return replace(self, **{name: column[rows] for name, column in columns.items()})

    @property
    def follow(self) -> FollowUp:
        """The follow-up until any event."""
        sampled, cluster = self.weight_type == "sampling", self.cluster
        if sampled and cluster is None:
            cluster = np.arange(len(self.exit))
        event, weight = self.cause > 0, self.weight
        return FollowUp(self.exit, event, self.entry, None, weight, cluster, self.person, sampled)

    @cached_property
    def steps(self) -> list[Array | None]:
        """For each cause, the stretches within which no time of an event is known.

        They are in order, and shaped (2, stretches). Causes with one step share their stretches.
        """
        if self.earliest is None:
            return [None] * len(self.causes)
        width, found = self.exit - self.earliest, {}
        for step in set(self.resolution):
            hit = np.append(False, np.equal(self.resolution, step))[self.cause] & (width > 0)
            cuts = np.unique([self.earliest[hit], self.exit[hit]])
            short = np.diff(cuts) < 1.5 * width[hit].max(initial=step)
            found[step] = np.array([cuts[:-1][short], cuts[1:][short]])
        return [found[step] for step in self.resolution]

    def blocks(self) -> Iterator[slice]:
        return (slice(first, first + BLOCK) for first in range(0, len(self.exit), BLOCK))
