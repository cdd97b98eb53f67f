"""Kaplan–Meier curves, log-rank tests and Cox hazard ratios from a stratum's weekly counts.

Counts are frequencies: every result equals that from the same people as single rows, with a week's
deaths tied and whoever leaves during a week at risk to its end.
"""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, digamma, zeta

from kcorlib.base.arrays import Array, Z
from kcorlib.classical.logrank import rank_test
from kcorlib.cohorts.design import Design
from kcorlib.cohorts.strata import Stratum
from kcorlib.lifetimes import rsurvival
from kcorlib.lifetimes.followup import FollowUp, ratio_interval
from kcorlib.trust.rounding_noise import TOO_BLURRED, cohort_is_blurred

_COLUMNS = [
    *("dose", "reference_dose", "period", "first_week", "last_week", "deaths", "reference_deaths"),
    *("hazard_ratio", "hazard_ratio_low", "hazard_ratio_high", "coef", "se"),
    *("logrank_chisq", "logrank_p", "note"),
]


def periods(design: Design) -> dict[str, Array]:
    """The weeks of each period. Only `overall` holds the skipped weeks."""
    quiet = design.quiet_weeks
    return {
        "overall": design.t >= 0,
        "anchor": design.anchor_weeks,
        "before_quiet": (design.t > design.anchor) & (np.cumsum(quiet) == 0),
        "quiet": quiet,
    }


def _efron(beta: Array, deaths: Array, at_risk: Array) -> tuple[Array, Array]:
    """Each week's score and information, where both cohorts are at risk and someone dies.

    The first cohort's share of the risk set after k of d deaths is a + b / (z − k), so the sums
    over k are differences of polygamma functions, and the cost does not grow with the deaths.
    """
    r, d = np.exp(beta), deaths.sum(axis=0)
    dying = (deaths[0] * r + deaths[1]) / d
    z = (at_risk[0] * r + at_risk[1]) / dying
    a = deaths[0] * r / (d * dying)
    b = at_risk[0] * r / dying - a * z
    top, bottom = z + 0.5, z - d + 0.5
    first, second = np.log1p(d / bottom), d / (top * bottom)
    # Those midpoint forms are good to 1e-10 in a large risk set, where the exact ones cancel.
    small = bottom < 5e4
    first[small] = digamma(top[small] + 0.5) - digamma(bottom[small] + 0.5)
    second[small] = zeta(2, bottom[small] + 0.5) - zeta(2, top[small] + 0.5)
    expected = d * a + b * first
    return deaths[0] - expected, expected - (d * a**2 + 2 * a * b * first + b**2 * second)


def cox_from_counts(deaths: Array, at_risk: Array) -> tuple[Array, Array]:
    """Log hazard ratios of a first cohort to a second, and standard errors, with Efron ties.

    Counts are shaped (2, comparisons, weeks). The result is NaN unless each cohort has a death
    while the other is at risk, since otherwise the likelihood has no maximum.

    No library fits this: statsmodels' Cox model takes no weights, and with `survival`'s weights
    Efron's method counts tied rows, not tied people.
    """
    finite = ((deaths > 0) & (at_risk[::-1] > 0)).any(axis=2).sum(axis=0) == 2
    used = (at_risk > 0).all(axis=0) & (deaths > 0).any(axis=0) & finite[:, None]
    which = np.nonzero(used[finite])[0]
    d, n = deaths[:, used].astype(float), at_risk[:, used].astype(float)
    mantel_haenszel = [np.bincount(which, part) for part in d * n[::-1] / n.sum(axis=0)]
    beta = np.log(mantel_haenszel[0] / mantel_haenszel[1])
    for iteration in range(200):
        score, information = (np.bincount(which, part) for part in _efron(beta[which], d, n))
        step = score / information
        # The likelihood is concave, so steps of shrinking reach cannot cycle.
        beta = beta + np.clip(step, -(0.95**iteration), 0.95**iteration)
        if (np.abs(step) < 1e-8).all():
            break
    coef, se = np.full((2, len(finite)), np.nan)
    coef[finite] = np.where(np.abs(step) < 1e-6, beta, np.nan)
    se[finite] = np.where(np.abs(step) < 1e-6, information**-0.5, np.nan)
    return coef, se


def _why_not(names: list[str], weeks: Array, deaths: Array, at_risk: Array) -> str:
    if not weeks.any():
        return "no weeks of follow-up in this period"
    for counts, lack in ((at_risk, "no one at risk"), (deaths, "no deaths")):
        if empty := [name for name, row in zip(names, counts, strict=True) if not row.any()]:
            return f"{lack} in {' or '.join(empty)}"
    return "one cohort has no deaths while the other is at risk"


def classical_table(stratum: Stratum) -> pd.DataFrame:
    """Cox hazard ratios with 95% intervals, and log-rank tests, from a `stratum`'s weekly counts.

    Returns a row for each pair of doses and each period: `dose`, `reference_dose`, `period`, its
    `first_week` and `last_week`, `deaths`, `reference_deaths`, `hazard_ratio` with `_low` and
    `_high`, its log `coef` with `se`, `logrank_chisq`, `logrank_p`, and a `note` that says why a
    ratio is NaN.
    """
    spans, labels = periods(stratum.design), stratum.design.weeks
    cases = [(pair, period) for pair in stratum.pairs for period in spans]
    if not cases:
        return pd.DataFrame(columns=_COLUMNS)
    cohorts = np.transpose([stratum.rows(pair) for pair, _ in cases])
    inside = np.array([spans[period] for _, period in cases])
    deaths, at_risk = stratum.deaths[cohorts] * inside, stratum.at_risk[cohorts] * inside
    coef, exact_se = cox_from_counts(deaths, at_risk)
    # Rounding adds to the noise of each cohort's deaths, in the interval and in the test alike.
    of_rounding = stratum.rounding_variance / np.maximum(deaths.sum(axis=-1), 1.0) ** 2
    se = np.hypot(exact_se, np.sqrt(of_rounding.sum(axis=0)))
    ratios, rows = np.column_stack([*ratio_interval(coef, se), coef, se]), []
    for k, (pair, period) in enumerate(cases):
        d, n, t = deaths[:, k], at_risk[:, k], np.flatnonzero(inside[k])
        weeks, test = (labels[t[0]], labels[t[-1]]) if len(t) else ("", ""), rank_test(d, n)
        note = _why_not([*map(stratum.cohort, pair)], inside[k], d, n) if np.isnan(coef[k]) else ""
        chisq, p = test.chisq, test.p
        if stratum.rounding_variance:
            chisq = chisq * (exact_se[k] / se[k]) ** 2
            p = chdtrc(1, chisq)
        figures = np.array([*ratios[k], chisq, p])
        if not note and any(cohort_is_blurred(stratum, dose, inside[k]) for dose in pair):
            figures[:], note = np.nan, TOO_BLURRED
        rows.append((*pair, period, *weeks, *d.sum(axis=1), *figures, note))
    return pd.DataFrame(rows, columns=_COLUMNS)


def cohort_curves(stratum: Stratum) -> dict[str, pd.DataFrame]:
    """The Kaplan–Meier curve of each cohort of a `stratum`.

    Returns a table for each dose, with a row for each week in which it has people: the week `time`,
    `at_risk` at its start, `events`, `survival` to its end with `se`, `low` and `high`, and
    Nelson–Aalen's `cumulative_hazard` with `hazard_se`.
    """
    curves = {}
    for dose, deaths, at_risk in zip(stratum.doses, stratum.deaths, stratum.at_risk, strict=True):
        count = np.append(deaths, at_risk - deaths)
        if count.any():
            # A row for each week's dead and one for its survivors, at risk in that week alone.
            week = np.tile(stratum.design.t, 2).astype(float)
            follow = FollowUp(week, np.arange(len(count)) < len(deaths), week - 1, weight=count)
            curves[dose] = curve = rsurvival.kaplan_meier(follow[count > 0])
            if stratum.rounding_variance:
                blur = Z * np.sqrt(stratum.rounding_variance) / at_risk.max()
                below, above = curve.survival - curve.low, curve.high - curve.survival
                curve["low"] = (curve.survival - np.hypot(below, blur)).clip(lower=0)
                curve["high"] = (curve.survival + np.hypot(above, blur)).clip(upper=1)
    return curves
