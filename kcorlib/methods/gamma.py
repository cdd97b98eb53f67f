"""Gamma-frailty normalization: fit H = log(1 + θ k G(t)) / θ on quiet weeks, then invert it."""

import numpy as np

from kcorlib.base.arrays import Array, accumulate, blank, divide, increments, reasons
from kcorlib.base.weeks import WEEKS_PER_YEAR, monday
from kcorlib.base.words import listing
from kcorlib.cohorts.design import Design
from kcorlib.cohorts.params import Params
from kcorlib.methods.base import MIN_WEEKS, TOO_FEW_WEEKS, Description, Method, Normalized, Wording

NOT_IDENTIFIED = "theta is not identified: the best fit runs off to infinity"
UNDEFINED_HAZARD = "the hazard transform is undefined at so high a weekly death rate"
ON_BOUNDARY = "theta is on its boundary, 0"
FRAILTY_WORK = (
    "Vaupel JW, Manton KG, Stallard E. The impact of heterogeneity in individual frailty on the "
    "dynamics of mortality. Demography 1979;16(3):439–454."
)

# Candidates for θ k G at the window's end, the factor by which depletion has cut the hazard.
# An optimum beyond the last is taken to lie at infinity.
_DEPLETION = np.concatenate([[0], np.geomspace(1e-3, 1e12, 181)])


def weekly_hazard(deaths: Array, at_risk: Array, design: Design) -> Array:
    """−log((1 − 1.5 MR) / (1 − 0.5 MR)) for MR = deaths / at_risk; NaN from MR = 2/3.

    With `hazard_transform: exact` it is −log(1 − MR), and NaN at MR = 1.
    """
    exact = design.params.hazard_transform == "exact"
    share = divide(deaths, at_risk if exact else at_risk - 0.5 * deaths)
    share[share >= 1] = np.nan
    return -np.log1p(-share)


def observed_curve(deaths: Array, at_risk: Array, design: Design) -> Array:
    return accumulate(weekly_hazard(deaths, at_risk, design), design.skip)


def baseline_time(design: Design) -> Array:
    """The time in the gamma model, for the weeks and the baseline of `design`.

    Returns G(t), the integral of the baseline's shape, shaped (weeks,). For the default constant
    baseline it is t.
    """
    params = design.params
    shape = np.ones(design.n_weeks)
    if params.baseline != "constant":
        growth = np.log1p(params.gompertz_per_year) / WEEKS_PER_YEAR
        shape = np.exp(growth * design.t) * np.expm1(growth) / growth
    if params.baseline == "gompertz_season":
        week_of_year = monday(design.enrollment).isocalendar().week + design.t
        phase = 2 * np.pi * (week_of_year - params.season_peak_week) / WEEKS_PER_YEAR
        shape *= 1 + params.season_amplitude * np.cos(phase)
    if params.time_axis == "aligned":
        return accumulate(shape, design.skip)
    return np.cumsum(shape) - shape


def _shape(u: Array, time: Array) -> Array:
    """log(1 + u G) / u, the model's curve for k = 1, with its limit G at u = 0."""
    u = np.maximum(u, 1e-100)
    return np.log1p(u * time) / u


def _profile(u: Array, observed: Array, used: Array, time: Array) -> tuple[Array, Array, Array]:
    """At each row's u = θk: the best k, the residuals, and the descent of the loss along u."""
    u = np.maximum(u, 1e-100)
    depletion = u[:, None] * time
    shape = np.log1p(depletion)  # u times the model's shape
    if not used.all():
        shape *= used
    scale = divide(np.vecdot(observed, shape), np.vecdot(shape, shape))
    residual = observed - scale[:, None] * shape
    # The derivative of the shape is (G / (1 + uG) − shape) / u, and residuals are orthogonal to
    # the shape. Close to u = 0 that cancels, and the series −G²/2 + 2uG³/3 takes over.
    descent = (residual / (1 + depletion)) @ time / u
    near = depletion[:, -1] < 1e-4
    descent[near] = residual[near] @ (-(time**2) / 2) + u[near] * (residual[near] @ time**3) * 2 / 3
    return scale * u, residual, descent


def _search(observed: Array, used: Array, grid: Array, time: Array) -> tuple[Array, Array, Array]:
    """Each row's best point of the grid, and the u and the loss's curvature of a parabola there."""
    shapes = _shape(grid[:, None], time).T
    if used.all():
        explained = observed @ (shapes / np.linalg.norm(shapes, axis=0))
    else:
        explained = observed @ shapes / np.sqrt(used @ shapes**2)
    best = explained.argmax(axis=1)
    around = np.clip(best, 1, len(grid) - 2)[:, None] + [-1, 0, 1]
    nodes, heights = grid[around], np.take_along_axis(explained, around, axis=1) ** 2
    slopes = np.diff(heights) / np.diff(nodes)
    curvature = 2 * (slopes[:, 0] - slopes[:, 1]) / (nodes[:, 2] - nodes[:, 0])
    vertex = nodes[:, :2].mean(axis=1) + divide(slopes[:, 0], curvature)
    inner = (best > 0) & (vertex > nodes[:, 0]) & (vertex < nodes[:, 2])
    return best, np.where(inner, vertex, grid[best]), curvature


def least_squares(observed: Array, used: Array, time: Array) -> tuple[Array, Array, Array]:
    """The global least-squares k, θ and summed squared error for each row; θ may be infinite.

    With u = θk the model is k times a function of u, so k has a closed form. A grid over u finds
    the best basin, and secant steps on the derivative find its floor.
    """
    if not used.all():
        observed = np.where(used, observed, 0.0)
    grid = _DEPLETION / time[-1]
    best, u, curvature = _search(observed, used, grid, time)
    low, high = grid[np.maximum(best - 1, 0)], grid[np.minimum(best + 1, len(grid) - 1)]

    k, residual, descent = _profile(u, observed, used, time)
    error = np.vecdot(residual, residual)
    unbounded = best == len(grid) - 1
    # At u = 0 the loss has to fall by more than rounding before θ leaves the boundary.
    boundary = (best == 0) & (descent <= 1e-13 * (observed @ time**2))
    rows = np.flatnonzero(~(unbounded | boundary) & (k > 0))
    step = divide(2 * k * descent, curvature)
    for _ in range(60):
        if not rows.size:
            break
        rising = descent[rows] > 0
        low[rows] = np.where(rising, u[rows], low[rows])
        high[rows] = np.where(rising, high[rows], u[rows])
        trial = u[rows] + step[rows]
        inside = (trial >= low[rows]) & (trial <= high[rows])
        trial = np.where(inside, trial, (low[rows] + high[rows]) / 2)
        k[rows], residual, new = _profile(trial, observed[rows], used[rows], time)
        error[rows] = np.vecdot(residual, residual)
        step[rows] = divide(new * (trial - u[rows]), descent[rows] - new)
        u[rows], descent[rows] = trial, new
        rows = rows[np.abs(step[rows]) > 1e-9 * trial + 1e-12 * grid[1]]
    return k, np.where(unbounded, np.inf, divide(u, k)), error


def invert(observed: Array, theta: Array) -> Array:
    """The depletion-neutralized cumulative hazard, (exp(θH) − 1) / θ, which is H at θ = 0."""
    curve, bent = observed.copy(), theta != 0
    with np.errstate(over="ignore"):
        curve[bent] = divide(np.expm1(theta[bent, None] * observed[bent]), theta[bent, None])
    return curve


def _fit(observed: Array, time: Array, weeks: Array) -> tuple[Array, Array, Array, Array]:
    """Each cohort's weeks used, k, θ and summed squared error; NaN with too few weeks."""
    quiet = observed[..., weeks]
    known = np.isfinite(quiet)
    n_obs = known.sum(axis=-1)
    k, theta, error = np.full((3, *n_obs.shape), np.nan)
    enough = n_obs >= MIN_WEEKS
    if enough.any():
        k[enough], theta[enough], error[enough] = least_squares(
            quiet[enough], known[enough], time[weeks]
        )
    return n_obs, k, theta, error


def fit(observed: Array, time: Array, weeks: Array) -> tuple[Array, Array]:
    """Fit log(1 + θ k time) / θ to a cumulative hazard by least squares.

    `observed` is shaped (..., weeks). `time` is the model's time and `weeks` is True in the weeks
    to fit; both are shaped (weeks,). Returns k and θ, each shaped (..., 1), and NaN where there is
    no fit.
    """
    _, k, theta, _ = _fit(observed, time, weeks)
    k, theta = np.where((k > 0) & np.isfinite(theta), [k, theta], np.nan)[..., None]
    return k, theta


def normalize(deaths: Array, at_risk: Array, design: Design) -> Normalized:
    """Fit k and θ on the quiet window, and invert the whole observed curve.

    `deaths` and `at_risk` are weekly counts, shaped (..., cohorts, weeks) like the curves returned.
    `design` gives the skipped weeks, the quiet weeks and the baseline. The fit holds `k`, `theta`
    and `rmse`, each shaped (..., cohorts).

    >>> from kcorlib import load_study
    >>> stratum = load_study().stratum()
    >>> result = normalize(stratum.deaths, stratum.at_risk, stratum.design)
    >>> result.curve.shape, result.fit["theta"].round(1)
    ((3, 160), array([2.1, 1.3, 0.3]))
    """
    observed = observed_curve(deaths, at_risk, design)
    n_obs, k, theta, error = _fit(observed, baseline_time(design), design.quiet_weeks)
    used, enough = design.quiet_weeks & np.isfinite(observed), n_obs >= MIN_WEEKS
    undefined = np.zeros_like(enough)
    undefined[~enough] = (np.isnan(observed[~enough]) & (at_risk[~enough] > 0)).any(axis=-1)
    failure = reasons(
        (undefined, UNDEFINED_HAZARD),
        (~enough, TOO_FEW_WEEKS),
        (~(k > 0), "no deaths between the skipped weeks and the end of the quiet window"),
        (np.isinf(theta), NOT_IDENTIFIED),
    )
    theta = blank(theta, failure)
    estimates = {
        "k": blank(k, failure),
        "theta": theta,
        "rmse": blank(np.sqrt(divide(error, n_obs)), failure),
    }
    remark = reasons((theta == 0, ON_BOUNDARY))
    return Normalized(observed, invert(observed, theta), used, estimates, failure, remark)


def _curve_at(deaths: Array, at_risk: Array, design: Design, t: Array) -> Array:
    quiet = design.quiet_weeks
    needed = np.s_[..., : max([*t, *np.flatnonzero(quiet)]) + 1]
    observed = observed_curve(deaths[needed], at_risk[needed], design)
    _, theta = fit(observed, baseline_time(design)[needed], quiet[needed])
    return invert(observed[..., t], theta[..., 0])


def fitted_curve(result: Normalized, design: Design) -> Array:
    """The cumulative hazard that the fitted model expects to observe."""
    k, theta = (result.fit[name][..., None] for name in ("k", "theta"))
    return k * _shape(theta * k, baseline_time(design))


def fitted_rate(result: Normalized, design: Design) -> Array:
    return increments(fitted_curve(result, design))


def _describe(design: Design) -> Description:
    """A caution where the settings depart from the formulas as KCOR defines them."""
    params, changes = design.params, []
    if params.time_axis == "aligned":
        changes.append("time is aligned with the weeks accumulated")
    if params.hazard_transform == "exact":
        changes.append("the hazard is −log(1 − MR)")
    if params.baseline != "constant":
        season = ", with a season" if params.baseline == "gompertz_season" else ""
        changes.append(
            "t is replaced by the integral of a baseline that grows by "
            f"{params.gompertz_per_year:.1%} a year{season}"
        )
    if not changes:
        return Description()
    return Description(cautions=[f"This run departs from these formulas: {listing(changes)}."])


def _wording(params: Params) -> Wording:
    growth = f"grew by {100 * params.gompertz_per_year:g}% a year"
    season = (
        f"a season of amplitude {100 * params.season_amplitude:g}% that peaked in week "
        f"{params.season_peak_week}"
    )
    baselines = {
        "constant": "was constant",
        "gompertz": growth,
        "gompertz_season": f"{growth}, with {season}",
    }
    origins = {"enrollment": "time zero", "aligned": "the end of the skipped weeks"}
    return Wording(
        "inversion of a gamma-frailty model",
        "It was fitted by least squares to the cumulative hazard in the quiet window. Its baseline "
        f"hazard {baselines[params.baseline]}, and its time ran from {origins[params.time_axis]}.",
        [FRAILTY_WORK],
        "the origin of the model's time, the formula for the hazard, and the baseline (constant, "
        f"or one that {growth}, with or without {season})",
    )


METHOD = Method(
    "gamma",
    "Gamma frailty",
    normalize,
    ("k", "theta"),
    fitted_rate,
    choices=lambda design: {
        "time_axis": ("enrollment", "aligned"),
        "hazard_transform": ("kcor", "exact"),
        "baseline": ("constant", "gompertz", "gompertz_season"),
    },
    columns={
        "k": ("k", "the weekly hazard at enrollment."),
        "theta": ("θ", "the variance of frailty; 0 leaves the curve as observed."),
        "rmse": ("RMSE", "the root mean squared residual of the cumulative hazard."),
    },
    describe=_describe,
    wording=_wording,
    shortcut=_curve_at,
)
