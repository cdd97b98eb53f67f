"""The cells that people are compared within: a band, with one value of each `adjust_for` column."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kcorlib.base.arrays import Array, sum_by


@dataclass(frozen=True, eq=False)
class CellCounts:
    """Every array has the cells on its first axis. With no such columns, each band is one cell."""

    counts: dict[str, Array]
    """`at_risk`, `deaths` and the like, each shaped (cells, all doses, weeks)."""
    values: dict[str, Array]
    """By column."""
    band: Array
    """The position of each cell's band among the stratum's."""
    step: Array
    """The multiple to which each cell's counts were rounded, or 0."""
    rounding_variance: Array
    """What that adds to the variance of a sum of one cause's deaths over some weeks."""

    def __len__(self) -> int:
        return len(self.band)

    @classmethod
    def of_bands(cls, bands: Sequence["CellCounts"]) -> "CellCounts":
        return cls(
            {name: np.concatenate([b.counts[name] for b in bands]) for name in bands[0].counts},
            {name: np.concatenate([b.values[name] for b in bands]) for name in bands[0].values},
            np.repeat(np.arange(len(bands)), [len(band) for band in bands]),
            np.concatenate([band.step for band in bands]),
            np.concatenate([band.rounding_variance for band in bands]),
        )

    def take(self, chosen: Array) -> "CellCounts":
        return CellCounts(
            {name: counts[chosen] for name, counts in self.counts.items()},
            {name: values[chosen] for name, values in self.values.items()},
            self.band[chosen],
            self.step[chosen],
            self.rounding_variance[chosen],
        )

    def bands_alone(self) -> "CellCounts":
        """With each band's cells summed into one."""
        bands = np.arange(self.band.max() + 1)
        return CellCounts(
            {name: sum_by(self.band, counts) for name, counts in self.counts.items()},
            {},
            bands,
            np.array([self.step[self.band == band].max() for band in bands]),
            sum_by(self.band, self.rounding_variance),
        )

    def summed(self) -> dict[str, Array]:
        return {name: counts.sum(axis=0) for name, counts in self.counts.items()}
