"""The people that a model is fitted to."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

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

    @property
    def follow(self) -> FollowUp:
        """The follow-up until any event."""
        sampled, cluster = self.weight_type == "sampling", self.cluster
        if sampled and cluster is None:
            cluster = np.arange(len(self.exit))
        event, weight = self.cause > 0, self.weight
        return FollowUp(self.exit, event, self.entry, None, weight, cluster, sampled=sampled)

    @cached_property
    def steps(self) -> Array | None:
        """The stretches within which no event's time is known, shaped (2, stretches), in order."""
        if self.earliest is None:
            return None
        hit = (self.cause > 0) & (self.earliest < self.exit)
        cuts = np.unique([self.earliest[hit], self.exit[hit]])
        short = np.diff(cuts) < 1.5 * (self.exit - self.earliest).max()
        return np.array([cuts[:-1][short], cuts[1:][short]])

    def blocks(self) -> Iterator[slice]:
        return (slice(first, first + BLOCK) for first in range(0, len(self.exit), BLOCK))
