"""The log-rank test and its weighted relatives, from events and numbers at risk.

The tests of statsmodels and `survival` take no frequencies, and neither has all five weights.
"""

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.lifetimes import rsurvival
from kcorlib.lifetimes.chisquare import (
    NOT_INDEPENDENT,
    TOO_FEW_CLUSTERS,
    Test,
    chi_square,
    groups_test,
    quadratic_test,
)
from kcorlib.lifetimes.followup import FollowUp

_APART = "some group is never at risk together with another when an event happens"


def robust_score_test(follow: FollowUp, x: Array, ties: str = "efron") -> Test:
    """The score test that no column of `x` matters, with its variance taken from the clusters."""
    scores = rsurvival.cluster_scores(follow, x, ties, np.zeros(x.shape[1]))
    return quadratic_test(scores.sum(axis=0), scores.T @ scores)


def rank_test(events: Array, at_risk: Array, weight: Array | float = 1.0) -> Test:
    """Compare groups whose counts are shaped (groups, times), with hypergeometric variances."""
    d, n = events.sum(axis=0, dtype=float), at_risk.sum(axis=0, dtype=float)
    share = at_risk / np.where(n > 0, n, 1)
    excess = (weight * (events - d * share)).sum(axis=1)
    spread = share * (weight**2 * d * (n - d) / np.where(n > 1, n - 1, np.inf))
    variance = np.diag(spread.sum(axis=1)) - spread @ share.T
    return groups_test(excess, variance, spread.sum())


def _why_untested(events: Array, at_risk: Array) -> str:
    together = (at_risk > 0).sum(axis=0) > 1
    if not together.any():
        return "the groups are never at risk together when an event happens"
    if (events.sum(axis=0) >= at_risk.sum(axis=0))[together].all():
        return "whenever the groups are at risk together at an event, everyone has the event"
    return "its weight, the pooled curve, is 0 before the groups are at risk together"


def rank_tests(follow: FollowUp, group: Array) -> pd.DataFrame:
    """`test`, `chisq`, `df`, `p` and `note` of five tests that the groups' curves are equal.

    Groups are compared within any strata. Peto–Prentice weighs by ∏(1 − d / (n + 1)) up to each
    time; Peto–Peto by the Kaplan–Meier curve just before it, as R's survdiff(rho = 1) does.
    """
    events, at_risk, stratum = follow.risk_table(group)
    d, n = events.sum(axis=0), at_risk.sum(axis=0)
    curves = pd.DataFrame({"km": 1 - d / n, "prentice": 1 - d / (n + 1)}).groupby(stratum).cumprod()
    weights = {
        "Log-rank": 1.0,
        "Wilcoxon": n,
        "Tarone–Ware": np.sqrt(n),
        "Peto–Prentice": curves.prentice.to_numpy(),
        "Peto–Peto": curves.km.groupby(stratum).shift(fill_value=1).to_numpy(),
    }
    rows = []
    for name, weight in weights.items():
        if follow.robust:
            rows.append((name, *chi_square(np.nan, len(events) - 1), NOT_INDEPENDENT))
        else:
            test = rank_test(events, at_risk, weight)
            rows.append((name, *test, "" if test.df else _why_untested(events, at_risk)))
    if follow.robust:
        test = robust_score_test(follow, np.eye(len(events))[group][:, 1:])
        note = ""
        if np.isnan(test.p):
            note = TOO_FEW_CLUSTERS if rank_test(events, at_risk).df == test.df else _APART
        rows.insert(0, ("Robust log-rank", *test, note))
    return pd.DataFrame(rows, columns=["test", *Test._fields, "note"])


def compare_groups(follow: FollowUp, group: Array | None) -> pd.DataFrame:
    """Five rank tests that some groups have the same survival.

    `follow` is a sample's follow-up, and `group` holds each row's code from 0, shaped (rows,).
    Returns a row for each `test` over everyone, and again within any strata: `chisq`, `df`, `p`,
    `stratified`, and a `note` that says why any is NaN. With clusters, a robust log-rank test takes
    their place. If `group` is None there are no rows.
    """
    columns = ["test", *Test._fields, "stratified", "note"]
    if group is None:
        return pd.DataFrame(columns=columns)
    parts = [rank_tests(follow.pooled(), group).assign(stratified=False)]
    if follow.strata is not None:
        parts.append(rank_tests(follow, group).assign(stratified=True))
    return pd.concat(parts, ignore_index=True)[columns]


def as_designed(tests: pd.DataFrame) -> pd.DataFrame:
    """Of `compare_groups`, the tests within strata; the pooled ones if those give no p-value."""
    within = tests.stratified.to_numpy(bool)
    return tests[within if tests.p[within].notna().any() else ~within].reset_index(drop=True)
