"""Missing denominators: cohorts whose survivors are not in the data, which holds only the dead.

That all die is no fault in itself: the very old do, and so do a hospice's patients. Their deaths
thin out as they do. In a list of the dead, deaths go on at their pace until nobody is left, so the
death rate soars towards the end. Where a date stands for "alive", the living die in one week.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.weeks import WEEKS_PER_YEAR, monday, week_label
from kcorlib.readers.checks.missing_deaths import chosen_enrollments, surprise, weekly_sums
from kcorlib.readers.grid import CohortKey, Series
from kcorlib.readers.row_account import Findings

_FEW_DEATHS = 20
_ONE_WEEK_SHARE, _ONE_WEEK_FACTOR, _NEAR_WEEKS = 0.1, 8, 4
"""A week is a fault if it takes this share of a cohort, at this multiple of the rate near it."""
_NEARLY_ALL = 0.9
_LATE_DEATHS = ((0.6, 1.0), (0.8, 0.97), (0.9, 0.99), (0.95, 1.0))
"""Shares of all deaths between which the rate is compared with the rate before. In a list of the
dead it is 4 to 20 times as high. A wave can hide that in the long spans, and a few stragglers in
those that run to the end."""
_STEEPEST_RISE, _HONEST_RISE, _CHANCE = 2.5, 1.6, 0.01
"""A rise is a fault if it is this steep, and chance cannot bring a wave's honest rise up to it."""
_AGEING = 0.11
"""The yearly rise in the log of an adult's death rate."""
_HIGHEST_RATE_AT_70, _HIGHEST_RATE = 0.06, 2.0
"""Yearly death rates that are about three times those of a whole population."""
_UNKNOWN_AGE = 70


def _one_week(deaths: Array, at_risk: Array) -> Array:
    """For each cohort, the first week in which much of it dies and few die nearby, or -1."""
    found = np.full(len(deaths), -1)
    large = (deaths >= _FEW_DEATHS) & (deaths >= _ONE_WEEK_SHARE * at_risk[:, :1])
    for i, t in np.argwhere(large)[::-1]:
        near = slice(max(t - _NEAR_WEEKS, 0), t + _NEAR_WEEKS + 1)
        died, lived = deaths[i, near].sum() - deaths[i, t], at_risk[i, near].sum() - at_risk[i, t]
        if lived and deaths[i, t] >= _ONE_WEEK_FACTOR * (died + 1) / lived * at_risk[i, t]:
            found[i] = t
    return found


def _fewest_survivors(people: Array, ages: Array, n_weeks: int) -> Array:
    """How many of each cohort would outlive the follow-up if they were as frail as is credible."""
    age = ages[:, None] + np.arange(n_weeks) / WEEKS_PER_YEAR
    rate = np.minimum(
        _HIGHEST_RATE_AT_70 * np.exp(_AGEING * np.minimum(age - 70, 99)), _HIGHEST_RATE
    )
    return people * np.exp(-rate.sum(axis=1) / WEEKS_PER_YEAR)


def _soars(deaths: Array, at_risk: Array, chance: float) -> bool:
    """Whether a cohort's last deaths come at a far higher rate than ageing or `chance` allows."""
    # Within a week, deaths are taken to be spread evenly.
    died, lived = (np.append(0, np.cumsum(v)) for v in (deaths, at_risk - deaths / 2))
    for shares in _LATE_DEATHS:
        edges = np.array(shares) * died[-1]
        before = np.searchsorted(died, edges) - 1
        weeks = before + (edges - died[before]) / deaths[before]
        early, late = np.diff(edges, prepend=0)
        early_time, late_time = np.diff(np.interp(weeks, np.arange(len(died)), lived), prepend=0)
        ageing = np.exp(_AGEING * (weeks[1] - weeks[0] / 2) / WEEKS_PER_YEAR)
        odds = early_time / late_time / ageing
        beyond_chance = surprise(early, late, odds / _HONEST_RISE) > -np.log(chance)
        if beyond_chance and late * odds >= _STEEPEST_RISE * early:
            return True
    return False


def _pools(cohorts: pd.DataFrame) -> Iterator[tuple[str, Array, int]]:
    """Everybody, each dose and each cohort: in words, as positions, and the number like it."""
    yield "", np.arange(len(cohorts)), 1
    doses = cohorts.groupby("dose").indices
    for dose, rows in doses.items():
        yield f" at dose {dose}", rows, len(doses)
    for i, (stratum, dose) in enumerate(zip(cohorts.stratum, cohorts.dose, strict=True)):
        yield f" at dose {dose} of stratum {stratum}", np.array([i]), len(cohorts)


def _problem(series: Series, keys: pd.DataFrame, enrollment: int, last: int) -> str | None:
    """What shows that one enrollment has lost its living. Follow-up ends with the week `last`."""
    own = (keys.enrollment == enrollment).to_numpy()
    rows = np.flatnonzero(own[series.group])
    # Deaths after `last` count here, since an early end of follow-up brings no survivors back.
    end = series.week[rows].max(where=series.events["deaths"][rows] > 0, initial=enrollment)
    n_weeks, rows = int(end) - enrollment + 1, rows[series.week[rows] <= end]
    by_cohort = keys[own].groupby(["stratum", "dose"], as_index=False)
    cohorts, cohort = by_cohort.birth_year.first(), np.zeros(len(keys), int)
    cohort[own] = by_cohort.ngroup()
    cell = cohort[series.group[rows]] * n_weeks + series.week[rows] - enrollment
    events = {name: series.events[name][rows] for name in ("joined", "deaths")}
    weekly = weekly_sums(cell, events, len(cohorts), n_weeks)
    deaths, at_risk = weekly["deaths"], weekly["at_risk"]
    people, died = at_risk[:, 0], deaths.sum(axis=1)

    enrolled, at_once = f"enrolled {week_label(enrollment)}", _one_week(deaths, at_risk)
    for i in np.flatnonzero((at_once >= 0) & (enrollment + at_once <= last))[:1]:
        return (
            f"of the {people[i]:,.0f} people {enrolled} at dose {cohorts.dose[i]} of stratum "
            f"{cohorts.stratum[i]}, {deaths[i, at_once[i]]:,.0f} die in the one week "
            f"{week_label(enrollment + at_once[i])}."
        )
    # Those who "die" at once after the follow-up has ended are rightly counted as alive.
    died -= np.where(at_once >= 0, deaths[np.arange(len(deaths)), at_once], 0)
    years = cohorts.birth_year.to_numpy()
    ages = np.where(years >= 0, monday(enrollment).year - years, _UNKNOWN_AGE)
    fewest = _fewest_survivors(people, ages, n_weeks)
    for who, pool, n_alike in _pools(cohorts):
        n, dead = people[pool].sum(), died[pool].sum()
        if dead < max(_FEW_DEATHS, _NEARLY_ALL * n) or fewest[pool].sum() < 2 * (n - dead) + 10:
            continue
        if _soars(deaths[pool].sum(axis=0), at_risk[pool].sum(axis=0), _CHANCE / n_alike):
            return (
                f"of the {n:,.0f} people {enrolled}{who}, {dead:,.0f} die by {week_label(end)}, "
                "at a rate that soars as in a list of the dead. Their age cannot explain it."
            )
    return None


def check_denominators(series: Series, cohorts: Sequence[CohortKey], findings: Findings) -> bool:
    """Report a fault if the living are missing or are counted as dead, and say whether they are.

    `cohorts` has a key for each group of `series`.
    """
    if series.events["deaths"].sum() < _FEW_DEATHS:
        return False
    keys = pd.DataFrame(cohorts)
    for enrollment, last in chosen_enrollments(series, findings.params).items():
        if problem := _problem(series, keys, enrollment, last):
            findings.fault(
                "lost_denominator",
                findings.name,
                f"there is no sound denominator: {problem}",
                "A death rate needs the living too, so add them if they are missing. If the "
                "column of deaths is everybody's last date, name the `status` under `columns` and "
                "give its `dead_values`. If one date stands for being alive, list it under "
                "`empty_values`.",
            )
            return True
    return False
