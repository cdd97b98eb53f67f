"""The people that a model is fitted to."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError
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

    def __post_init__(self) -> None:
        problems = {
            "a value is missing or infinite": ~np.isfinite(
                self.entry + self.exit + self.weight + self.x.sum(axis=1)
            ),
            "the exit is not after the entry": self.exit <= self.entry,
            "the weight is not positive": self.weight <= 0,
            "the cause is not one of those listed": ~np.isin(
                self.cause, np.arange(len(self.causes) + 1)
            ),
        }
        for problem, rows in problems.items():
            if rows.any():
                raise InputError(f"row {rows.argmax() + 1}: {problem}. Correct it or leave it out.")
        for code, label in enumerate(self.causes, 1):
            if not (self.cause == code).any():
                raise InputError(
                    f"cause '{label}' has no events, so its hazard cannot be estimated. "
                    "Leave it out of the causes."
                )

    def blocks(self) -> Iterator[slice]:
        return (slice(first, first + BLOCK) for first in range(0, len(self.exit), BLOCK))
