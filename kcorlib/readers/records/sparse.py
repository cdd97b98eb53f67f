"""Counts over a grid that is far too large to hold, and nearly empty."""

from math import prod

import numpy as np

from kcorlib.base.arrays import Array

_UNMERGED = 250_000
_CELLS_A_PERSON = 4
"""A box with up to this many cells for each person is quicker to fill than they are to sort."""


class SparseCounts:
    """Memory grows with the cells that are filled, not with the people who are counted.

    >>> counts = SparseCounts(10**6, 10**6)
    >>> counts.add(np.array([5, 2, 5]), 7)
    >>> [column.tolist() for column in counts.cells()]
    [[2, 5], [7, 7], [1, 2]]
    """

    def __init__(self, *shape: int) -> None:
        assert prod(shape) < 2**63
        self._shape, self._parts = shape, [np.empty((2, 0), np.int64)]
        """Each part has two rows: the numbers of cells, and their people."""
        self._singles = [np.empty(0, np.int64)]
        """The numbers of cells, once for each person."""
        self._unmerged = 0

    def add(self, *position: Array | int, people: Array | None = None) -> None:
        """Count one person, or `people`, at each position."""
        if not (n := np.broadcast(*position).size):
            return
        corner = [int(np.min(index)) for index in position]
        ends = [int(np.max(index)) + 1 for index in position]
        assert min(corner) >= 0 and np.less_equal(ends, self._shape).all()
        box = [end - start for start, end in zip(corner, ends, strict=True)]
        if prod(box) <= _CELLS_A_PERSON * n:
            # An axis on which all are alike adds nothing to the cells' numbers, and takes time.
            varying = [axis for axis, size in enumerate(box) if size > 1] or [0]
            inside = [np.broadcast_to(position[axis] - corner[axis], n) for axis in varying]
            counts = np.bincount(np.ravel_multi_index(inside, np.take(box, varying)), people)
            filled = np.flatnonzero(counts)
            position = tuple(map(np.add, np.unravel_index(filled, box), corner))
            people = counts[filled].astype(np.int64)
        keys = np.ravel_multi_index(position, self._shape)
        if people is None:
            self._singles.append(keys)
        else:
            self._parts.append(np.stack([keys, people]))
        self._unmerged += len(keys)
        if self._unmerged > max(_UNMERGED, self._parts[0].shape[1]):
            self._merge()

    def _merge(self) -> None:
        singles = np.stack(np.unique(np.concatenate(self._singles), return_counts=True))
        keys, people = np.concatenate([*self._parts, singles], axis=1)
        order = np.argsort(keys, kind="stable")  # which is quick where the parts are in order
        keys, people = keys[order], people[order]
        starts = np.flatnonzero(np.diff(keys, prepend=-1))
        self._parts = [np.stack([keys[starts], np.add.reduceat(people, starts)])]
        self._singles, self._unmerged = [np.empty(0, np.int64)], 0

    def cells(self) -> tuple[Array, ...]:
        """The filled cells in order: their position on each axis, and then their count."""
        self._merge()
        keys, counts = self._parts[0][:, self._parts[0][1] != 0]
        return *np.unravel_index(keys, self._shape), counts


def summed(*position: Array, people: Array) -> tuple[Array, ...]:
    """The distinct positions in order, and then the people at each, where there are any."""
    corner = [int(index.min()) if len(index) else 0 for index in position]
    inside = list(map(np.subtract, position, corner))
    counts = SparseCounts(*(int(index.max(initial=0)) + 1 for index in inside))
    counts.add(*inside, people=people)
    *inside, people = counts.cells()
    return *map(np.add, inside, corner), people
