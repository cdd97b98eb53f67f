"""Whether the quiet window is quiet: the weeks in which everybody's deaths were not as usual.

The window is the user's to fix in advance, so nothing here changes it.
"""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array, divide
from kcorlib.base.rounding import rounding_variance
from kcorlib.base.weeks import parse_week, parse_windows, runs_of_weeks, windows_label
from kcorlib.cohorts.strata import Stratum, by_enrollment
from kcorlib.methods.base import MIN_WEEKS
from kcorlib.trust.causes import marked_deaths
from kcorlib.trust.checks import FEWEST_DEATHS
from kcorlib.trust.population import SEASON_WEEKS, course_terms, fit_usual_rate
from kcorlib.trust.raised_runs import MATTERS, highest_run, is_loud

COLUMNS = ["week", "deaths", "expected", "in_window", "loud"]

# tests/validation/waves.py measures how often these find a wave, and how often a season alone
# sets them off.
_REFITS = 5
_LEFT_OUT_OF_FIT = 2.5
"""Standard deviations above the course, from which a week is left out of the next fit."""
_CLEARLY_ABOVE = 4
"""Standard deviations above the course, from which a week may be loud."""
_CLEAR_SHARE = 0.05
"""The share of a week's deaths by which a marked cause must exceed its usual share."""
_SHORTEST_PIECE = 3


def _three_weeks(values: Array) -> Array:
    return np.convolve(values, np.ones(3))[1:-1]


def _quarter(values: Array) -> Array:
    return np.convolve(values, np.ones(13))[6:-6]


def _height(deaths: Array, expected: Array) -> Array:
    """How far each three weeks' deaths stand above those expected, in standard deviations.

    A wave lies above the course, so the spread is measured on the weeks below it. It is never
    less than chance would give.
    """
    excess = 2 * (np.sqrt(_three_weeks(deaths)) - np.sqrt(_three_weeks(expected)))
    return excess / np.sqrt(max(np.mean(excess[excess <= 0] ** 2) if excess.min() <= 0 else 1, 1))


def _cause_stands_out(deaths: Array, marked: Array, step: int, totals: int) -> Array:
    """Weeks in which the marked share of deaths is clearly above that of the calmer half."""
    share = np.nan_to_num(divide(_three_weeks(marked), _three_weeks(deaths)))
    lasting = share
    if step:  # The calmer half would be the weeks between two steps, whose share is 0.
        lasting = _quarter(marked) / np.maximum(_quarter(deaths), 1)
    calmer = lasting <= np.median(lasting)
    usual = marked[calmer].sum() / max(deaths[calmer].sum(), 1)
    by_rounding = step + np.sqrt(rounding_variance(step, totals))
    surely_marked = np.maximum(_three_weeks(marked) - by_rounding, 0)
    excess = 2 * (np.sqrt(surely_marked) - np.sqrt(usual * _three_weeks(deaths)))
    return (share > usual + _CLEAR_SHARE) & (excess > _CLEARLY_ABOVE)


def _low_course(deaths: Array, at_risk: Array, weeks: Array) -> Array:
    """The trend and season that a quarter of `weeks` lie below.

    Two or three years are few, and a plain fit would take one large wave for the season.
    """
    from statsmodels.regression.quantile_regression import QuantReg
    from statsmodels.tools.sm_exceptions import ModelWarning

    terms, log_rate = course_terms(np.arange(len(deaths))), np.log((deaths + 0.5) / at_risk)
    with warnings.catch_warnings(action="ignore", category=ModelWarning), np.errstate(all="ignore"):
        fit = QuantReg(log_rate[weeks], terms[weeks]).fit(0.25, p_tol=1e-3)  # it is only a start
    return at_risk * np.exp(terms @ fit.params)


def _course(deaths: Array, at_risk: Array, weeks: Array) -> Array | None:
    """The deaths expected in every week from a fit to `weeks`, if those can be fitted."""
    if deaths[weeks].sum() < FEWEST_DEATHS:
        return None
    usual, t = fit_usual_rate(deaths, at_risk, weeks), np.arange(len(deaths))
    return None if usual is None else at_risk * usual.trend(t) * usual.season(t)


def _with_raised_runs(
    deaths: Array, at_risk: Array, expected: Array, loud: Array
) -> tuple[Array, Array]:
    """Add the runs that are loud as a whole, the highest first, and fit the course without them."""
    course = _course(deaths, at_risk, ~loud)
    while course is not None:
        run, score = highest_run(deaths, course, ~loud)
        others = ~loud & ~run
        course = _course(deaths, at_risk, others)
        if course is None or not is_loud(run, score, deaths, course, others):
            break
        expected, loud = course, loud | run
    return expected, loud


def loud_weeks(
    deaths: Array, marked: Array, at_risk: Array, step: int = 0, totals: int = 1
) -> tuple[Array, Array]:
    """The deaths expected in each week, and whether it is loud. All arrays are shaped (weeks,).

    The usual course starts low. It is then fitted again and again, each time without the weeks
    that stand above the last fit, so that a wave does not pull it up. Where it cannot be fitted,
    it is NaN. `step` is that of any rounding, and `totals` rounded running totals make up `marked`.
    """
    by_cause = _cause_stands_out(deaths, marked, step, totals)
    if (~by_cause).sum() < SEASON_WEEKS or deaths[~by_cause].sum() < FEWEST_DEATHS:
        return np.full(len(deaths), np.nan), by_cause
    expected = _low_course(deaths, at_risk, ~by_cause)
    for _ in range(_REFITS):
        calm = ~by_cause & (_height(deaths, expected) < _LEFT_OUT_OF_FIT)
        if (course := _course(deaths, at_risk, calm)) is None:
            return np.full(len(deaths), np.nan), by_cause
        expected = course
    # A run of raised weeks is loud as a whole, if it clearly stands out anywhere.
    raised = deaths > MATTERS * expected
    run = np.cumsum(~raised)
    clear = raised & (_height(deaths, expected) > _CLEARLY_ABOVE)
    loud = by_cause | (raised & np.isin(run, run[clear]))
    return _with_raised_runs(deaths, at_risk, expected, loud)


def everybody(strata: Sequence[Stratum], tails: Mapping[int, int]) -> list[pd.DataFrame]:
    """Each enrollment's `deaths`, `marked`, `at_risk` and `in_window`, indexed by week.

    Weeks from an enrollment's entry in `tails` on, whose deaths are incomplete, are left out. So
    is an enrollment whose weeks the earlier ones all have.
    """
    tables: list[pd.DataFrame] = []
    for enrollment, parts in by_enrollment(strata).items():
        counts = {c: np.sum([p.counts[c] for p in parts], axis=(0, 1)) for c in parts[0].counts}
        design = parts[0].design
        weeks = pd.DataFrame(
            {
                "deaths": counts["deaths"],
                "marked": marked_deaths(counts),
                "at_risk": counts["at_risk"],
                "in_window": design.within(parse_windows(design.params.quiet_window)),
            },
            index=pd.Index(design.weeks, name="week"),
        )
        weeks = weeks[(weeks.at_risk > 0) & (enrollment + design.t < tails.get(enrollment, np.inf))]
        if not weeks.index.isin([week for known in tables for week in known.index]).all():
            tables.append(weeks)
    return tables


def _marked_totals(parts: Sequence[Stratum]) -> int:
    """How many series of marked deaths, one for each stratum, cohort and cause, have any."""
    return sum(part.counts[cause].any(axis=1).sum() for part in parts for cause in part.causes)


def quiet_weeks(strata: Sequence[Stratum], tails: Mapping[int, int]) -> pd.DataFrame:
    """The table `quiet_weeks`. Each week is judged in the first enrollment that has it."""
    parts, step = [], strata[0].design.params.round_counts or 0
    totals = max(map(_marked_totals, by_enrollment(strata).values()))
    for weeks in everybody(strata, tails):
        deaths, marked, at_risk = weeks[["deaths", "marked", "at_risk"]].to_numpy().T
        expected, loud = loud_weeks(deaths, marked, at_risk, step, totals)
        parts.append(weeks.assign(expected=expected, loud=loud).reset_index())
    if not parts:
        return pd.DataFrame(columns=COLUMNS).astype({"in_window": bool, "loud": bool})
    return pd.concat(parts).drop_duplicates("week", ignore_index=True)[COLUMNS]


def window_without_loud_weeks(table: pd.DataFrame) -> str | None:
    """The quiet window without its loud weeks. None if it has none, or if too little is left."""
    if not (table.in_window & table.loud).any():
        return None
    runs = runs_of_weeks(table.week[table.in_window & ~table.loud].map(parse_week))
    runs = [(first, last) for first, last in runs if last - first + 1 >= _SHORTEST_PIECE]
    weeks_left = sum(last - first + 1 for first, last in runs)
    return windows_label(runs) if weeks_left >= MIN_WEEKS else None
