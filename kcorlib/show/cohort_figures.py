"""Figures of single cohorts: hazards, fits, residuals and normalized curves."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from kcorlib.base.arrays import Array, divide
from kcorlib.cohorts.strata import Stratum
from kcorlib.methods import gamma
from kcorlib.methods.base import Method, Normalized
from kcorlib.methods.residuals import pearson_residuals
from kcorlib.show import style
from kcorlib.show.elements import Panels

PER = 100_000


def _bulk(rate: Array) -> Array:
    """Rates to scale an axis by. Late registrations can make the last weeks plunge off it."""
    return rate[..., : max(1, int(0.93 * rate.shape[-1]))]


def _trace(axes: Axes, values: Array, colour: str, label: str) -> None:
    """A weekly line. A week between two gaps would draw nothing, so it gets a dot."""
    known = np.pad(np.isfinite(values), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    dots = {"marker": ".", "markersize": 3, "markevery": alone.tolist()} if alone.any() else {}
    axes.plot(values, color=colour, linewidth=1.1, label=label, **dots)


def by_dose(
    stratum: Stratum, values: Array, title: str, ylabel: str, quiet: Array | None = None
) -> Axes:
    axes = style.panel(title, ylabel)
    for dose, curve in zip(stratum.doses, values, strict=True):
        if np.isfinite(curve[stratum.design.skip :]).any():
            colour = style.dose_colour(dose, stratum.all_doses)
            _trace(axes, curve, colour, f"Dose {dose}")
    style.calendar(axes, stratum.design, quiet)
    return axes


@style.styled()
def weekly_hazards(stratum: Stratum) -> Panels:
    """Each cohort's weekly death rate, and its weekly deaths."""
    if not stratum.deaths.any():
        return Panels([], "")
    rate = PER * divide(stratum.deaths, stratum.at_risk)
    hazards = by_dose(stratum, np.where(rate > 0, rate, np.nan), "Weekly hazard", "per 100,000")
    style.log_axis(hazards, [_bulk(rate)])
    deaths = by_dose(stratum, stratum.deaths, "Weekly deaths", "deaths")
    return Panels(
        [style.figure_of(hazards), style.figure_of(deaths)],
        "Deaths per 100,000 at risk on a log scale, where a week with no deaths is a gap, and the "
        f"deaths themselves. {style.SHADING}",
    )


def _fit_panel(
    stratum: Stratum,
    method: Method,
    i: int,
    used: Array,
    series: tuple[Array, Array, Array],
    labels: list[str],
) -> Figure:
    """One cohort's observations and fitted line, above the residuals of the weeks fitted."""
    (observed, fitted, residual), dose = series, stratum.doses[i]
    colour, t = style.dose_colour(dose, stratum.all_doses), stratum.design.t
    window = used | method.window(stratum.design)
    upper = style.panel(f"Dose {dose}: fit and residuals", labels[0], height=3.4)
    box = upper.get_position()
    upper.set_position((box.x0, box.y0 + 0.34 * box.height, box.width, 0.66 * box.height))
    _trace(upper, observed, colour, "Observed")
    upper.plot(fitted, color="black", linewidth=1.0, linestyle="--", label="Fitted")
    upper.set(xticks=[], xlim=(-0.5, len(t) - 0.5))
    if labels[0].startswith("per"):
        style.log_axis(upper, [_bulk(observed), fitted[used]])
    style.shade(upper, stratum.design, window)
    figure = style.figure_of(upper)

    lower = figure.add_axes((box.x0, box.y0, box.width, 0.28 * box.height), ylabel=labels[1])
    lower.yaxis.set_label_coords(upper.yaxis.label.get_position()[0], 0.5)
    lower.axhline(0, color="#777777", linewidth=0.8)
    lower.fill_between(t, np.where(used, residual, 0), step="mid", color=colour, linewidth=0)
    lower.yaxis.set_major_locator(MaxNLocator(3))
    style.calendar(lower, stratum.design, window)
    return figure


@style.styled()
def cumulative_fits(stratum: Stratum, result: Normalized) -> Panels:
    """The gamma fit where it is made: on the cumulative hazard."""
    observed, fitted = 1000 * result.observed, 1000 * gamma.fitted_curve(result, stratum.design)
    labels = ["cumulative, per 1,000", "residual"]
    figures = [
        _fit_panel(stratum, gamma.METHOD, i, result.used[i], (seen, model, seen - model), labels)
        for i, (seen, model) in enumerate(zip(observed, fitted, strict=True))
        if not result.failure[i]
    ]
    return Panels(
        figures,
        "Observed and fitted cumulative hazards, and their difference in the weeks fitted (blue). "
        "Residuals of a running sum drift in long swings even when the model is right, so the "
        "fit check uses weekly deaths instead.",
    )


@style.styled()
def hazard_fits(stratum: Stratum, method: Method, result: Normalized) -> Panels:
    """A trend that was fitted to the weekly hazard."""
    assert method.fitted_rate
    rate = PER * divide(stratum.deaths, stratum.at_risk)
    fitted = method.fitted_rate(result, stratum.design)
    residual = pearson_residuals(stratum.deaths, stratum.at_risk, fitted)
    series = zip(np.where(rate > 0, rate, np.nan), PER * fitted, residual, strict=True)
    figures = [
        _fit_panel(stratum, method, i, result.used[i], cohort, ["per 100,000 a week", "residual"])
        for i, cohort in enumerate(series)
        if not result.failure[i]
    ]
    return Panels(
        figures,
        "Weekly hazards on a log scale with the fitted trend, which is extrapolated outside the "
        "window (blue). Residuals are deaths less those expected, in standard deviations: "
        "noise alone keeps most within ±2 and forms no long runs.",
    )


@style.styled()
def before_and_after(stratum: Stratum, method: Method, result: Normalized) -> Panels:
    """The cohorts' cumulative curves as observed and as normalized."""
    if not (result.curve > 0).any():
        return Panels([], "")
    quiet, ylabel = method.window(stratum.design), f"{method.quantity}, per 1,000"
    curves = {"As observed": result.observed}
    if method.parameters:
        curves["After normalization"] = result.curve
    top = 1050 * np.nanmax(list(curves.values()))
    figures = []
    for title, values in curves.items():
        axes = by_dose(stratum, 1000 * values, title, ylabel, quiet)
        axes.set_ylim(0, min(top, 1e9))
        figures.append(style.figure_of(axes))
    return Panels(figures, f"Each cohort's {method.quantity}. {style.SHADING}")
