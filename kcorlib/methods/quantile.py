"""Quantile-slope normalization: divide out a median trend of the log hazard in quiet weeks."""

from typing import Any

import numpy as np

from kcorlib.base.arrays import Array, accumulate, divide, increments, reasons
from kcorlib.base.weeks import WEEKS_PER_YEAR
from kcorlib.base.words import counted
from kcorlib.cohorts.design import Design
from kcorlib.cohorts.params import Params
from kcorlib.methods.base import MIN_WEEKS, Description, Method, Normalized, Wording
from kcorlib.methods.quantile_regression import check_loss, solve

AT_FLOOR = (
    "most weeks used have the fewest deaths allowed, so the fit follows that floor, not a trend, "
    "and its intervals are too narrow"
)
LUMPY = "rounding makes the weekly counts lumpy, which biases a median's trend"
TOO_LUMPY = "rounding leaves the weekly counts too lumpy for a median's trend"

# A cohort's weekly deaths in rounding steps, below which those two apply.
_LUMPY_BELOW, _TOO_LUMPY_BELOW = 15, 1.5
# The standard deviations of what rounding does to the trend's rise over the window, and its level.
_TILT_IN_STEPS, _LEVEL_IN_STEPS = 0.7, 0.15


def fit_trend(
    y: Array, used: Array, t: Array, params: Params, bend: bool = True
) -> dict[str, Array]:
    """The decision rule, for rows of log hazards: a + b tc + c tc² with tc = t − t_mean.

    The line stands where its slope is at least 0 and within the bound, if one is set. Otherwise
    a parabola with c ≥ 0 is fitted. The loss is convex, so where the free parabola has c < 0 the
    constrained one is the line. Without `bend`, the line always stands.
    """
    centre, scale = t.mean(), t.std()
    x = np.vander((t - centre) / scale, 3, increasing=True)
    beta = np.zeros((len(y), 3))
    beta[:, :2] = solve(y, used, x[:, :2], params.tau)
    yearly = beta[:, 1] / scale * WEEKS_PER_YEAR
    quadratic = (yearly < -1e-10) | (yearly > (params.max_slope_per_year or np.inf))
    quadratic &= bend
    parabola = np.zeros_like(beta)
    if quadratic.any():
        parabola[quadratic] = solve(y[quadratic], used[quadratic], x, params.tau)
    beta = np.where(parabola[:, 2:] > 0, parabola, beta)
    fell_back = np.isnan(parabola[:, 2])

    t_mean = (used @ t) / used.sum(axis=1)
    shift = (t_mean - centre) / scale
    return {
        "a": beta[:, 0] + beta[:, 1] * shift + beta[:, 2] * shift**2,
        "b": (beta[:, 1] + 2 * beta[:, 2] * shift) / scale,
        "c": beta[:, 2] / scale**2,
        "t_mean": t_mean,
        "loss": np.sum(check_loss(y - beta @ x.T, params.tau), axis=1, where=used),
        "quadratic": quadratic & ~fell_back,
        "fell_back": fell_back,
    }


def break_tie(problem: Any, deaths: Array, at_risk: Array, design: Design) -> Array:
    """Choose among equally good solutions of a solved cvxpy `problem`, as the report does.

    The problem is the trend of one cohort, whose weekly `deaths` and `at_risk` are shaped (weeks,),
    in the quiet weeks of `design`. Several trends can share the least loss, and solvers differ in
    which they give. Returns the report's (a, b, c) if they solve the problem as well as cvxpy's do,
    and otherwise cvxpy's. They are NaN where rounding leaves the counts too lumpy for a trend.
    """
    if _steps_a_week(deaths, design) < _TOO_LUMPY_BELOW:
        return np.full(3, np.nan)
    (coefficients,) = problem.variables()
    solution, least = coefficients.value, problem.objective.value
    window = design.quiet_weeks
    used = (deaths[window] >= design.params.min_deaths)[None]
    y = np.log(np.where(used, divide(deaths, at_risk)[window], 1.0))
    for bend in (True, False) if used.sum() >= MIN_WEEKS else ():
        fit = fit_trend(y, used, design.t[window], design.params, bend)
        coefficients.value = np.concatenate([fit[name] for name in "abc"])
        allowed = not any(np.any(rule.violation()) for rule in problem.constraints)
        if allowed and problem.objective.value <= least + 1e-7:
            return coefficients.value
    return solution


def _trend(fit: dict[str, Array], design: Design) -> Array:
    centred = design.t - fit["t_mean"][..., None]
    return (fit["b"][..., None] + fit["c"][..., None] * centred) * centred


def _steps_a_week(deaths: Array, design: Design) -> Array:
    """Each cohort's mean deaths in a quiet week, in steps of `round_counts`."""
    if not (design.params.round_counts and design.quiet_weeks.any()):
        return np.full(deaths.shape[:-1], np.inf)
    return deaths[..., design.quiet_weeks].mean(axis=-1) / design.params.round_counts


def _rounding_errors(
    deaths: Array, result: Normalized, design: Design, rng: np.random.Generator
) -> tuple[Array, dict[str, Array]]:
    """Errors of the trend, for the replicates of rounded counts.

    A median clings to a multiple of the step, so the trend can be off by half a step at either
    end of the window, and so can its level. Resampling cannot see that, since each replicate clings
    alike.
    """
    weeks = max(np.ptp(design.t[design.quiet_weeks]), 1) if design.quiet_weeks.any() else 1
    step = 1 / np.maximum(_steps_a_week(deaths, design), 1)  # on the scale of the log hazard
    slopes, levels = rng.normal(0, step, (2, design.params.replicates, len(deaths)))
    slopes *= _TILT_IN_STEPS / weeks
    tilt = np.exp(-slopes[..., None] * (design.t - result.fit["t_mean"][:, None]))
    factors = divide(np.cumsum(increments(result.curve) * tilt, axis=-1), result.curve)
    return np.nan_to_num(factors, nan=1.0), {"a": _LEVEL_IN_STEPS * levels, "b": slopes}


def normalize(deaths: Array, at_risk: Array, design: Design) -> Normalized:
    """Fit the trend on quiet weeks with enough deaths, remove it everywhere, and accumulate.

    `deaths` and `at_risk` are weekly counts, shaped (..., cohorts, weeks) like the curves returned.
    `design` gives the quiet weeks, `tau` and `min_deaths`. The fit holds the trend's `a`, `b` and
    `c`, its `mode` and its `loss`, each shaped (..., cohorts).

    >>> from kcorlib import load_study
    >>> stratum = load_study().stratum()
    >>> result = normalize(stratum.deaths, stratum.at_risk, stratum.design)
    >>> result.fit["mode"].tolist()
    ['quadratic', 'quadratic', 'linear']
    """
    params, window = design.params, design.quiet_weeks
    hazard = divide(deaths, at_risk)
    used = window & (deaths >= params.min_deaths)
    steps = _steps_a_week(deaths, design)
    too_lumpy = steps < _TOO_LUMPY_BELOW
    enough = (used.sum(axis=-1) >= MIN_WEEKS) & ~too_lumpy
    names = ("a", "b", "c", "t_mean", "loss", "quadratic", "fell_back")
    fit = {name: np.full(enough.shape, np.nan) for name in names}
    if enough.any():
        kept = used[..., window][enough]
        log_hazard = np.log(np.where(kept, hazard[..., window][enough], 1.0))
        for name, values in fit_trend(log_hazard, kept, design.t[window], params).items():
            fit[name][enough] = values

    failure = reasons(
        (too_lumpy, TOO_LUMPY),
        (~enough, f"fewer than {MIN_WEEKS} weeks of the quiet window have enough deaths"),
        (np.isnan(fit["b"]), "the median regression could not be solved"),
    )
    fit["mode"] = reasons(
        (failure != "", ""), (fit.pop("quadratic") == 1, "quadratic"), (enough, "linear")
    )
    fit["weeks_left_out"] = window.sum() - used.sum(axis=-1)
    at_floor = (used & (deaths == params.min_deaths)).sum(axis=-1) > params.tau * used.sum(axis=-1)
    fell_back = fit.pop("fell_back") == 1
    remark = reasons(
        (fell_back, "the quadratic fit failed, so the line is used"),
        (at_floor & enough, AT_FLOOR),
        ((steps < _LUMPY_BELOW) & enough, LUMPY),
    )
    with np.errstate(over="ignore", invalid="ignore"):
        curve = accumulate(hazard * np.exp(-_trend(fit, design)), design.skip)
    observed = accumulate(hazard, design.skip)
    doubtful = (at_floor | (steps < _LUMPY_BELOW)) & enough
    return Normalized(observed, curve, used, fit, failure, remark, doubtful, fell_back)


def fitted_rate(result: Normalized, design: Design) -> Array:
    with np.errstate(over="ignore"):
        return np.exp(result.fit["a"][..., None] + _trend(result.fit, design))


def _describe(design: Design) -> Description:
    params, bound = design.params, design.params.max_slope_per_year
    limit = f"the bound {bound:g} a year" if bound else "no upper bound"
    text = (
        f"In this run τ is {params.tau:g}, a week needs {counted(params.min_deaths, 'death')} "
        f"to be used, and the slope has {limit}."
    )
    lumps = (
        "The counts are rounded, and a median of lumpy counts clings to a multiple of the step. "
        "That biases the trend of a small cohort. The intervals are widened for it, and the "
        "table's note names the cohorts at risk."
    )
    return Description([text], [lumps] if params.round_counts else [])


def _wording(params: Params) -> Wording:
    bound = params.max_slope_per_year
    too_steep = f" or above {bound:g} a year" if bound else ""
    return Wording(
        "removal of a quantile-regression trend",
        f"The {params.tau:g} quantile of log m was fitted to the quiet weeks with at least "
        f"{counted(params.min_deaths, 'death')}, as a line or, where its slope was below "
        f"0{too_steep}, as a convex parabola.",
        ["Koenker R, Bassett G. Regression quantiles. Econometrica 1978;46(1):33–50."],
    )


METHOD = Method(
    "quantile",
    "Quantile slope",
    normalize,
    ("a", "b", "c"),
    fitted_rate,
    smooth_bootstrap=True,
    nonnegative=("c",),
    columns={
        "mode": ("Trend", "linear unless the line's slope is negative or above the bound."),
        "a": ("a", "the log hazard at the mean of the weeks used."),
        "b": ("b", "its slope per week."),
        "c": ("c", "its curvature."),
        "t_mean": None,
        "loss": None,
        "weeks_left_out": ("Left out", "quiet weeks with too few deaths to take a logarithm."),
    },
    describe=_describe,
    wording=_wording,
    rounding_errors=_rounding_errors,
    needs_exact_counts=("c",),
)
