"""Who was at risk when."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from kcorlib.base.arrays import Array

Z = 1.959963984540054
"""The normal quantile of a 95% interval."""


@dataclass(frozen=True, eq=False)
class FollowUp:
    """Each row is at risk on (entry, time], and ends in an event or in censoring.

    With no `entry`, everyone is at risk from the origin, time 0 included. `strata` holds codes.
    """

    time: Array
    event: Array
    entry: Array | None = None
    strata: Array | None = None

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Any) -> Self:
        columns = (self.time, self.event, self.entry, self.strata)
        return type(self)(*(None if c is None else c[rows] for c in columns))  # type: ignore[arg-type]

    @property
    def events(self) -> int:
        return int(self.event.sum())

    @property
    def start(self) -> Array:
        return np.zeros(len(self)) if self.entry is None else self.entry

    def pooled(self) -> Self:
        return replace(self, strata=None)

    def risk_table(self, group: Array) -> tuple[Array, Array, Array]:
        """Events and numbers at risk, shaped (groups, event times), and each time's stratum."""
        n = len(self)
        times = self.time if self.entry is None else np.append(self.time, self.entry)
        rank = np.unique(times, return_inverse=True)[1] + 1
        # Strata are laid end to end on one axis, so that a single search serves them all.
        width = int(rank.max()) + 1
        origin = np.zeros(n, np.int64) if self.strata is None else self.strata * np.int64(width)
        leave, enter = origin + rank[:n], origin + (0 if self.entry is None else rank[n:])
        at = np.unique(leave[self.event])
        events, at_risk = np.zeros((2, int(group.max()) + 1, len(at)))
        for g in range(len(events)):
            rows = group == g
            events[g] = np.bincount(at.searchsorted(leave[rows & self.event]), minlength=len(at))
            at_risk[g] = np.sort(enter[rows]).searchsorted(at)
            at_risk[g] -= np.sort(leave[rows]).searchsorted(at)
        return events, at_risk, at // width

    def split(self, cuts: Array) -> tuple[Self, Array, Array]:
        """Cut rows at the rising times `cuts`; returns the pieces, their rows and their periods.

        Period k is (cuts[k − 1], cuts[k]], as in R's survSplit.
        """
        entry = np.full(len(self), -1.0) if self.entry is None else self.entry
        first, last = np.searchsorted(cuts, entry, "right"), np.searchsorted(cuts, self.time)
        count = last - first + 1
        row = np.repeat(np.arange(len(self)), count)
        period = np.arange(len(row)) - (np.cumsum(count) - count - first)[row]
        edges = np.concatenate([[-np.inf], cuts, [np.inf]])
        pieces = type(self)(
            np.minimum(self.time[row], edges[period + 1]),
            self.event[row] & (period == last[row]),
            np.maximum(entry[row], edges[period]),
            None if self.strata is None else self.strata[row],
        )
        return pieces, row, period


def rounded(value: float, digits: int = 2) -> float:
    """To a few significant figures, for a cut point that should be no one person's own value."""
    return float(f"{value:.{digits}g}")


def round_step(span: float, most: int) -> float:
    """The least of 1, 2, 5, 10, … (or 0.5, 0.2, …) that covers `span` in `most` steps."""
    decade = 10.0 ** np.floor(np.log10(span / most))
    return next(rounded(m * decade) for m in (1, 2, 5, 10) if m * decade * most >= span)


def ratio_interval(log_ratio: Any, se: Any) -> tuple[Any, Any, Any]:
    """A ratio and its 95% Wald interval."""
    with np.errstate(over="ignore"):
        return np.exp(log_ratio), np.exp(log_ratio - Z * se), np.exp(log_ratio + Z * se)
