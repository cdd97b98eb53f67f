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
from kcorlib.readers.grid import UNKNOWN_SEX, Series
from kcorlib.readers.params import ReaderParams
from kcorlib.readers.source import FILE

WAITING = "waiting"
"""An optional event: the change in the people with a dose to come, who cannot have died yet."""
FEWEST_DEATHS = 15

_COHORT = ("birth year", "stratum", "dose")
_EVENTS = ("joined", "deaths", WAITING)
_YEAR, _QUARTER = 52, 13
_CHANCE = 1e-4
"""Of a false alarm among all the groups of one kind, were their rate as low as is tolerated."""
_TOLERATED = 0.5
_TOLERATED_EARLY = (0, 0, *[0.05] * 6)
"""Shares of the usual rate. Soon after enrollment, a real dip can be very deep."""
_TRICKLE = 1 / 3
_MANY_DEATHS = 50

_Totals = dict[str, Array]
_Span = tuple[int, int, int, float]
"""A group, its first week and the one after its last, and the deaths expected in them."""


def people_of(labels: dict[str, str]) -> str:
    if not labels.get("dose", "0")[:1].isdecimal():  # the exposure may be no vaccine
        labels = {"cohort" if name == "dose" else name: value for name, value in labels.items()}
    words = [value if name == FILE else f"{name} {value}" for name, value in labels.items()]
    return f"the people of {listing(words)}" if words else "all people"


def about(expected: float) -> str:
    return f"about {float(f'{expected:.2g}'):,.0f}"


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
        deaths = f"only {self.deaths:,}" if self.deaths else "no"
        weeks = f"from {week_label(self.first)} to" if self.first < self.last else "in"
        return (
            f"{people_of(self.who)}, enrolled {week_label(self.enrollment)}, have {deaths} deaths "
            f"{weeks} {week_label(self.last)}, where {about(self.expected)} were to be expected."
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

    def over(self, group: Array, start: Array, stop: Array) -> _Totals:
        start, stop = np.clip(start, 0, self.n_weeks), np.clip(stop, 0, self.n_weeks)
        return {name: v[group, stop] - v[group, start] for name, v in self._running.items()}

    def around(self, group: Array, start: Array, stop: Array) -> tuple[_Totals, _Totals]:
        """The sums within each span, and in the year on either side of it."""
        inside, wider = self.over(group, start, stop), self.over(group, start - _YEAR, stop + _YEAR)
        return inside, {name: wider[name] - inside[name] for name in inside}


def _odds(inside: _Totals, near: _Totals, time: str = "at_risk") -> Array:
    """That a death falls within a span and not near it, if the group's rate falls as others' do."""
    rates = [divide(part["other_deaths"], part["other_at_risk"]) for part in (inside, near)]
    return np.nan_to_num(divide(np.fmin(divide(*rates), 1) * inside[time], near["at_risk"]))


def _groupings(labels: pd.DataFrame) -> Iterator[tuple[list[str], Array]]:
    """Sets of labels to sum by, and each row's group: no label, each one, the cohort's, and all."""
    codes = {name: pd.factorize(labels[name])[0] for name in labels}
    varied = [name for name in labels if codes[name].any()]
    cohort = [name for name in varied if name in _COHORT]
    for names in dict.fromkeys([(), *((name,) for name in varied), tuple(cohort), tuple(varied)]):
        code = np.zeros(len(labels), int)
        for name in names:
            code = np.unique(code * len(labels) + codes[name], return_inverse=True)[1]
        yield list(names), code


def weekly_sums(
    cell: Array, events: dict[str, Array], n_groups: int, n_weeks: int
) -> dict[str, Array]:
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


def surprise(inside: Array, near: Array, odds: Array) -> Array:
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


def _stops(sums: _Sums, deaths: Array) -> Iterator[_Span]:
    """The runs of weeks with no deaths that are beyond chance."""
    group, edge = np.nonzero(np.diff(deaths == 0, axis=1, prepend=False, append=False))
    group, start, stop = group[::2], edge[::2], edge[1::2]
    inside, near = sums.around(group, start, stop)
    beyond_chance = surprise(inside["deaths"], near["deaths"], _odds(inside, near, "exposed"))
    expected = near["deaths"] * _odds(inside, near)
    for i in np.flatnonzero(beyond_chance > np.log(deaths.size / _CHANCE)):
        yield group[i], start[i], stop[i], expected[i]


def _trickles(sums: _Sums, deaths: Array) -> Iterator[_Span]:
    """The tails that are far below each of the two quarters before, while others' deaths go on."""
    if sums.n_weeks <= 2 * _QUARTER:
        return
    group, start = np.mgrid[: len(deaths), 2 * _QUARTER : sums.n_weeks]
    inside, surprises, expected = sums.over(group, start, start + sums.n_weeks), [], []
    for stop in (start, start - _QUARTER):
        near = sums.over(group, stop - _QUARTER, stop)
        compared = np.minimum(inside["other_deaths"], near["other_deaths"]) >= FEWEST_DEATHS
        odds = np.where(compared, _odds(inside, near), 0)
        surprises.append(surprise(inside["deaths"], near["deaths"], _TRICKLE * odds))
        expected.append(near["deaths"] * odds)
    clear = np.minimum(*surprises) > np.log(deaths.size / _CHANCE)
    for i in np.flatnonzero(clear.any(axis=1)).tolist():
        at = np.argmax(surprises[0][i] * clear[i])
        yield i, start[i, at], sums.n_weeks, np.minimum(*expected)[i, at]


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
    labels = series.labels[own]
    everybody = weekly_sums(t, events, 1, n_weeks)
    for names, code in _groupings(labels):
        large = np.flatnonzero(np.bincount(code[member], events["deaths"]) >= FEWEST_DEATHS)
        if not len(large):
            continue
        # The groups that are too small to judge share one further row.
        row = np.full(code.max() + 1, len(large))
        row[large] = np.arange(len(large))
        weekly = weekly_sums(row[code[member]] * n_weeks + t, events, len(large) + 1, n_weeks)
        weekly = {name: values[:-1] for name, values in weekly.items()}
        sums = _Sums(weekly, everybody)
        spans = list(_stops(sums, weekly["deaths"]))
        # A dose whose deaths fall may be a finding, so there only a full stop is a fault.
        if len(names) == 1 and names != ["dose"]:
            spans += _trickles(sums, weekly["deaths"])
        for i, start, stop, expected in spans:
            deaths = weekly["deaths"][i]
            at_end = deaths[stop:].sum() <= 0.05 * deaths.sum()
            if names or not at_end:
                who = labels[names].iloc[int((code == large[i]).argmax())].to_dict()
                found = int(deaths[start:stop].sum())
                weeks = enrollment + int(start), enrollment + int(stop) - 1
                yield Silence(enrollment, who, *weeks, found, expected, at_end)


def without_deaths(series: Series) -> Iterator[tuple[str, float]]:
    """Each file, region or sex that has no deaths at all, where others' lead one to expect many."""
    labels, n = series.labels, len(series.labels)
    deaths = np.bincount(series.group, series.events["deaths"], n)
    people = np.bincount(series.group, np.maximum(series.events["joined"], 0), n)
    alike = ["enrollment", *(name for name in labels if name in _COHORT)]
    for name in labels.columns.difference(alike):
        code, values = pd.factorize(labels[name])
        if not (silent := (np.bincount(code, deaths) == 0)[code]).any():
            continue
        cohort = labels.groupby(alike).ngroup().to_numpy()
        risk = divide(np.bincount(cohort, deaths), np.bincount(cohort, people * ~silent))
        expected = np.bincount(code, np.nan_to_num(risk)[cohort] * people * silent)
        for i in np.flatnonzero((expected >= _MANY_DEATHS) & (values != UNKNOWN_SEX)):
            yield people_of({name: values[i]}), expected[i]


def chosen_enrollments(series: Series, params: ReaderParams) -> dict[int, int]:
    """The enrollments that the analysis uses, in order, each with its last week of follow-up."""
    chosen = set(map(parse_week, params.enrollments or ())) or set(series.ends)
    return {
        enrollment: min(last, params.last_week or last)
        for enrollment, last in sorted(series.ends.items())
        if enrollment in chosen
    }


def silences(series: Series, params: ReaderParams) -> list[Silence]:
    """Every silence within the chosen enrollments and `follow_up_end`, the one to report first."""
    found = [
        silence
        for enrollment, last in chosen_enrollments(series, params).items()
        for silence in _of_enrollment(series, enrollment, last)
    ]
    if not found:
        return []
    worst = max(found, key=lambda silence: (not silence.deaths, silence.expected))

    def merit(silence: Silence) -> tuple[bool, int, int]:
        """The widest group that holds the worst, and its earliest silence.

        A trickle's start is the less certain, so it leads only if it is well before a full stop.
        """
        holds = silence.who.items() <= worst.who.items() and bool(silence.who) == bool(worst.who)
        related = holds and silence.enrollment == worst.enrollment
        return not related, len(silence.who), silence.first + (4 if silence.deaths else 0)

    return sorted(found, key=merit)
