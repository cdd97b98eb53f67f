"""The log-rank test and its weighted relatives, from events and numbers at risk."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from kcorlib.base.arrays import Array
from kcorlib.lifetimes.followup import FollowUp


class Test(NamedTuple):
    chisq: float
    df: int
    p: float


def chi_square(statistic: float, df: int) -> Test:
    """With no degrees of freedom there is nothing to test, and the result is NaN."""
    if df <= 0 or np.isnan(statistic):
        return Test(np.nan, max(df, 0), np.nan)
    statistic = max(float(statistic), 0.0)
    return Test(statistic, df, float(chdtrc(df, statistic)))


def rank_test(events: Array, at_risk: Array, weight: Array | float = 1.0) -> Test:
    """Compare groups whose counts are shaped (groups, times), with hypergeometric variances."""
    d, n = events.sum(axis=0, dtype=float), at_risk.sum(axis=0, dtype=float)
    share = at_risk / np.where(n > 0, n, 1)
    excess = (weight * (events - d * share)).sum(axis=1)
    spread = share * (weight**2 * d * (n - d) / np.where(n > 1, n - 1, np.inf))
    variance = np.diag(spread.sum(axis=1)) - spread @ share.T
    values, vectors = np.linalg.eigh(variance)
    kept = values > 1e-11 * spread.sum()
    return chi_square(((excess @ vectors[:, kept]) ** 2 / values[kept]).sum(), int(kept.sum()))


def rank_tests(follow: FollowUp, group: Array) -> pd.DataFrame:
    """`test`, `chisq`, `df` and `p` of five tests that the groups' curves are equal.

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
    rows = [(name, *rank_test(events, at_risk, weight)) for name, weight in weights.items()]
    return pd.DataFrame(rows, columns=["test", *Test._fields])


def compare_groups(follow: FollowUp, group: Array | None) -> pd.DataFrame:
    """The tests over everyone, then within any strata (`stratified`). Empty with no group."""
    if group is None:
        return pd.DataFrame(columns=["test", *Test._fields, "stratified"])
    parts = [rank_tests(follow.pooled(), group).assign(stratified=False)]
    if follow.strata is not None:
        parts.append(rank_tests(follow, group).assign(stratified=True))
    return pd.concat(parts, ignore_index=True)
