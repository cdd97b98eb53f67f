"""Weeks in which a group of people has no deaths, or hardly any, though many were to be expected.

What is expected comes from the group's own deaths in the year before and the year after. It is
lowered where everybody else's deaths fall too, so a season, the end of a wave or a tail that all
groups share is no silence. A group with few deaths expects few, and so can never draw an alarm.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array, divide
from kcorlib.base.weeks import parse_week, week_label
from kcorlib.base.words import listing
from kcorlib.readers.grid import Series
from kcorlib.readers.params import ReaderParams

FILE = "file"
WAITING = "waiting"
"""An optional event: the change in the people with a dose to come, who cannot have died yet."""
FEWEST_DEATHS = 15

_EVENTS = ("joined", "deaths", WAITING)
_YEAR, _QUARTER = 52, 13
_CHANCE = 1e-4
"""Of a false alarm among all the groups of one kind, were their rate as low as is tolerated."""
_TOLERATED = 0.5
_TOLERATED_EARLY = (0, 0, *[0.05] * 6)
"""Shares of the usual rate. Soon after enrollment, a real dip can be very deep."""
_TRICKLE = 1 / 3


@dataclass(frozen=True)
class Silence:
    enrollment: int
    who: dict[str, str]
    """The labels that the group shares. With none, it is everybody."""
    first: int
    last: int
    deaths: int
    expected: float
    at_end: bool
    """Whether the group's deaths never come back."""

    @property
    def words(self) -> str:
        labels = [v if name == FILE else f"{name} {v}" for name, v in self.who.items()]
        who = f"the people of {listing(labels)}" if labels else "all people"
        deaths = f"only {self.deaths:,}" if self.deaths else "no"
        weeks = f"from {week_label(self.first)} to" if self.first < self.last else "in"
        return (
            f"{who}, enrolled {week_label(self.enrollment)}, have {deaths} deaths {weeks} "
            f"{week_label(self.last)}, where about {float(f'{self.expected:.2g}'):,.0f} were to be "
            "expected."
        )


class _Sums:
    """Sums over any span of weeks, for each group and for everybody else."""

    def __init__(self, weekly: dict[str, Array], everybody: dict[str, Array]) -> None:
        self.n_weeks = weekly["deaths"].shape[1]
        tolerated = np.append(_TOLERATED_EARLY, np.full(self.n_weeks, _TOLERATED))[: self.n_weeks]
        arrays = {name: weekly[name] for name in ("deaths", "at_risk")}
        arrays |= {f"other_{name}": everybody[name] - weekly[name] for name in arrays}
        arrays["exposed"] = np.maximum(weekly["at_risk"] - weekly[WAITING], 0) * tolerated
        self._running = {k: np.pad(v.cumsum(axis=1), ((0, 0), (1, 0))) for k, v in arrays.items()}

    def over(self, group: Array, start: Array, stop: Array) -> dict[str, Array]:
        start, stop = np.clip(start, 0, self.n_weeks), np.clip(stop, 0, self.n_weeks)
        return {name: v[group, stop] - v[group, start] for name, v in self._running.items()}

    def spans(self, group: Array, start: Array, stop: Array) -> tuple[Array, Array, Array, Array]:
        """The deaths in and around each span, and its person-time against that around it.

        The person-time is given whole, and weighted by the rate that is tolerated.
        """
        inside, wider = self.over(group, start, stop), self.over(group, start - _YEAR, stop + _YEAR)
        near = {name: wider[name] - inside[name] for name in inside}
        rates = [divide(part["other_deaths"], part["other_at_risk"]) for part in (inside, near)]
        scale = np.nan_to_num(divide(np.fmin(divide(*rates), 1), near["at_risk"]))
        return (
            inside["deaths"],
            near["deaths"],
            scale * inside["at_risk"],
            scale * inside["exposed"],
        )


def _groupings(labels: pd.DataFrame) -> list[list[str]]:
    """The sets of labels to sum by, from the coarsest: nothing, each label, and all of them."""
    varied = [name for name in labels if labels[name].nunique() > 1]
    cohort = [name for name in varied if name in ("birth year", "stratum", "dose")]
    sets = [(), *((name,) for name in varied), tuple(cohort), tuple(varied)]
    return [list(names) for names in dict.fromkeys(sets)]


def _weekly(cell: Array, events: dict[str, Array], n_groups: int, n_weeks: int) -> dict[str, Array]:
    """Deaths and people, shaped (groups, weeks)."""
    sums = {
        name: np.bincount(cell, values, n_groups * n_weeks).reshape(-1, n_weeks)
        for name, values in events.items()
    }
    joined, deaths = sums["joined"], sums["deaths"]
    at_risk = (joined - deaths).cumsum(axis=1) + deaths
    return {
        "deaths": deaths,
        "at_risk": at_risk,
        WAITING: sums.get(WAITING, 0 * deaths).cumsum(axis=1),
    }


def _surprise(inside: Array, near: Array, odds: Array) -> Array:
    """Minus the log of Chernoff's bound on the chance of so few deaths within a span.

    Given the deaths in and around the span, each falls within it with these `odds`.
    """
    total = inside + near
    with np.errstate(all="ignore"):
        terms = [
            np.where(n > 0, n * np.log(n * (1 + odds) / (total * weight)), 0)
            for n, weight in ((inside, odds), (near, 1))
        ]
    return np.where(inside < near * odds, terms[0] + terms[1], 0)


def _clearest(sums: _Sums, deaths: Array, trickles: bool) -> Iterator[tuple[int, int, int]]:
    """As (group, start, stop), the runs of weeks with no deaths, and any tails with very few."""
    beyond_chance = np.log(deaths.size / _CHANCE)
    group, edge = np.nonzero(np.diff(deaths == 0, axis=1, prepend=False, append=False))
    runs = group[::2], edge[::2], edge[1::2]
    inside, near, _, exposed = sums.spans(*runs)
    silent = _surprise(inside, near, exposed) > beyond_chance
    yield from np.transpose(runs)[silent].tolist()
    if trickles and sums.n_weeks > _QUARTER:
        group, start = np.mgrid[: len(deaths), _QUARTER : sums.n_weeks]
        inside, near, time, _ = sums.spans(group, start, 0 * start + sums.n_weeks)
        surprise = _surprise(inside, near, _TRICKLE * time)
        thin = np.flatnonzero(surprise.max(axis=1) > beyond_chance)
        for i in np.setdiff1d(thin, runs[0][silent]).tolist():
            yield i, _QUARTER + int(surprise[i].argmax()), sums.n_weeks


def _of_enrollment(series: Series, enrollment: int, last: int) -> Iterator[Silence]:
    own = (series.labels.enrollment == enrollment).to_numpy()
    rows = own[series.group] & (series.week <= last)
    # Weeks after everybody's last death are an incomplete tail, which is only warned of.
    n_weeks = int(series.week.max(where=rows & (series.events["deaths"] > 0), initial=0))
    n_weeks += 1 - enrollment
    if n_weeks < 2:
        return
    rows &= series.week < enrollment + n_weeks
    events = {name: values[rows] for name, values in series.events.items() if name in _EVENTS}
    t, member = series.week[rows] - enrollment, (np.cumsum(own) - 1)[series.group[rows]]
    labels = series.labels[own].drop(columns="enrollment")
    everybody = _weekly(t, events, 1, n_weeks)
    for names in _groupings(labels):
        code = labels.groupby(names or np.zeros(len(labels))).ngroup().to_numpy()
        large = np.flatnonzero(np.bincount(code[member], events["deaths"]) >= FEWEST_DEATHS)
        if not len(large):
            continue
        # The groups that are too small to judge share one further row.
        row = np.full(code.max() + 1, len(large))
        row[large] = np.arange(len(large))
        weekly = _weekly(row[code[member]] * n_weeks + t, events, len(large) + 1, n_weeks)
        weekly = {name: values[:-1] for name, values in weekly.items()}
        sums = _Sums(weekly, everybody)
        # A dose whose deaths fall may be a finding, so there only a full stop is a fault.
        trickles = len(names) == 1 and names != ["dose"]
        for i, start, stop in _clearest(sums, weekly["deaths"], trickles):
            inside, near, time, _ = sums.spans(*np.array([[i], [start], [stop]]))
            expected, later = float(near[0] * time[0]), weekly["deaths"][i, stop:].sum()
            at_end = later <= 0.05 * weekly["deaths"][i].sum()
            if names or not at_end:
                who = labels[names].iloc[int((code == large[i]).argmax())].to_dict()
                weeks = enrollment + start, enrollment + stop - 1
                yield Silence(enrollment, who, *weeks, int(inside[0]), expected, at_end)


def silences(series: Series, params: ReaderParams) -> list[Silence]:
    """Every silence within the chosen enrollments and `follow_up_end`, the largest first."""
    chosen = set(map(parse_week, params.enrollments or ())) or set(series.ends)
    found = [
        silence
        for enrollment, last in sorted(series.ends.items())
        if enrollment in chosen
        for silence in _of_enrollment(series, enrollment, min(last, params.last_week or last))
    ]
    return sorted(found, key=lambda silence: silence.deaths - silence.expected)
