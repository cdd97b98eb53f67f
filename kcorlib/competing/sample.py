"""The people that a model is fitted to."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

from kcorlib.base.arrays import Array
from kcorlib.lifetimes.covariates import Coding

WeightType = Literal["frequency", "sampling"]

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

    def blocks(self) -> Iterator[slice]:
        return (slice(first, first + BLOCK) for first in range(0, len(self.exit), BLOCK))
