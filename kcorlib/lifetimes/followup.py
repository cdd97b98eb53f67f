"""Who was at risk when."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from kcorlib.base.arrays import Array, Z

"""The normal quantile of a 95% interval."""

ORIGIN = -1e-300
"""An entry that puts a row at risk at time 0 itself."""
FEWEST_SHOWN = 5
"""What is true of fewer people than this could pick one of them out."""


@dataclass(frozen=True, eq=False)
class FollowUp:
    """Each row is at risk on (entry, time], and ends in an event or in censoring.

    With no `entry`, everyone is at risk from the origin, time 0 included. `strata` holds codes.
    """

    time: Array
    event: Array
    entry: Array | None = None
    strata: Array | None = None
    weight: Array | None = None
    cluster: Array | None = None
    """Codes of the independent units. Where they are given, variances are robust."""
    person: Array | None = None
    """Codes of the people, where one's follow-up may be cut into several rows."""
    sampled: bool = False
    """Whether `weight` holds sampling weights, and not frequencies."""

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Any) -> Self:
        columns = {name: c for name, c in vars(self).items() if isinstance(c, np.ndarray)}
        return replace(self, **{name: column[rows] for name, column in columns.items()})

    @property
    def robust(self) -> bool:
        return self.cluster is not None

    @property
    def weights(self) -> Array:
        """Each row's weight, which is 1 where there are none."""
        return np.ones(len(self), int) if self.weight is None else self.weight

    @property
    def heads(self) -> Array:
        """The number of people who were observed in each row."""
        return np.ones(len(self), int) if self.sampled else self.weights

    @property
    def events(self) -> int:
        return int(np.ceil(self.heads[self.event].sum()))

    @property
    def start(self) -> Array:
        if self.entry is None:
            return np.zeros(len(self))
        return np.where(self.entry == ORIGIN, 0, self.entry)

    @property
    def last_rows(self) -> Array:
        """Which rows end a person's follow-up. The earlier ones only seem to be censored."""
        if self.person is None:
            return np.ones(len(self), bool)
        latest = np.full(self.person.max() + 1, -np.inf)
        np.maximum.at(latest, self.person, self.time)
        return self.time == latest[self.person]

    @property
    def first_rows(self) -> Array:
        """Which rows begin a person's follow-up."""
        return replace(self, time=-self.time).last_rows

    @property
    def people(self) -> float:
        """How many were observed, however many rows each has."""
        return float(self.heads[self.last_rows].sum())

    def at_risk(self, times: ArrayLike) -> Array:
        """The weight of the rows that are at risk at each of `times`."""

        def before(ends: Array) -> Array:
            order = np.argsort(ends)
            return np.append(0, self.weights[order].cumsum())[ends[order].searchsorted(times)]

        entry = np.full(len(self), ORIGIN) if self.entry is None else self.entry
        count = before(entry) - before(self.time)
        return (
            count if self.weight is None else np.where(count > 1e-12 * self.weight.sum(), count, 0)
        )

    def pooled(self) -> Self:
        return replace(self, strata=None)

    def in_stratum(self, code: int) -> Self:
        return self if self.strata is None else self[self.strata == code]

    def risk_table(self, group: Array, groups: int = 0) -> tuple[Array, Array, Array]:
        """Events and numbers at risk, shaped (groups, event times), and each time's stratum."""
        n = len(self)
        times = self.time if self.entry is None else np.append(self.time, self.entry)
        rank = np.unique(times, return_inverse=True)[1] + 1
        # Strata are laid end to end on one axis, so that a single search serves them all.
        width = int(rank.max()) + 1
        origin = np.zeros(n, np.int64) if self.strata is None else self.strata * np.int64(width)
        leave, enter = origin + rank[:n], origin + (0 if self.entry is None else rank[n:])
        at = np.unique(leave[self.event])
        keyed = FollowUp(leave, self.event, enter, weight=self.weight)
        events, at_risk = np.zeros((2, groups or int(group.max()) + 1, len(at)))
        for g in range(len(events)):
            own = keyed[group == g]
            hit = own[own.event]
            events[g] = np.bincount(at.searchsorted(hit.time), hit.weight, len(at))
            at_risk[g] = own.at_risk(at)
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
        pieces = replace(
            self[row],
            time=np.minimum(self.time[row], edges[period + 1]),
            event=self.event[row] & (period == last[row]),
            entry=np.maximum(entry[row], edges[period]),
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
