"""The one module that calls the `survival` package, a port of R's.

The package is young, so everything that depends on its interface is here. Its array functions are
used rather than its formula ones: they take numpy arrays as they are, and no column name is ever
parsed. Times are compared exactly, and a row is at risk on (entry, time].
"""

# The package binds its functions at run time, where a type checker cannot see them.
# mypy: disable-error-code="attr-defined"

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from survival import data_prep, datasets, regression, surv_analysis

from kcorlib.base.arrays import Array
from kcorlib.base.errors import RunError
from kcorlib.lifetimes.followup import FollowUp

ROBUST_CURVE_WORK = 2e8
"""Clusters times event times, beyond which a curve's robust variance is taken on a grid."""
_GRID_STEPS = 500


def _floats(values: ArrayLike | None) -> Any:
    return None if values is None else np.ascontiguousarray(values, dtype=float)


def _codes(values: ArrayLike | None) -> Any:
    return None if values is None else np.ascontiguousarray(values, dtype=np.int32)


def dataset(name: str) -> pd.DataFrame:
    """One of the real data sets of R's survival package, with rows numbered from 1."""
    table = pd.DataFrame(getattr(datasets, f"load_{name}")())
    return table.set_axis(pd.RangeIndex(1, len(table) + 1))


def aalen_johansen(
    time: ArrayLike,
    cause: ArrayLike,
    entry: ArrayLike | None = None,
    weight: ArrayLike | None = None,
    *,
    cluster: Array | None = None,
) -> pd.DataFrame:
    """Cumulative incidence: `cause`, `time`, `cif` and `se`, for each cause at every event time.

    Causes are whole numbers, and 0 is censored. Weights are frequencies, and the standard error
    is the delta method's, which without delayed entry equals R's. With `cluster` codes it is R's
    robust one, whose cost is clusters times event times.
    """
    causes = np.setdiff1d(np.asarray(cause), [0]).astype(int)
    fit = surv_analysis.survfitaj(
        _floats(time),
        _codes(np.searchsorted(causes, np.asarray(cause), side="right")),
        [str(c) for c in causes],
        start=_floats(entry),
        weights=_floats(weight),
        id=None if entry is None else list(range(np.size(time))),
        cluster=None if cluster is None else cluster.tolist(),
        se_fit=cluster is not None,
        timefix=False,
    )
    events = np.array(fit.n_event)[:, 1:]
    kept = events.sum(axis=1) > 0
    state = np.array(fit.pstate)[kept]
    if cluster is not None:
        se = np.array(fit.std_err)[kept, 1:]
    else:
        se = _incidence_se(state, events[kept], np.array(fit.n_risk)[kept, :1])
    return pd.DataFrame(
        {
            "cause": np.repeat(causes, kept.sum()),
            "time": np.tile(np.array(fit.time)[kept], len(causes)),
            "cif": state[:, 1:].T.ravel(),
            "se": se.T.ravel(),
        }
    )


def _incidence_se(state: Array, events: Array, at_risk: Array) -> Array:
    """Marubini and Valsecchi's variance, with its squares expanded into running sums."""
    cif, before = state[:, 1:], np.append(1, state[:-1, 0])[:, None]
    total = events.sum(axis=1, keepdims=True)
    left = at_risk - total
    greenwood = np.divide(total, at_risk * left, out=np.zeros_like(left), where=left > 0)
    own = before**2 * events * (at_risk - events) / at_risk**3
    cross = before * events / at_risk**2
    variance = (
        cif**2 * greenwood.cumsum(axis=0)
        - 2 * cif * (cif * greenwood + cross).cumsum(axis=0)
        + (cif**2 * greenwood + 2 * cif * cross + own).cumsum(axis=0)
    )
    return np.sqrt(np.maximum(variance, 0))


def merge_near_ties(time: Array, entry: Array | None) -> tuple[Array, Any]:
    """Make equal the times that differ only by rounding, such as 0.1 + 0.2 and 0.3, as R does."""
    both = time if entry is None else np.append(time, entry)
    # R's tolerance has an absolute part, which would merge times that are all tiny. A power of two
    # scales them with no rounding.
    scale = 2.0 ** max(-np.frexp(np.abs(both).max())[1], 0)
    merged = np.array(data_prep.aeq_surv(both * scale).time) / scale
    return merged[: len(time)], None if entry is None else merged[len(time) :]


def _survfit(follow: FollowUp) -> Any:
    return surv_analysis.survfitkm(
        _floats(follow.time),
        _codes(follow.event),
        start=_floats(follow.entry),
        weights=_floats(follow.weight),
        cluster=None if follow.cluster is None else follow.cluster.tolist(),
        conf_type="log-log",
        robust=follow.robust,
        timefix=False,
    )


def _costly(follow: FollowUp) -> bool:
    if follow.cluster is None:
        return False
    clusters = len(pd.unique(follow.cluster))
    if follow.entry is None and clusters == len(follow):  # the package has a quick way for these
        return False
    return clusters * len(pd.unique(follow.time[follow.event])) > ROBUST_CURVE_WORK


def _inflation(follow: FollowUp, times: Array) -> Array:
    """The robust standard error over the usual one, from follow-up rounded up to a grid."""
    shares = np.linspace(0, 1, _GRID_STEPS + 1)[1:]
    grid = np.unique(np.quantile(follow.time[follow.event], shares, method="inverted_cdf"))
    time = grid.searchsorted(follow.time)
    entry = None if follow.entry is None else grid.searchsorted(follow.entry, "right") - 1
    coarse = replace(follow, time=time, entry=entry)
    robust, plain = _survfit(coarse), _survfit(replace(coarse, cluster=None))
    known = np.array(plain.std_chaz) > 0
    ratio = np.array(robust.std_chaz)[known] / np.array(plain.std_chaz)[known]
    return np.interp(grid.searchsorted(times), np.array(plain.time)[known], ratio)


def kaplan_meier(follow: FollowUp) -> pd.DataFrame:
    """Kaplan–Meier and Nelson–Aalen estimates at each time that a row ends, ignoring strata."""
    costly = _costly(follow)
    fit = bands = _survfit(replace(follow, cluster=None) if costly else follow)
    time, survival = np.array(fit.time), np.array(fit.surv)
    inflation = _inflation(follow, time) if costly else np.ones(len(time))
    se = np.where(survival > 0, survival if fit.logse else 1, np.nan) * fit.std_err * inflation
    if costly:
        bands = surv_analysis.survfit_confint(
            survival, fit.std_err * inflation, conf_type="log-log"
        )
    return pd.DataFrame(
        {
            "time": time,
            "at_risk": np.array(fit.n_risk),
            "events": np.array(fit.n_event),
            "survival": survival,
            "se": se,
            "low": np.array(bands.lower),
            "high": np.array(bands.upper),
            "cumulative_hazard": np.array(fit.cumhaz),
            "hazard_se": fit.std_chaz * inflation,
        }
    )


def curve_summary(follow: FollowUp, until: float) -> dict[str, float]:
    """The median with Brookmeyer and Crowley's interval, and the mean restricted to `until`.

    The mean's standard error takes rows as independent.
    """
    costly = _costly(follow)
    fit = _survfit(replace(follow, cluster=None) if costly else follow)
    median = surv_analysis.quantile_survfit(fit, [0.5])
    row = {"median": median.quantile, "median_low": median.lower, "median_high": median.upper}
    summary = {name: values[0][0] for name, values in row.items()}
    if costly:
        curve = kaplan_meier(follow)
        summary |= {f"median_{end}": curve.time[curve[end] <= 0.5].min() for end in ("low", "high")}
    if until < fit.time[0]:  # the package refuses this, though the area is plain
        return summary | {"mean": until, "mean_se": 0.0}
    mean = surv_analysis.survmean(fit, rmean=repr(float(until)))
    return summary | {"mean": mean.rmean[0], "mean_se": mean.se_rmean[0]}


def curve_influence(follow: FollowUp, time: float, of: str) -> Array:
    """How far each row, with its weight, moves `survival` at `time` or the `auc` up to it."""
    found = surv_analysis.survfitresid(
        _floats(follow.time),
        _codes(follow.event),
        [time],
        start=_floats(follow.entry),
        weights=_floats(follow.weight),
        type_=of,
        weighted=False,
        timefix=False,
    )
    return np.ravel(found.values) * follow.weights


def likelihood_weight(follow: FollowUp) -> Any:
    """Sampling weights take the scale at which the likelihood holds about the right information.

    Estimates and robust variances do not depend on the scale, but Firth's penalty and cox.zph do.
    """
    if follow.weight is None or not follow.sampled:
        return follow.weight
    of_events = follow.weight[follow.event] if follow.event.any() else follow.weight
    return follow.weight * of_events.sum() / (of_events @ of_events)


class CoxFit(NamedTuple):
    coef: Array
    var: Array
    """The inverse of the information, with zeros for a column that is singular."""
    gradient: Array
    null_loglik: float
    loglik: float
    score: float


def _cox(fitter: Any, follow: FollowUp, x: Array, ties: str, at: Array | None, **more: Any) -> Any:
    return fitter(
        _floats(follow.time),
        _codes(follow.event),
        _floats(x),
        entry=_floats(follow.entry),
        strata=_codes(follow.strata),
        weights=_floats(likelihood_weight(follow)),
        method=ties,
        init=None if at is None else at.tolist(),
        # Tighter than R's 1e-9, which in a million rows can stop before a rare level settles.
        eps=1e-11,
        nocenter=[],
        **{"iter_max": 0} | more,
    )


def cox(follow: FollowUp, x: Array, ties: str, at: Array | None = None) -> CoxFit:
    """Maximize the partial likelihood, or only evaluate it `at` some coefficients.

    A search that overflows on its way to infinity is stopped sooner. What overflows even so is NaN.
    """
    p = x.shape[1]
    for steps in (60, 20, 10, 5, 2) if at is None else (0,):
        try:
            fit = _cox(regression.coxph_fit_raw, follow, x, ties, at, iter_max=steps, resid=False)
        except RuntimeError as error:
            if "overflow" not in str(error):
                raise RunError(f"The survival package could not fit the model: {error}") from error
            continue
        var, gradient = np.reshape(fit.var, (p, p)), np.array(fit.first)
        if np.isfinite([*var.flat, *gradient, *fit.loglik]).all():
            null_loglik, loglik = fit.loglik
            return CoxFit(np.array(fit.coefficients), var, gradient, null_loglik, loglik, fit.score)
    none = np.full(p, np.nan)
    return CoxFit(none, np.outer(none, none), none, np.nan, np.nan, np.nan)


def cluster_scores(follow: FollowUp, x: Array, ties: str, at: Array) -> Array:
    """Each cluster's share of the gradient `at` some coefficients, shaped (clusters, terms)."""
    fit = _cox(regression.coxph_fit, follow, x, ties, at)
    return np.array(fit.score_residuals(weighted=True, collapse=_codes(follow.cluster)))


class CoxResiduals(NamedTuple):
    martingale: Array
    score: Array
    schoenfeld: Array
    event_rows: Array
    zph: list[float]
    """The χ² of cox.zph for each block of columns, then for all."""
    zph_error: str
    """Why the package gave none, in its own words."""
    information: tuple[Array, Array] | None
    """Event times and the information matrix that each adds, unless they would fill the memory."""


def cox_residuals(
    follow: FollowUp, x: Array, ties: str, coef: Array, blocks: Iterable[list[int]], transform: str
) -> CoxResiduals:
    # The package judges a matrix singular by its raw entries, so each column is brought near 1.
    scale = 2.0 ** np.frexp(x.std(axis=0))[1]
    fit, assign = _cox(regression.coxph_fit, follow, x / scale, ties, coef * scale), list(blocks)
    schoenfeld, problem = fit.schoenfeld_residuals(weighted=True), ""
    try:
        zph = regression.cox_zph(fit, transform, assign=assign)
        chisq = [test.chisq for test in (*zph.table, zph.global_test)]
    except (ValueError, RuntimeError) as error:
        chisq, problem = [np.nan] * (len(assign) + 1), str(error)
    strata = 1 if follow.strata is None else int(follow.strata.max()) + 1
    times, information = len(np.unique(follow.time[follow.event])) * strata, None
    if min(times, follow.event.sum()) * len(coef) ** 2 <= 5_000_000:
        detail = regression.coxph_detail(fit)
        information = np.array(detail.time), np.array(detail.imat) * np.outer(scale, scale)
    score, by_event = fit.score_residuals(weighted=True) * scale, schoenfeld.residuals * scale
    martingale, rows = np.array(fit.residuals), np.array(schoenfeld.rows)
    return CoxResiduals(martingale, score, by_event, rows, chisq, problem, information)


class HazardSteps(NamedTuple):
    """What a Cox model's baseline gains at each event time."""

    time: Array
    events: Array
    hazard: Array
    variance: Array
    """Of `hazard`, were the coefficients known and the rows independent."""
    xbar: Array
    """How fast `hazard` falls as each coefficient rises, shaped (times, terms)."""


def hazard_steps(follow: FollowUp, x: Array, ties: str, coef: Array) -> HazardSteps:
    """Breslow's or Efron's estimate at x = 0, ignoring strata, as in R's survfit.coxph."""
    ends = [follow.time] if follow.entry is None else [follow.entry, follow.time]
    method = 3 if ties == "efron" else 2
    curve = surv_analysis.cox_survfit_baseline(
        _floats(np.column_stack([*ends, follow.event])),
        _floats(x),
        _floats(follow.weights),
        np.exp(x @ coef),
        method,
        method,
    )
    columns = curve.time, curve.n_event, curve.hazard, curve.varhaz, curve.xbar
    has_events = np.array(curve.n_event) > 0
    return HazardSteps(*(np.array(column)[has_events] for column in columns))
