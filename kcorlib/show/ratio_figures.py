"""Figures of ratios over time. Lines can be a notebook's own; bands are always those reported."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kcorlib.base.arrays import Array
from kcorlib.base.words import listing
from kcorlib.cohorts.params import DEFAULT_METHODS, METHOD_NAMES
from kcorlib.cohorts.strata import Stratum
from kcorlib.methods import METHODS
from kcorlib.methods.base import Method
from kcorlib.show.cohort_figures import normalized_curves
from kcorlib.show.common import style
from kcorlib.show.common.comparisons import (
    drawn_pairs,
    fullest_pair,
    has_detail,
    has_enough_deaths,
    leading_pairs,
)
from kcorlib.show.common.elements import Panels, Prose
from kcorlib.show.common.words import RATIOS, against, cohort_title, pair_text
from kcorlib.show.steps import pair_ratios, reported_ratios
from kcorlib.study.across_strata import Results
from kcorlib.trust.intervals import tail_size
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


def _line(axes: Axes, values: Array, **look: Any) -> list[Array]:
    """Draw a ratio if it has any values, and return what the axis should make room for."""
    if not (values > 0).any():
        return []
    axes.plot(np.where(values > 0, values, np.nan), **look)
    return [values]


def _band(axes: Axes, low: Array, high: Array, colour: str) -> list[Array]:
    if np.isnan(low).all():
        return []
    axes.fill_between(np.arange(len(low)), low, high, color=colour, alpha=0.15, linewidth=0)
    return [low, high]


def _finish(axes: Axes, stratum: Stratum, drawn: list[Array], quiet: Array) -> Figure:
    # The first weeks rest on a handful of deaths; they may run off the axis.
    start = min(stratum.design.anchor, stratum.design.n_weeks - 1)
    style.ratio_axis(axes, [values[start:] for values in drawn])
    style.calendar(axes, stratum.design, quiet)
    return style.figure_of(axes)


@style.styled()
def _ratio_panels(
    stratum: Stratum, table: dict[str, Array], method: Method, prefix: str = ""
) -> list[Figure]:
    """The plain and the anchored ratio, from the columns of `kcor.csv` shaped (pairs, weeks)."""
    pairs = [p for p in leading_pairs(stratum) if has_enough_deaths(stratum, p)]
    shared, figures = len({reference for _, reference in pairs}) == 1, []
    for ratio, title in RATIOS.items():
        lines = [(pair, stratum.pairs.index(pair)) for pair in pairs]
        # Where intervals were asked for, a line that has none rests on a handful of deaths.
        evidence = table[f"{ratio}_low"] if tail_size(stratum.design.params.replicates) else 1
        lines = [(pair, i) for pair, i in lines if (table[ratio] * evidence > 0)[i].any()]
        if not lines:
            continue
        reference = f" against {stratum.cohort(pairs[0][1])}" if shared else ""
        axes, drawn = style.panel(f"{prefix}{title}{reference}", "ratio"), []
        for n, (pair, i) in enumerate(lines):
            colour = style.dose_colour(pair[0], stratum.legend_doses)
            label = cohort_title(stratum, pair[0]) if shared else pair_text(*pair)
            dashes = _LINES[sum(dose == pair[0] for (dose, _), _ in lines[:n]) % len(_LINES)][1]
            drawn += _line(axes, table[ratio][i], color=colour, linestyle=dashes, label=label)
            drawn += _band(axes, table[f"{ratio}_low"][i], table[f"{ratio}_high"][i], colour)
        figures.append(_finish(axes, stratum, drawn, method.window(stratum.design)))
    return figures


def _reported(stratum: Stratum, results: Results, method: Method) -> dict[str, Array]:
    table = reported_ratios(stratum, results, [method.name])
    return {name: rows[0] for name, rows in table.items()}


def _not_drawn(strata: Sequence[Stratum]) -> str:
    pairs = [
        against(stratum, pair) + (f" in {stratum.enrollment}" if len(strata) > 1 else "")
        for stratum in strata
        for pair in leading_pairs(stratum)
        if not has_enough_deaths(stratum, pair)
    ]
    return f" There are too few deaths to draw {listing(pairs)}." if pairs else ""


def method_ratios(
    stratum: Stratum, results: Results, method: Method, curve: Array | None = None
) -> Panels:
    """Draw the plain and anchored ratios of `method` over time, against the reference dose.

    The lines are the ratios of `curve`, shaped (doses, weeks), or else those in the `results` of
    `stratum`. The bands are always those in `results`.
    """
    table = _reported(stratum, results, method)
    if curve is not None:
        table |= pair_ratios(stratum, curve)
    caption = f"The two ratios, on a log scale. {_BANDS}{_not_drawn([stratum])}"
    return Panels(_ratio_panels(stratum, table, method), caption)


def kcor_curves(strata: Sequence[tuple[Stratum, Results]]) -> Panels | Prose:
    """The primary method's ratios over time, for one stratum in one or more enrollments."""
    first = strata[0][0]
    method, figures = METHODS[first.design.params.primary_method], []
    for stratum, results in strata:
        prefix = f"{stratum.enrollment}: " if len(strata) > 1 else ""
        figures += _ratio_panels(stratum, _reported(stratum, results, method), method, prefix)
    if not figures:
        return Prose(["There is no curve to draw: deaths are too few, or the method has no fit."])
    caption = (
        f"{first.group}; method: {method.title}. Ratios are cumulative, and on a log scale. "
        f"{_BANDS} {style.SHADING}{_not_drawn([stratum for stratum, _ in strata])}"
    )
    if first.standardized:
        caption += " These curves can also move when the age mix of deaths does."
    return Panels(figures, caption)


def curves_and_ratios(
    stratum: Stratum, results: Results, method: Method, observed: Array, curve: Array
) -> Panels:
    """Draw the cumulative curves of `stratum` as `observed`, and as normalized to `curve`.

    Both are shaped (doses, weeks). Their ratios are drawn too if `method` is a user's, or if they
    are not those in `results`. Otherwise the page has those already, beside the other methods', and
    only the primary method's curves are drawn.
    """
    own, reported = pair_ratios(stratum, curve)["kcor"], _reported(stratum, results, method)["kcor"]
    as_reported = np.allclose(own, reported, rtol=1e-6, equal_nan=True)
    drawn_elsewhere = method.name in METHOD_NAMES and as_reported
    if drawn_elsewhere and method.name in stratum.design.params.methods[1:]:
        return Panels([], "")
    curves = normalized_curves(stratum, method, observed, curve)
    if drawn_elsewhere:
        return curves
    ratios = method_ratios(stratum, results, method, curve)
    return Panels([*ratios.figures, *curves.figures], f"{ratios.caption} {curves.caption}")


@style.styled()
def methods_side_by_side(
    stratum: Stratum, results: Results, plain: Array | None = None, anchored: Array | None = None
) -> Panels:
    """Draw every method's two ratios from the `results` of `stratum`, and any known truth.

    They are for the pair with the most deaths, or for each of those that the params name.
    `plain` and `anchored`, shaped (methods, pairs, weeks), are drawn in place of those reported.
    """
    methods, figures, truth = stratum.design.params.methods, [], None
    table = reported_ratios(stratum, results, methods)
    table |= {
        name: own for name, own in zip(RATIOS, (plain, anchored), strict=True) if own is not None
    }
    pairs = drawn_pairs(stratum, results)
    quiet = METHODS[methods[0]].window(stratum.design)
    for pair in pairs:
        truth, i = true_ratios(stratum, pair), stratum.pairs.index(pair)
        for ratio, title in RATIOS.items():
            axes, drawn = style.panel(f"{title}, {against(stratum, pair)}", "ratio"), []
            for name, values in zip(methods, table[ratio][:, i], strict=True):
                drawn += _line(axes, values, **_method_line(name, stratum))
            if not drawn:
                continue
            ends = table[f"{ratio}_low"][0, i], table[f"{ratio}_high"][0, i]
            drawn += _band(axes, *ends, _method_line(methods[0], stratum)["color"])
            if truth:
                drawn += _line(axes, truth[ratio], color="#ee8f9b", lw=4, zorder=1.5, label="truth")
            figures.append(_finish(axes, stratum, drawn, quiet))
    caption = f"Ratios on a log scale. For the {methods[0]} method, {_BANDS.lower()} "
    if truth:
        caption += "The thick pink line is the truth that was simulated. "
    if len(pairs) < len(stratum.pairs):
        caption += (
            "The table has the other pairs too, and the key `pairs` chooses which are drawn. "
        )
    return Panels(figures, caption + style.SHADING)


@style.styled()
def placebo_bands(
    stratum: Stratum, results: Results, split: dict[str, Array] | None = None
) -> Panels:
    """Draw the range within which 95% of a cohort's random halves fall, from `results`.

    `split` holds, by dose, the anchored ratio of one split, shaped (weeks,). It is drawn too. The
    cohorts are those of `split`, or else the two of the pair of `stratum` with the most deaths.
    """
    figures, quiet = [], METHODS[stratum.design.params.primary_method].window(stratum.design)
    shown = split or fullest_pair(stratum, list(stratum.pairs))
    for dose in [
        dose
        for dose in stratum.doses
        if dose in shown and drawn_pairs(stratum, results) and has_detail(stratum)
    ]:
        axes, drawn = (
            style.panel(
                f"{cohort_title(stratum, dose)}: one half against the other", "anchored ratio"
            ),
            [],
        )
        for name in stratum.design.params.methods:
            band = results.placebo_bands.get((dose, name))
            if band and np.isfinite(band["anchored_low"][stratum.design.anchor + 1 :]).any():
                drawn += [band["anchored_low"], band["anchored_high"]]
                t = np.append(stratum.design.t, np.nan)  # the gap lets one line draw both ends
                ends = np.pad(drawn[-2:], [(0, 0), (0, 1)], constant_values=np.nan)
                axes.plot(np.tile(t, 2), ends.ravel(), **_method_line(name, stratum))
        if split and dose in split:
            colour = style.dose_colour(dose, stratum.legend_doses)
            drawn += _line(axes, split[dose], color=colour, linewidth=2, label="one split")
        if drawn:
            figures.append(_finish(axes, stratum, drawn, quiet))
    caption = "Each method's two lines enclose 95% of the splits' anchored ratios."
    return Panels(figures, f"{caption} The table has every cohort.")
