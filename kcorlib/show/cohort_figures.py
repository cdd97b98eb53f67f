"""Figures of single cohorts: hazards, fits, residuals and normalized curves.

Arrays are shaped (doses, weeks), like a stratum's `deaths`.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kcorlib.base.arrays import Array, divide
from kcorlib.cohorts.strata import Stratum
from kcorlib.methods import gamma
from kcorlib.methods.base import Method, Normalized
from kcorlib.show.common import style
from kcorlib.show.common.comparisons import FEWEST_FOR_DETAIL, has_detail
from kcorlib.show.common.elements import Panels
from kcorlib.show.common.words import cohort_title

PER = 100_000
_DEATHS_TO_A_STEP = 8
_STEP_WEEKS = (1, 2, 4, 8, 13, 26, 52)
_STEPS = "Where a cohort's deaths are few, its rate is averaged over steps of several weeks."


def in_steps(rate: Array, deaths: Array, at_risk: Array) -> Array:
    """Each cohort's weekly rate, averaged over steps that are long enough to hold several deaths.

    A log scale cannot show a week with no deaths, and the other weeks alone would read too high.
    The length is set by the cohort's deaths in all weeks, and so by no week's own.
    """
    found = np.array(rate, float)
    for line, died, people in zip(found, deaths, at_risk, strict=True):
        weeks = np.flatnonzero(np.isfinite(line) & (people > 0))
        needed = _DEATHS_TO_A_STEP * len(weeks) / max(np.nansum(died), 1)
        length = next((n for n in _STEP_WEEKS if n >= needed), _STEP_WEEKS[-1])
        step = np.arange(len(weeks)) // length
        totals = np.bincount(step, line[weeks] * people[weeks]), np.bincount(step, people[weeks])
        line[weeks] = divide(*totals)[step]
    return found


def _bulk(rate: Array) -> Array:
    """Rates to scale an axis by. Late registrations can make the last weeks plunge off it."""
    return rate[..., : max(1, int(0.93 * rate.shape[-1]))]


def _trace(axes: Axes, stratum: Stratum, values: Array, named: bool = True, **look: Any) -> None:
    """A weekly line for each dose. A week between two gaps would draw nothing, so it gets a dot."""
    for dose, line in zip(stratum.doses, values, strict=True):
        known = np.pad(np.isfinite(line), 1)
        if known[1 + stratum.design.skip :].any():
            alone = known[1:-1] & ~known[:-2] & ~known[2:]
            colour = style.dose_colour(dose, stratum.legend_doses)
            own: dict[str, Any] = {"color": colour, "linewidth": 1.1}
            if named:
                own["label"] = cohort_title(stratum, dose)
            if alone.any():
                own |= {"marker": ".", "markersize": 3, "markevery": alone.tolist()}
            axes.plot(line, **own | look)


def _where_dense(stratum: Stratum, values: Array) -> Array:
    """Blank the cohorts whose fit rests on a handful of deaths. The tables have them."""
    return np.where(stratum.deaths.sum(axis=1, keepdims=True) >= FEWEST_FOR_DETAIL, values, np.nan)


def _finish(axes: Axes, stratum: Stratum, used: Array | None = None) -> Figure:
    """Date a panel, and shade the weeks that any cohort `used`, or else the quiet weeks."""
    quiet = None if used is None else np.asarray(np.atleast_2d(used).any(axis=0))
    style.calendar(axes, stratum.design, quiet)
    return style.figure_of(axes)


@style.styled()
def weekly_hazards(
    stratum: Stratum, deaths: Array | None = None, rate: Array | None = None
) -> Panels:
    """Draw each cohort's weekly death rate.

    `deaths` and `rate` are shaped (doses, weeks), and are by default those of `stratum`. Returns
    the figures, or none where deaths are too few.
    """
    deaths = stratum.deaths if deaths is None else np.asarray(deaths, float)
    rate = PER * (divide(deaths, stratum.at_risk) if rate is None else np.asarray(rate, float))
    if not (deaths > 0).any():
        return Panels([], "")
    hazards = style.panel("Weekly hazard", "per 100,000")
    rate = in_steps(rate, deaths, stratum.at_risk)
    _trace(hazards, stratum, rate)
    style.log_axis(hazards, [_bulk(rate)])
    caption = f"Deaths per 100,000 at risk, on a log scale. {_STEPS} {style.SHADING}"
    return Panels([_finish(hazards, stratum)], caption)


@style.styled()
def cumulative_model(stratum: Stratum, observed: Array, fitted: Array, used: Array) -> Panels:
    """Draw the `observed` cumulative hazards of `stratum` beside a model's `fitted` ones.

    Both are shaped (doses, weeks), and `used` is True in the weeks that were fitted. Returns the
    figures, or none where deaths are too few.
    """
    observed, fitted = _where_dense(stratum, observed), _where_dense(stratum, fitted)
    if np.isnan(fitted).all() or not has_detail(stratum):
        return Panels([], "")
    fit = style.panel("Observed (solid) and fitted (dashed)", "cumulative hazard, per 1,000")
    _trace(fit, stratum, 1000 * observed)
    _trace(fit, stratum, 1000 * fitted, named=False, linestyle="--", linewidth=0.9)
    residuals = style.panel("Observed less fitted", "cumulative hazard, per 1,000")
    residuals.axhline(0, color="#777777", linewidth=0.8)
    _trace(residuals, stratum, 1000 * np.where(used, observed - fitted, np.nan))
    return Panels(
        [_finish(fit, stratum, used), _finish(residuals, stratum, used)],
        "The fit, and its residuals in the weeks fitted (blue). Residuals of a running sum drift "
        "in long swings even when the model is right.",
    )


@style.styled()
def weekly_model(stratum: Stratum, observed: Array, fitted: Array, used: Array) -> Panels:
    """Draw the `observed` weekly hazards of `stratum` beside a model's `fitted` ones.

    Both are shaped (doses, weeks), and `used` is True in the weeks that were fitted. Returns the
    figures, or none where deaths are too few.
    """
    observed, fitted = _where_dense(stratum, observed), _where_dense(stratum, fitted)
    if not ((fitted > 0).any() and has_detail(stratum)):
        return Panels([], "")
    used = np.broadcast_to(used, observed.shape)
    fit = style.panel("Observed (thin) and fitted (thick)", "weekly hazard, per 100,000")
    shown = PER * in_steps(observed, stratum.deaths, stratum.at_risk)
    _trace(fit, stratum, shown, named=False, linewidth=0.6, alpha=0.55)
    _trace(fit, stratum, PER * np.clip(fitted, 1e-20, 1e20), linewidth=1.8)
    style.log_axis(fit, [_bulk(shown), PER * fitted[used]])
    return Panels(
        [_finish(fit, stratum, used)],
        f"The fit on a log scale, extrapolated outside the weeks fitted (blue). {_STEPS}",
    )


def cumulative_fits(stratum: Stratum, result: Normalized) -> Panels:
    """Draw the gamma fits of `stratum`, from the `result` of that method's `normalize`.

    Returns the figures, or none where deaths are too few.
    """
    fitted = gamma.fitted_curve(result, stratum.design)
    return cumulative_model(stratum, result.observed, fitted, result.used)


def hazard_fits(stratum: Stratum, method: Method, result: Normalized) -> Panels:
    """Draw the weekly fits of `stratum`, from the `result` of the `normalize` of `method`.

    Returns the figures, or none where deaths are too few.
    """
    assert method.fitted_rate
    rate = divide(stratum.deaths, stratum.at_risk)
    return weekly_model(stratum, rate, method.fitted_rate(result, stratum.design), result.used)


@style.styled()
def normalized_curves(stratum: Stratum, method: Method, observed: Array, curve: Array) -> Panels:
    """The cohorts' cumulative curves as normalized, and as observed where that differs."""
    observed, curve = _where_dense(stratum, observed), _where_dense(stratum, curve)
    if not ((curve > 0).any() and has_detail(stratum)):
        return Panels([], "")
    changed = not np.array_equal(observed, curve, equal_nan=True)
    title = "Normalized (solid) and observed (dotted)" if changed else "As observed"
    axes = style.panel(title, f"{method.quantity}, per 1,000")
    _trace(axes, stratum, 1000 * np.minimum(curve, 1e9), linewidth=1.4)
    if changed:
        _trace(axes, stratum, 1000 * observed, named=False, linestyle=":")
    axes.set_ylim(0, 1050 * min(np.nanmax([observed, curve]), 1e6))
    figure = _finish(axes, stratum, method.window(stratum.design))
    return Panels([figure], f"Each cohort's {method.quantity}. {style.SHADING}")


def before_and_after(stratum: Stratum, method: Method, result: Normalized) -> Panels:
    """Draw the curves of `stratum` as observed, and as normalized in the `result` of `method`.

    Returns the figures, or none where deaths are too few.
    """
    return normalized_curves(stratum, method, result.observed, result.curve)
