"""Figures of ratios over time."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from kcorlib.base.arrays import Array
from kcorlib.cohorts.params import DEFAULT_METHODS
from kcorlib.cohorts.strata import Stratum
from kcorlib.methods.base import Method
from kcorlib.show import style
from kcorlib.show.elements import Panels
from kcorlib.show.words import RATIOS, drawn_pairs, versus
from kcorlib.study.across_strata import Results
from kcorlib.validation.truth import true_ratios

# Methods keep clear of the doses' colours, and differ in line as well as in colour.
_LINES = (
    *(("black", "-"), ("#7B3294", "--"), ("#8C510A", "-."), ("#808080", ":")),
    *(("#B2182B", (0, (6, 1))), ("#01665E", (0, (3, 1, 1, 1, 1, 1))), ("#253494", (0, (2, 2)))),
)

_BANDS = "Bands are 95% intervals for sampling noise; a line with none is of unknown precision."


def _method_line(name: str, stratum: Stratum) -> dict[str, Any]:
    order = list(dict.fromkeys([*DEFAULT_METHODS, *stratum.design.params.methods]))
    colour, line = _LINES[order.index(name) % len(_LINES)]
    return {"color": colour, "linestyle": line, "label": name}


def _draw(axes: Axes, rows: pd.DataFrame, ratio: str, band: bool, **line: Any) -> list[Array]:
    """Draw one ratio, and return the values that the axis should make room for."""
    values, low, high = (rows[ratio + end].to_numpy() for end in ("", "_low", "_high"))
    if not (values > 0).any():
        return []
    axes.plot(np.where(values > 0, values, np.nan), **line)
    if not band:
        return [values]
    axes.fill_between(rows.t, low, high, color=line["color"], alpha=0.15, linewidth=0)
    return [values, low, high]


def _finish(axes: Axes, stratum: Stratum, drawn: list[Array], quiet: Array | None = None) -> Any:
    # The first weeks rest on a handful of deaths; they may run off the axis.
    start = min(stratum.design.anchor, stratum.design.n_weeks - 1)
    style.ratio_axis(axes, [values[start:] for values in drawn])
    style.calendar(axes, stratum.design, quiet)
    return style.figure_of(axes)


@style.styled()
def method_ratios(stratum: Stratum, results: Results, method: Method) -> Panels:
    """One method's ratios of each dose to the lowest reference dose."""
    table, reference, figures = results.kcor, stratum.pairs[0][1], []
    table = table[(table.method == method.name) & (table.reference_dose == reference)]
    for ratio, title in RATIOS.items():
        axes, drawn = style.panel(f"{title} against dose {reference}", "ratio"), []
        for dose, rows in table.groupby("dose", sort=False):
            colour = style.dose_colour(dose, stratum.all_doses)
            drawn += _draw(axes, rows, ratio, True, color=colour, label=f"Dose {dose}")
        if drawn:
            figures.append(_finish(axes, stratum, drawn, method.window(stratum.design)))
    return Panels(figures, f"{method.title}: the two ratios. {_BANDS}")


@style.styled()
def methods_side_by_side(stratum: Stratum, results: Results) -> Panels:
    """For each pair, every method's plain and anchored ratio, and the truth where it is known."""
    primary, figures, truth = stratum.design.params.primary_method, [], None
    pairs, omitted = drawn_pairs(stratum.pairs)
    for pair in pairs:
        table = results.kcor.groupby(["dose", "reference_dose"]).get_group(pair)
        truth, methods = true_ratios(stratum, pair), list(table.groupby("method", sort=False))
        for ratio, title in RATIOS.items():
            axes, drawn = style.panel(f"{title}, {versus(*pair)}", "ratio"), []
            for name, rows in methods:
                drawn += _draw(axes, rows, ratio, name == primary, **_method_line(name, stratum))
            if drawn and truth:
                axes.plot(truth[ratio], color="#ee8f9b", linewidth=4, zorder=1.5, label="truth")
                drawn.append(truth[ratio])
            if drawn:
                figures.append(_finish(axes, stratum, drawn))
    caption = f"Ratios on a log scale. For the {primary} method: {_BANDS.lower()} "
    if truth:
        caption += "The thick pink line is the truth that was simulated. "
    return Panels(figures, caption + style.SHADING + omitted)


@style.styled()
def placebo_bands(stratum: Stratum, results: Results) -> Panels:
    """For each cohort, the range within which 95% of its random halves fall."""
    figures = []
    for dose in stratum.doses:
        axes, drawn = style.panel(f"Dose {dose}: one half against the other", "anchored ratio"), []
        for name in stratum.design.params.methods:
            band = results.placebo_bands.get((dose, name))
            if band and np.isfinite(band["anchored_low"][stratum.design.anchor + 1 :]).any():
                drawn += [band["anchored_low"], band["anchored_high"]]
                axes.plot(drawn[-2], **_method_line(name, stratum))
                axes.plot(drawn[-1], **_method_line(name, stratum) | {"label": None})
        if drawn:
            figures.append(_finish(axes, stratum, drawn))
    return Panels(figures, "Each method's two lines enclose 95% of the splits' anchored ratios.")
