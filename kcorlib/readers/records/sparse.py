"""Counts over a grid that is far too large to hold, and nearly empty."""

import numpy as np

from kcorlib.base.arrays import Array

_UNMERGED = 1_000_000


def _summed(keys: Array, weights: Array | None) -> Array:
    """The distinct keys and their counts, as two rows."""
    if len(keys) and np.ptp(keys) < 4 * len(keys):
        counts = np.bincount(keys - keys.min(), weights).astype(np.int64)
        present = np.flatnonzero(counts)
        return np.stack([present + keys.min(), counts[present]])
    if weights is None:
        return np.stack(np.unique(keys, return_counts=True))
    distinct, position = np.unique(keys, return_inverse=True)
    return np.stack([distinct, np.bincount(position, weights).astype(np.int64)])


class SparseCounts:
    """Memory grows with the cells that are filled, not with the people who are counted.

    >>> counts = SparseCounts(10**6, 10**6)
    >>> counts.add(np.array([5, 2, 5]), 7)
    >>> [column.tolist() for column in counts.cells()]
    [[2, 5], [7, 7], [1, 2]]
    """

    def __init__(self, *shape: int) -> None:
        self._shape, self._parts = shape, [np.empty((2, 0), np.int64)]
        self._unmerged = 0

    def add(self, *position: Array | int, people: Array | None = None) -> None:
        """Count one person, or `people`, at each position."""
        self._parts.append(_summed(np.ravel_multi_index(position, self._shape), people))
        self._unmerged += self._parts[-1].shape[1]
        if self._unmerged > max(_UNMERGED, self._parts[0].shape[1]):
            self._merge()

    def _merge(self) -> None:
        self._parts, self._unmerged = [_summed(*np.concatenate(self._parts, axis=1))], 0

    def cells(self) -> tuple[Array, ...]:
        """The filled cells in order: their position on each axis, and then their count."""
        self._merge()
        keys, counts = self._parts[0]
        return *np.unravel_index(keys, self._shape), counts
