"""What counts reveal about their own gaps. Worked out on every run, since the windows change."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.rounding import nearest, rounding_variance
from kcorlib.base.weeks import parse_windows, week_label
from kcorlib.base.words import counted, listing
from kcorlib.cohorts.params import Params
from kcorlib.cohorts.strata import followed
from kcorlib.readers.source import KEYS, Source

SHORTFALL = 0.7
"""Deaths are incomplete where they stay below this share of the usual rate."""
QUARTER = 13
_MONTH = 4
_LEAST_Z = 4
_DRIFT = 0.9
"""The share of the usual rate that a falling hazard alone could bring a quarter down to."""


class _Running:
    """Deaths and person-weeks over any span of weeks."""

    def __init__(self, deaths: Array, at_risk: Array) -> None:
        self.n_weeks = len(deaths)
        self._died = np.append(0, np.cumsum(deaths, dtype=float))
        self._lived = np.append(0, np.cumsum(at_risk, dtype=float))

    def over(self, start: int, stop: int) -> tuple[float, float]:
        stop = min(stop, self.n_weeks)
        return self._died[stop] - self._died[start], self._lived[stop] - self._lived[start]

    def usual_rate(self, start: int) -> tuple[float, float]:
        """The lowest death rate of up to four quarters before `start`, and its deaths."""
        ends = range(start, QUARTER - 1, -QUARTER)[:4]
        quarters = [self.over(end - QUARTER, end) for end in ends]
        return min((died / max(lived, 1), died) for died, lived in quarters)

    def is_level(self, stop: int) -> bool:
        """Whether the months before `stop` have death rates within a factor of 1.5."""
        months = [self.over(end - _MONTH, end) for end in range(stop, _MONTH - 1, -_MONTH)]
        rates = [died / max(lived, 1) for died, lived in months]
        return max(rates) <= 1.5 * min(rates)


def _clarity_of_drop(sums: _Running, start: int, rounding: float) -> float:
    """By how many standard errors deaths drop at `start`, or 0 if they do not stay low."""
    rate, usual_deaths = sums.usual_rate(start)
    end = sums.n_weeks

    def is_below(share: float, first: int, stop: int) -> bool:
        died, lived = sums.over(first, stop)
        return died < share * rate * lived

    if not is_below(SHORTFALL, start, start + _MONTH):
        return 0
    # A long tail must begin with a step, and not with a hazard that slides down.
    is_long = end - start > QUARTER
    share = 0.5 if is_long else SHORTFALL
    # Early on, one wave can fill all the weeks before, so there deaths must all but stop.
    if start < 3 * QUARTER and (is_long or not sums.is_level(start)):
        share = 0.05
    stays_low = is_below(share, start, start + QUARTER) and is_below(share, start, end)
    if not (stays_low and is_below(0.5, max(start, end - _MONTH), end)):
        return 0
    # The drop must be clear within its first quarter, unless deaths all but stop.
    died, lived = sums.over(start, end if is_below(0.1, start, end) else start + QUARTER)
    expected = rate * lived
    # The usual rate is itself an estimate, from `usual_deaths`.
    scale = expected / usual_deaths
    standard_error = np.sqrt(expected * (1 + scale) + rounding * (1 + scale**2))
    return (_DRIFT * expected - died) / standard_error


def incomplete_tail(deaths: Array, at_risk: Array, rounding: float = 0) -> int | None:
    """The position from which deaths fall well short of the usual rate to the end, if they do.

    Both arrays are shaped (weeks,). The usual rate is that of the lowest of the four quarters
    before, so that the end of a winter or an epidemic is no shortfall. The gap must also be far
    beyond Poisson noise, and beyond the variance that `rounding` adds to a sum of deaths.
    """
    sums = _Running(deaths, at_risk)
    starts = range(QUARTER, len(deaths))
    clarity = {start: _clarity_of_drop(sums, start, rounding) for start in starts}
    if max(clarity.values(), default=0) <= _LEAST_Z:
        return None
    usual, _ = sums.usual_rate(max(clarity, key=clarity.__getitem__))
    # The tail begins in the week from which the most deaths are lacking up to the end.
    lacking = np.cumsum((SHORTFALL * usual * at_risk - deaths)[::-1])[::-1]
    start = QUARTER + int(lacking[QUARTER:].argmax())
    # A rate that was sliding anyway can end far below earlier quarters without ever dropping.
    (before, lived), last = sums.over(start - _MONTH, start), max(start, len(deaths) - _MONTH)
    has_halved = deaths[last:].sum() * lived < 0.5 * before * at_risk[last:].sum()
    return start if has_halved else None


def _reaching(start: int, last: int, enrollments: list[int], params: Params) -> list[str]:
    """The windows and report weeks that reach into the weeks from `start` to `last`."""
    windows = {"the quiet window": parse_windows(params.quiet_window)}
    if "sin" in params.methods:
        windows["SIN's window"] = parse_windows(params.sin_window)
    if "gamma7" in params.methods:
        windows["a window of gamma7"] = parse_windows(params.gamma7_windows)
    touched = [name for name in windows if any(a <= last and z >= start for a, z in windows[name])]
    late = [week_label(e) for e in enrollments if e + params.report_after_weeks >= start]
    if late:
        touched.append(f"the report week of {listing(late)}")
    return touched


def _tail_warning(
    totals: pd.DataFrame, start: int, whose: str, touched: list[str], step: int | None
) -> str:
    at, last = start - int(totals.index[0]), int(totals.index[-1])
    before = float(f"{totals.deaths.iloc[at - 4 : at].mean():.2g}")
    before = float(nearest(before, step)) if step and before >= step else before
    counts = "rounded, they" if step else "they"
    text = (
        f"Deaths{whose} look incomplete from {week_label(start)}: {counts} fall from about "
        f"{before:,.12g} a week to {totals.deaths.iloc[-1]:,} in {week_label(last)}."
    )
    if not touched:
        return f"{text} The windows and report weeks are clear of those weeks."
    return (
        f"{text} Estimates rest on those weeks, because {listing(touched)} "
        f"{'reach' if len(touched) > 1 else 'reaches'} into them. Set follow_up_end to "
        f"{week_label(start - 1)} or earlier."
    )


def _unknown_births(source: Source, enrollments: Collection[int]) -> list[str]:
    rows = [row for row in source.provenance.unknown_birth if row[0] in enrollments]
    if not rows:
        return []
    first = [(dose, n) for week, dose, n in rows if week == rows[0][0]]
    total = sum(n for _, n in first)
    where = "at dose" if all(dose[:1].isdecimal() for dose, _ in first) else "in cohort"
    return [
        f"{counted(total, 'person', 'people')} enrolled in {week_label(rows[0][0])} "
        f"{'has' if total == 1 else 'have'} no birth year and no stratum: "
        f"{listing([f'{n:,} {where} {dose}' for dose, n in first])}."
    ]


def _tails(totals: dict[int, pd.DataFrame]) -> dict[tuple[int, int], list[int]]:
    """Each incomplete tail's first and last week, and the enrollments that have it.

    Enrollments that end in the same week share people, so the tail of an earlier one is also that
    of a later one, unless that has its own which begins at another time.
    """
    tails: dict[tuple[int, int], list[int]] = {}
    for enrollment, weeks in totals.items():
        at = incomplete_tail(
            weeks.deaths.to_numpy(), weeks.at_risk.to_numpy(), weeks.rounding.max()
        )
        last = int(weeks.index[-1])
        shared = [
            (start, end)
            for start, end in tails
            if end == last and (at is None or abs(enrollment + at - start) <= 4)
        ]
        if shared:
            tails[shared[0]].append(enrollment)
        elif at is not None:
            tails[enrollment + at, last] = [enrollment]
    return tails


def _weekly_totals(rows: pd.DataFrame, params: Params) -> pd.DataFrame:
    """One enrollment's deaths and people, and what rounding adds to the variance of its deaths."""
    weeks = rows.groupby("week")[["deaths", "at_risk"]].sum()
    if not (step := params.round_counts):
        return weeks.assign(rounding=0)
    running_totals = 1 + sum(name.endswith("_deaths") for name in rows)
    keys = [key for key in (*KEYS, *params.cell_columns) if key != "week"]
    cohorts = rows.groupby(keys, dropna=False, observed=True)
    # A total that seldom reaches a step in a quarter varies less than one that often does.
    seldom = step * cohorts.deaths.mean() * QUARTER
    return weeks.assign(rounding=seldom.clip(upper=rounding_variance(step, running_totals)).sum())


def with_gaps(source: Source, params: Params, windows: bool = True) -> Source:
    """Add warnings of gaps. Without `windows`, the analysis rests on every week of follow-up."""
    totals = {
        int(enrollment): _weekly_totals(rows, params)
        for enrollment, rows in followed(source.counts, params).groupby("enrollment")
    }
    warnings, starts = [], dict[int, int]()
    for (start, last), enrollments in _tails(totals).items():
        touched = _reaching(start, last, enrollments, params) if windows else ["follow-up"]
        names = listing([week_label(week) for week in enrollments])
        whose = f" of those enrolled {names}" if len(enrollments) < len(totals) else ""
        warnings.append(
            _tail_warning(totals[enrollments[0]], start, whose, touched, params.round_counts)
        )
        starts |= dict.fromkeys(enrollments, start)
    return source.amended(
        warnings=(*warnings, *_unknown_births(source, totals), *source.provenance.warnings),
        incomplete_from=min(starts.values(), default=None),
        tails=starts,
    )
