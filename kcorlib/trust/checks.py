"""Six checks on an anchored ratio. Each gives a value, a verdict, and what it found in words.

Two say that a ratio is imprecise. The others say that its model does not hold, which is what bias
and a real effect both look like. They warn only of a departure that is beyond noise and large
enough to matter.
"""

from collections.abc import Mapping, Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from kcorlib.base.arrays import Array, divide
from kcorlib.base.rounding import effective_deaths
from kcorlib.base.words import counted
from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.methods.base import MIN_WEEKS, Method
from kcorlib.trust.comparison import Comparison, joined
from kcorlib.trust.controls import Control
from kcorlib.trust.departures import furthest_departure
from kcorlib.trust.intervals import percentile_interval, tail_size

NAMES = ("anchor", "few_deaths", "fit", "placebo", "negative_control", "sensitivity")
OF_PRECISION = ("few_deaths", "placebo")
OF_BIAS = tuple(name for name in NAMES if name not in OF_PRECISION)

FEWEST_DEATHS = 30
WIDEST_PLACEBO = 1.5
MOST_INHERITED = 0.25
QUIET_PARTS = 4

_NO_INTERVAL = "there is no interval to judge by"


class Check(NamedTuple):
    value: float
    verdict: str
    note: str


def _judged(value: Any, warn: Any, note: str) -> Check:
    return Check(float(value), "warn" if warn else "pass", note)


def _times(ratio: float | Array) -> str:
    if ratio > 100:
        return "over 100"
    return "under 0.01" if ratio < 0.01 else f"{ratio:.2f}"


def not_run(why: str, value: float = np.nan) -> Check:
    return Check(float(value), "not_run", why)


def why_unchecked(stratum: Stratum, pair: Pair, method: Method) -> str:
    """What keeps a ratio from being estimated however many people die. That is no finding."""
    design = stratum.design
    for i in stratum.rows(pair):
        if not stratum.at_risk[i, 0]:
            return f"nobody is enrolled in {stratum.cohort(stratum.doses[i])}"
    if design.anchor >= design.n_weeks:
        return "follow-up ends before the anchor week"
    if method.window_key and method.window(design).sum() < MIN_WEEKS:
        return f"follow-up holds fewer than {MIN_WEEKS} weeks of the method's window"
    return ""


def _quiet_weeks(comparison: Comparison, method: Method) -> Array:
    design = comparison.design
    return method.window(design) & (design.t >= design.skip) & comparison.followed


def change_since_anchor(comparison: Comparison, method: Method) -> Array:
    """The ratio of normalized hazards in the quiet weeks after the anchor, over that up to it."""
    design = comparison.design
    periods = _quiet_weeks(comparison, method) & (design.t > design.anchor), design.anchor_weeks
    return divide(*(comparison.hazard_ratio(weeks, method.to_hazard) for weeks in periods))


def anchor(comparison: Comparison, method: Method) -> Check:
    """Whether the anchor weeks are like the quiet weeks."""
    change = change_since_anchor(comparison, method)
    if comparison.failure or not change[0] > 0:
        return not_run("the ratio is not estimable in both periods")
    if not (departure := furthest_departure(change[:, None])):
        return not_run(_NO_INTERVAL, change[0])
    low, high, _ = percentile_interval(change[1:])
    note = (
        f"in the quiet weeks the ratio of hazards is {_times(change[0])} times "
        f"({_times(low)} to {_times(high)}) what it is in the anchor weeks"
    )
    return _judged(change[0], departure.clear, note)


def deaths_needed(stratum: Stratum) -> int:
    """`FEWEST_DEATHS`, or the rounded count that is as precise as so many exact deaths."""
    step = stratum.design.params.round_counts or 1
    candidates = count(-(-FEWEST_DEATHS // step) * step, step)
    return next(
        n for n in candidates if effective_deaths(n, stratum.rounding_variance) >= FEWEST_DEATHS
    )


def few_deaths(stratum: Stratum, deaths: Array, pair: Pair, method: Method) -> Check:
    """The fewest deaths that either cohort has in the anchor weeks or in the method's window."""
    periods = {"anchor weeks": stratum.design.anchor_weeks}
    if method.window_key:
        periods["quiet weeks"] = method.window(stratum.design)
    fewest, dose, period = min(
        (int(deaths[i, weeks].sum()), stratum.doses[i], period)
        for i in stratum.rows(pair)
        for period, weeks in periods.items()
    )
    note = f"{stratum.cohort(dose)} has {counted(fewest, 'death')} in the {period}"
    return _judged(fewest, fewest < deaths_needed(stratum), note)


def fit(comparison: Comparison, method: Method, fault: str) -> Check:
    """Whether the ratio of normalized hazards is level through the quiet weeks.

    The value is that ratio in one quarter of them, over the ratio in all of them. A season or a
    wave that the cohorts share cancels. `fault` is what else is wrong with the fits, if anything.
    """
    if comparison.failure:
        return _judged(np.nan, True, comparison.failure)
    quiet, departure = _quiet_weeks(comparison, method), None
    if quiet.sum() >= MIN_WEEKS:
        parts = np.array_split(np.flatnonzero(quiet), QUIET_PARTS)
        whole, *within = (
            comparison.hazard_ratio(weeks, method.to_hazard)
            for weeks in (quiet, *(np.isin(comparison.t, part) for part in parts))
        )
        departure = furthest_departure(divide(np.transpose(within), whole[:, None]))
    if not departure:
        why = _NO_INTERVAL if quiet.sum() >= MIN_WEEKS else "too few quiet weeks are followed"
        return _judged(np.nan, True, fault) if fault else not_run(why)
    first, last = (comparison.design.weeks[t] for t in parts[departure.which][[0, -1]])
    note = "the ratio of hazards is level through the quiet weeks, within noise or 5%"
    if departure.clear:
        note = (
            f"from {first} to {last} the ratio of hazards is {_times(departure.ratio)} times "
            "what it is over all the quiet weeks"
        )
    return _judged(departure.ratio, departure.clear or fault, joined(fault, note))


def placebo(stratum: Stratum, rows: Sequence[Mapping[Any, Any]]) -> Check:
    """The furthest, as a factor, that the two cohorts' placebo bands reach from 1."""
    if not rows or not tail_size(rows[0]["splits"]):
        return not_run("there are too few placebo splits")
    for row in rows:
        if np.isnan(row["anchored_low"]):
            cohort = stratum.cohort(row["dose"])
            note = f"{row['failed_splits']} of {row['splits']} splits of {cohort} failed"
            return _judged(np.nan, True, note)
    reach, dose = max((max(r["anchored_high"], 1 / r["anchored_low"]), r["dose"]) for r in rows)
    note = f"random halves of {stratum.cohort(dose)} can differ by a factor of {_times(reach)}"
    return _judged(reach, reach > WIDEST_PLACEBO, note)


def negative_control(controls: Sequence[Control]) -> Check:
    """The anchored ratio of the control that is furthest from 1."""
    if not controls:
        return not_run("the data offers no control")
    ratios = np.transpose([control.comparison.anchored_at_report_week() for control in controls])
    if not (departure := furthest_departure(ratios)):
        return not_run("no control has an interval")
    note = f"none of {departure.among} differs from 1 by more than noise and 5%"
    if departure.clear:
        control = controls[departure.which]
        note = f"the anchored ratio for {control} is {_times(departure.ratio)}, not 1"
    return _judged(departure.ratio, departure.clear, note)


def sensitivity(as_run: Comparison, settings: Mapping[str, Comparison]) -> Check:
    """The anchored ratio under the setting that moves it most, over the ratio as run.

    The settings share their replicates, so only the noise of the difference counts.
    """
    if not settings:
        return not_run("no other settings were run for this method")
    anchored = np.transpose([c.anchored_at_report_week() for c in (as_run, *settings.values())])
    if not (departure := furthest_departure(divide(anchored[:, 1:], anchored[:, :1]))):
        return not_run(_NO_INTERVAL)
    note = f"none of {departure.among} other settings moves the ratio by more than noise and 5%"
    if departure.clear:
        note = (
            f"with {list(settings)[departure.which]} the anchored ratio is "
            f"{_times(anchored[0, 1 + departure.which])}, not {_times(anchored[0, 0])}"
        )
    return _judged(departure.ratio, departure.clear, note)


def inherited(bands: Sequence[tuple[float, Check]]) -> Check:
    """For the standardized stratum: the share of it that comes from bands which warn.

    Each band is its contribution to the standardized curves, and its own check.
    """
    ran = [band for band in bands if band[1].verdict != "not_run"]
    total = sum(weight for weight, _ in ran)
    if not total:
        return not_run("it ran in no band")
    share = sum(weight for weight, check in ran if check.verdict == "warn") / total
    note = f"bands where this check warns supply {share:.0%} of the standardized mortality"
    return _judged(share, share > MOST_INHERITED, note)
