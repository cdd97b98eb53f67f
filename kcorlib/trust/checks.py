"""Six checks on an anchored ratio. Each gives a value, a verdict, and its finding in words."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from kcorlib.base.arrays import Array, divide, increments
from kcorlib.base.words import counted
from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.methods.base import Method, Normalized
from kcorlib.methods.residuals import pearson_residuals, persistence
from kcorlib.trust.comparison import Comparison
from kcorlib.trust.controls import Control
from kcorlib.trust.intervals import percentile_interval, tail_size

NAMES = ("anchor", "few_deaths", "fit", "placebo", "negative_control", "sensitivity")

FEWEST_DEATHS = 30
MOST_PERSISTENCE = 2.58  # the normal distribution's upper 0.5%, for each of two cohorts
WIDEST_PLACEBO = 1.5
MOST_INHERITED = 0.25


class Check(NamedTuple):
    value: float
    verdict: str
    note: str


def _judged(value: Any, warn: Any, note: str) -> Check:
    return Check(float(value), "warn" if warn else "pass", note)


def _not_run(why: str, value: float = np.nan) -> Check:
    return Check(float(value), "not_run", why)


def anchor(comparison: Comparison, method: Method) -> Check:
    """The ratio of normalized hazards in the quiet weeks, over that in the anchor weeks."""
    design = comparison.design
    quiet = method.window(design) & (design.t >= design.skip)
    hazards = [
        increments(method.to_hazard(curve)) for curve in (comparison.curve, comparison.reference)
    ]
    late, early = (
        divide(*(hazard[:, weeks].sum(axis=1) for hazard in hazards))
        for weeks in (quiet, design.anchor_weeks)
    )
    change = divide(late, early)
    if comparison.failure or not change[0] > 0:
        return _not_run("the ratio is not estimable in both periods")
    low, high, _ = percentile_interval(change[1:])
    if np.isnan(low):
        return _not_run("there is no interval to judge by", change[0])
    note = (
        f"in the quiet weeks the ratio of hazards is {change[0]:.2f} times "
        f"({low:.2f} to {high:.2f}) what it is in the anchor weeks"
    )
    return _judged(change[0], low > 1 or high < 1, note)


def few_deaths(stratum: Stratum, deaths: Array, pair: Pair, method: Method) -> Check:
    """The fewest deaths that either cohort has in the anchor weeks or in the method's window."""
    periods = {"anchor weeks": stratum.design.anchor_weeks}
    if method.parameters:
        periods["quiet weeks"] = method.window(stratum.design)
    fewest, dose, period = min(
        (int(deaths[i, weeks].sum()), stratum.doses[i], period)
        for i in stratum.rows(pair)
        for period, weeks in periods.items()
    )
    note = f"dose {dose} has {counted(fewest, 'death')} in the {period}"
    return _judged(fewest, fewest < FEWEST_DEATHS, note)


def fit(stratum: Stratum, pair: Pair, method: Method, result: Normalized) -> Check:
    """Whether either fit failed, met a boundary, or left a pattern in the weekly residuals."""
    if not method.fitted_rate:
        return _not_run("nothing is fitted")
    rate = method.fitted_rate(result, stratum.design)
    scores = persistence(pearson_residuals(stratum.deaths, stratum.at_risk, rate), result.used)
    rows = list(stratum.rows(pair))
    problems: dict[str, list[str]] = {}
    for i in rows:
        pattern = "the weekly residuals run in streaks" if scores[i] > MOST_PERSISTENCE else ""
        for problem in filter(None, (result.failure[i], result.remark[i], pattern)):
            problems.setdefault(problem, []).append(f"dose {stratum.doses[i]}")
    note = "; ".join(f"for {' and '.join(doses)}, {text}" for text, doses in problems.items())
    return _judged(np.fmax(*scores[rows]), problems, note or "the residuals show no pattern")


def placebo(rows: Sequence[Mapping[Any, Any]]) -> Check:
    """The furthest, as a factor, that the two cohorts' placebo bands reach from 1."""
    if not rows or not tail_size(rows[0]["splits"]):
        return _not_run("there are too few placebo splits")
    for row in rows:
        if np.isnan(row["anchored_low"]):
            note = f"{row['failed_splits']} of {row['splits']} splits of dose {row['dose']} failed"
            return _judged(np.nan, True, note)
    reach, dose = max((max(r["anchored_high"], 1 / r["anchored_low"]), r["dose"]) for r in rows)
    note = f"random halves of dose {dose} differ by a factor of up to {reach:.2f}"
    return _judged(reach, reach > WIDEST_PLACEBO, note)


def negative_control(controls: Sequence[Control]) -> Check:
    """The control furthest from 1, looking first among those that differ from it.

    The intervals are widened for the number of controls (Bonferroni), as far as the replicates
    allow, so that a sound result warns about 5% of the time however many controls it has.
    """
    ratios = [
        (control, c.ratios()[1][:, c.column(c.design.report)])
        for control in controls
        if not (c := control.comparison).failure
    ]
    ratios = [(control, values) for control, values in ratios if values[0] > 0]
    judged = []
    for control, values in ratios if ratios and tail_size(len(ratios[0][1]) - 1) else ():
        level = 1 - max(0.05 / len(ratios), 2 / len(values))
        low, high, _ = percentile_interval(values[1:], level)
        if not np.isnan(low):
            judged.append(
                (bool(low > 1 or high < 1), abs(np.log(values[0])), values[0], str(control))
            )
    if not judged:
        return _not_run("no control has an interval" if controls else "the data offers no control")
    differs, _, value, name = max(judged)
    if not differs:
        return _judged(value, False, f"none of {len(judged)} differs from 1 by more than noise")
    return _judged(value, True, f"the anchored ratio for {name} is {value:.2f}, not 1")


def sensitivity(anchored: Array) -> Check:
    """The share of settings on the less common side of 1."""
    anchored = anchored[np.isfinite(anchored)]
    if len(anchored) < 2:
        return _not_run("no other settings give an estimate for this method")
    share = min(np.mean(anchored > 1), np.mean(anchored < 1))
    note = (
        f"across {len(anchored)} settings the anchored ratio runs from {anchored.min():.2f} to "
        f"{anchored.max():.2f}"
    )
    return _judged(share, share > 0, note)


def inherited(bands: Sequence[tuple[float, Check]]) -> Check:
    """For the standardized stratum: the share of it that comes from bands which warn.

    Each band is its contribution to the standardized curves, and its own check.
    """
    ran = [band for band in bands if band[1].verdict != "not_run"]
    total = sum(weight for weight, _ in ran)
    if not total:
        return _not_run("it ran in no band")
    share = sum(weight for weight, check in ran if check.verdict == "warn") / total
    note = f"bands where this check warns supply {share:.0%} of the standardized mortality"
    return _judged(share, share > MOST_INHERITED, note)
