"""A Cox model's cumulative hazard at any covariate values, with its standard error."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.classical.cox import Cox
from kcorlib.classical.sample import Sample
from kcorlib.lifetimes import rsurvival
from kcorlib.lifetimes.followup import FollowUp, ratio_interval
from kcorlib.lifetimes.rsurvival import HazardSteps


@dataclass(frozen=True, eq=False)
class Baseline:
    """One stratum's cumulative hazard at some times, for the covariate values `centre`."""

    cox: Cox
    centre: Array
    time: Array
    hazard: Array
    """NaN outside the stratum's follow-up."""
    xbar: Array
    """How fast `hazard` falls as each coefficient rises, shaped (times, terms)."""
    variance: Array
    """Of `hazard`, were the coefficients known."""
    covariance: Array
    """Of that error with the coefficients', shaped (times, terms). It is 0 under the model."""

    def at(self, x: Array) -> pd.DataFrame:
        """The curve of someone with the coded covariates `x`. Its interval is made on log H.

        Before the first event there is no interval.
        """
        apart, var = x - self.centre, self.cox.var
        slope = np.outer(self.hazard, apart) - self.xbar
        variance = self.variance + ((slope @ var + 2 * self.covariance) * slope).sum(axis=1)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            log_hazard = np.log(self.hazard) + apart @ self.cox.coef
            log_se = np.sqrt(variance.clip(0)) / self.hazard
            hazard, lowest, highest = ratio_interval(log_hazard, log_se)
            se = np.exp(log_hazard - hazard) * log_se
        columns = {"time": self.time, "survival": np.exp(-hazard), "se": se}
        columns |= {"low": np.exp(-highest), "high": np.exp(-lowest), "cumulative_hazard": hazard}
        return pd.DataFrame(columns | {"log_cumulative_hazard": log_hazard})


def _running_sum(gains: Array) -> Array:
    """Element k is the sum of the first k gains."""
    return np.concatenate([np.zeros((1, *gains.shape[1:])), gains.cumsum(axis=0)])


def _robust_errors(
    follow: FollowUp, risk: Array, steps: HazardSteps, passed: Array, pulls: Array
) -> tuple[Array, Array]:
    """The baseline's variance, and its covariance with the coefficients, from clusters' influence.

    A row's influence is its weight times the baseline's derivative by that weight. `passed` counts
    the `steps` up to each time, and `pulls` is each cluster's influence on the coefficients.
    """
    assert follow.cluster is not None
    clusters, cluster = np.unique(follow.cluster, return_inverse=True)
    pulls, weight, event = pulls[clusters], follow.weights, follow.event
    leaves = steps.time.searchsorted(follow.time, "right")
    enters = 0 if follow.entry is None else steps.time.searchsorted(follow.entry, "right")

    own_step, weighted_risk = leaves[event] - 1, weight * risk
    at_risk = replace(follow, weight=weighted_risk).at_risk(steps.time)
    of_events = np.bincount(own_step, weighted_risk[event], len(steps.time))
    # Efron's method takes part of each tied event out of the risk set. Otherwise this is 0.
    relief = (at_risk * steps.variance - steps.hazard) / of_events
    by_event = np.zeros(len(follow))
    by_event[event] = (steps.hazard / steps.events)[own_step] + risk[event] * relief[own_step]
    by_event *= weight

    exposure = _running_sum(steps.variance)
    on_leaving, on_entering = exposure[leaves], exposure[enters]
    variance, covariance = np.empty(len(passed)), np.empty((len(passed), pulls.shape[1]))
    for k, count in enumerate(passed):
        exposed = np.minimum(on_leaving, exposure[count]) - np.minimum(on_entering, exposure[count])
        influence = np.bincount(cluster, by_event * (leaves <= count) - weighted_risk * exposed)
        variance[k], covariance[k] = influence @ influence, influence @ pulls
    return variance, covariance


def baselines(sample: Sample, cox: Cox, times: dict[int, Array]) -> dict[int, Baseline]:
    """The baselines of `cox`, the `sample`'s model. `times` has those wanted of each stratum.

    With clusters or sampling weights, R's survfit takes the coefficients' variance as robust and
    the baseline's from the model, with weights as frequencies. Here both are robust.
    """
    follow, ties = sample.follow, sample.params.ties
    centre = sample.x.mean(axis=0)
    x, pulls, by_stratum = sample.x - centre, None, {}
    if follow.cluster is not None:
        follow = replace(follow, cluster=np.unique(follow.cluster, return_inverse=True)[1])
        pulls = rsurvival.cluster_scores(follow, x, ties, cox.coef) @ cox.model_var
    for stratum, at in times.items():
        rows = slice(None) if follow.strata is None else follow.strata == stratum
        own = follow[rows]
        steps = rsurvival.hazard_steps(own, x[rows], ties, cox.coef)
        passed = steps.time.searchsorted(at, "right")
        hazard, variance, xbar = (
            _running_sum(gains)[passed] for gains in (steps.hazard, steps.variance, steps.xbar)
        )
        hazard[(at < own.start.min()) | (at > own.time.max())] = np.nan
        covariance = np.zeros_like(xbar)
        if pulls is not None:
            risk = np.exp(x[rows] @ cox.coef)
            variance, covariance = _robust_errors(own, risk, steps, passed, pulls)
        by_stratum[stratum] = Baseline(cox, centre, at, hazard, xbar, variance, covariance)
    return by_stratum
