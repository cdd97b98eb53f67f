"""Gray's test that groups have the same cumulative incidence of a cause.

Gray (1988), Annals of Statistics 16, 1141–1154, with ρ = 0. Ties are allowed for as R's
cmprsk::cuminc allows for them.
"""

import numpy as np

from kcorlib.base.arrays import Array
from kcorlib.lifetimes.chisquare import Test, groups_test


def _over(top: Array, bottom: Array) -> Array:
    """A quotient that is 0 where nobody is left to divide by."""
    return top / np.where(bottom > 0, bottom, np.inf)


def gray_test(own: Array, other: Array, at_risk: Array) -> Test:
    """From events of the cause, other events and numbers at risk, shaped (groups, event times)."""
    free = np.cumprod(1 - _over(own + other, at_risk), axis=1)
    free_before = np.column_stack([np.ones(len(free)), free[:, :-1]])
    rise = free_before * _over(own, at_risk)
    # How many of each group would be under observation, were there no events.
    observed = _over(at_risk, free_before)
    exposed, events, total = (
        observed * (1 - rise.cumsum(axis=1) + rise),
        own.sum(0),
        observed.sum(0),
    )
    excess = (own - events * _over(exposed, exposed.sum(axis=0))).sum(axis=1)

    # The common incidence, under the null hypothesis.
    common_rise = events / total
    spared = 1 - common_rise.cumsum()
    hazard = _over(common_rise, spared + common_rise)
    variance = np.zeros((len(own), len(own)))
    for k, n in enumerate(at_risk):
        # An event in group k moves each score at once, and later through the group's estimates.
        now = observed * ((np.arange(len(own)) == k)[:, None] - observed[k] / total)
        gathered = (now * hazard).cumsum(axis=1)
        later, ratio = gathered[:, -1:] - gathered, _over(spared, free[k])
        by_own, by_other = now + (1 - ratio) * later, ratio * later
        own_ties = 1 - _over((events - 1).clip(0), total * free_before[k] - 1)
        other_ties = 1 - _over((other[k] - 1).clip(0), n - 1)
        variance += (by_own * own_ties * _over(common_rise, observed[k])) @ by_own.T
        variance += (by_other * other_ties * _over(other[k], observed[k] ** 2)) @ by_other.T
    return groups_test(excess, variance, events.sum())
