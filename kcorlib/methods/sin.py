"""Slope-from-integral normalization (SIN), which its author has since marked obsolete."""

import numpy as np
from scipy.special import exprel

from kcorlib.base.arrays import Array, accumulate, blank, divide, reasons, weekly_slope
from kcorlib.base.weeks import parse_windows, week_label
from kcorlib.cohorts.design import Design
from kcorlib.cohorts.params import Params
from kcorlib.methods.base import MIN_WEEKS, TOO_FEW_WEEKS, Description, Method, Normalized, Wording

LONGEST_WINDOW = 34
INFEASIBLE = "a cohort of this stratum has no deaths at the start of the SIN window, even widened"
BEYOND_BOUND = "the slope lies beyond x_max and is held there"


def solve_growth(
    ratio: Array, x_max: float = 2.0, newton_iters: int = 8, tol: float = 1e-10
) -> tuple[Array, Array]:
    """Solve (exp(x) − 1) / x = `ratio` for x within ±`x_max`.

    Newton's method gets `newton_iters` steps to come within `tol`, and bisection takes over if it
    does not. Returns x, and whether bisection found it, both shaped like `ratio`.
    """
    flat = np.abs(ratio - 1) < 1e-6
    x, step = 2 * (ratio - 1), np.full(ratio.shape, np.inf)
    with np.errstate(all="ignore"):
        for _ in range(newton_iters):
            step = (exprel(x) - ratio) * x / (np.exp(x) - exprel(x))
            x = x - step
    bisected = ~flat & np.isfinite(ratio) & ~((np.abs(step) < tol) & (np.abs(x) <= x_max))
    if bisected.any():
        target, middle, half = ratio[bisected], np.zeros(bisected.sum()), x_max / 2
        for _ in range(55):
            middle += np.where(exprel(middle) < target, half, -half)
            half /= 2
        x[bisected] = middle
    return np.where(flat, 0.0, x), bisected


def _start_weeks(used: Array, design: Design) -> Array:
    return used & (used.cumsum(axis=-1) <= design.params.sin_start_weeks)


def choose_window(deaths: Array, at_risk: Array, design: Design) -> tuple[Array, Array]:
    """Choose the weeks on which SIN is fitted, starting from the window of `design`.

    `deaths` and `at_risk` are shaped (..., cohorts, weeks). The cohorts share a window. It grows by
    two weeks at each end, up to 34 weeks, until every cohort with anybody in it has a death in the
    starting weeks. Returns the weeks used, shaped like `deaths`, and for each cohort why it cannot
    be fitted, or an empty string.
    """
    ((first, last),) = parse_windows(design.params.sin_window)
    window = np.zeros((*deaths.shape[:-2], 1, design.n_weeks), bool)
    feasible = np.zeros(deaths.shape[:-2], bool)
    for growth in range(0, max(LONGEST_WINDOW - (last - first + 1), 0) // 2 + 1, 2):
        weeks = design.within([(first - growth, last + growth)])
        started = (deaths[..., _start_weeks(weeks, design)].sum(-1) > 0) | (at_risk[..., 0] == 0)
        window = np.where(feasible[..., None, None], window, weeks)
        feasible = feasible | started.all(axis=-1)
    used = window & (at_risk > 0)
    return used, reasons(
        (sin_weeks(design).sum() < MIN_WEEKS, TOO_FEW_WEEKS),
        (~feasible[..., None], INFEASIBLE),
        (used.sum(axis=-1) < MIN_WEEKS, TOO_FEW_WEEKS),
    )


def _trend(fit: dict[str, Array], design: Design) -> Array:
    return fit["beta"][..., None] * (design.t - fit["t0"][..., None])


def normalize(
    deaths: Array, at_risk: Array, design: Design, newton_iters: int = 8, tol: float = 1e-10
) -> Normalized:
    """Flatten each cohort's hazard over the window, and accumulate it into a risk.

    `deaths` and `at_risk` are weekly counts, shaped (..., cohorts, weeks) like the curves returned.
    The cohorts share one window, which `design` gives. Newton's method has `newton_iters` steps to
    come within `tol` before bisection takes over. The fit's `beta` is shaped (..., cohorts).

    >>> from kcorlib import load_study
    >>> stratum = load_study().stratum()
    >>> result = normalize(stratum.deaths, stratum.at_risk, stratum.design)
    >>> result.fit["beta"].round(3)
    array([0.002, 0.005, 0.002])
    """
    deaths, at_risk, x_max = np.atleast_2d(deaths), np.atleast_2d(at_risk), design.params.sin_x_max
    used, failure = choose_window(deaths, at_risk, design)
    hazard = divide(deaths, at_risk)
    # The fit looks only at the span of weeks that some window reaches, which is quicker.
    weeks = np.flatnonzero(used.reshape(-1, design.n_weeks).any(axis=0))
    span = np.s_[..., weeks[0] : weeks[-1] + 1] if weeks.size else np.s_[..., :1]
    rates, inside = hazard[span], used[span]
    length = inside.sum(axis=-1)
    start = np.sum(rates, -1, where=_start_weeks(inside, design)) / design.params.sin_start_weeks
    ratio = divide(np.sum(rates, axis=-1, where=inside), length * start)
    ratio = blank(ratio, failure)
    x, bisected = solve_growth(ratio, x_max, newton_iters, tol)
    first = blank(used.argmax(axis=-1), failure)
    fit = {"beta": divide(x, length), "t0": first + (length - 1) / 2}
    flattened = hazard * np.exp(-_trend(fit, design))
    padded = flattened[span] + divide(np.array(0.5), at_risk[span])
    fit |= {
        "start_hazard": blank(start, failure),
        "integral_ratio": ratio,
        "solver": reasons((failure != "", ""), (bisected, "bisection"), (~bisected, "newton")),
        "residual_slope": weekly_slope(np.log(padded), inside),
    }
    remark = reasons(((ratio < exprel(-x_max)) | (ratio > exprel(x_max)), BEYOND_BOUND))
    observed, curve = (-np.expm1(-accumulate(h, design.skip)) for h in (hazard, flattened))
    return Normalized(observed, curve, used, fit, failure, remark, doubtful=remark != "")


def sin_weeks(design: Design) -> Array:
    return design.within(parse_windows(design.params.sin_window))


def fitted_rate(result: Normalized, design: Design) -> Array:
    start, beta = (result.fit[name][..., None] for name in ("start_hazard", "beta"))
    return start * np.exp(beta * (design.t - result.used.argmax(axis=-1)[..., None]))


def _risk_to_hazard(risk: Array) -> Array:
    return -np.log1p(-np.where(risk < 1, risk, np.nan))


def _describe(design: Design) -> Description:
    params, cautions = design.params, []
    ((first, last),) = windows = parse_windows(params.sin_window)
    if not design.covers(windows):
        cautions.append(f"Follow-up covers only {sin_weeks(design).sum()} weeks of the SIN window.")
    if not 20 <= last - first + 1 <= 28:
        cautions.append("SIN is meant for a window of 20 to 28 weeks; this one is not.")
    text = (
        f"In this run the window is {week_label(first)} to {week_label(last)}, m is "
        f"{params.sin_start_weeks}, and βL is held within ±{params.sin_x_max:g}."
    )
    return Description([text], cautions)


def _wording(params: Params) -> Wording:
    return Wording(
        "slope-from-integral normalization (SIN)",
        f"Its window was {params.sin_window.replace(':', ' to ')}, widened where a cohort's "
        f"starting hazard was 0. That hazard was the mean of {params.sin_start_weeks} weeks, and "
        f"the log hazard's growth over the window was held within ±{params.sin_x_max:g}. Its ratio "
        "was one of cumulative risks.",
    )


METHOD = Method(
    "sin",
    "SIN",
    normalize,
    ("beta",),
    fitted_rate,
    sin_weeks,
    _risk_to_hazard,
    "cumulative risk",
    window_key="sin_window",
    columns={
        "beta": ("β", "the growth of the hazard per week."),
        "t0": None,
        "start_hazard": None,
        "integral_ratio": None,
        "solver": ("Solver", "what found the root."),
        "residual_slope": (
            "Slope left",
            "the slope per week of the log hazard in the window after flattening; SIN's author "
            "recommends staying within ±0.001.",
        ),
        "window_start": ("From", "the window's first week, after any widening."),
        "window_end": ("To", "its last week."),
    },
    describe=_describe,
    wording=_wording,
    hangs_on=lambda design: _start_weeks(sin_weeks(design), design),
)
