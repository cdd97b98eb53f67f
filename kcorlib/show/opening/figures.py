"""The first screen's two figures: the weekly ratio of death rates, and KCOR."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from kcorlib.base.arrays import Array
from kcorlib.base.words import counted
from kcorlib.show.common import style
from kcorlib.show.common.comparisons import NO_FINDING, complete_weeks, has_enough_deaths
from kcorlib.show.common.words import bracketed, dates, month
from kcorlib.show.opening.comparison import Leading
from kcorlib.study.for_notebooks import reported_ratios
from kcorlib.trust import weekly
from kcorlib.trust.cautions import period_name
from kcorlib.trust.rounding_noise import all_deaths

_SIZE: Any = {"width": 4.7, "height": 3.5, "left": 0.62}
_NO_LEVELS = (*NO_FINDING, "mixed")
_KEY_HEIGHT = 0.3
"""The inches that a key of three lines needs, beyond what `style.panel` leaves for one."""
_LEVEL_LOOKS = (("#1d2329", "white"), ("#8a6d00", style.EARLY), ("#1f5f94", style.QUIET))
"""The colours of a level's line and of its weeks: up to the report week, early, and late."""


def _curve(axes: Axes, lead: Leading, middle: Array, low: Array, high: Array) -> None:
    colour = style.dose_colour(lead.pair[0], lead.stratum.legend_doses)
    axes.fill_between(np.arange(len(low)), low, high, color=colour, alpha=0.25, linewidth=0)
    axes.plot(middle, color=colour)


def _finish(axes: Axes, lead: Leading, key: list[tuple[Any, str]], at_one: str) -> Figure:
    """Shade the two baselines, name the line at 1, and put the `key` under the title."""
    design = lead.stratum.design
    style.calendar(axes, design, np.isin(design.t, lead.periods[2]))
    where = axes.get_yaxis_transform()
    axes.annotate(
        at_one, (0.99, 1), (0, 2), where, "offset points", ha="right", size=8, color="#56606a"
    )
    figure = style.figure_of(axes)
    box = axes.get_position()
    box.y1 -= _KEY_HEIGHT / figure.get_figheight()
    axes.set_position(box)
    if key:
        handles, labels = zip(*key, strict=True)
        corner = 0.01, 1 - 0.25 / figure.get_figheight()
        figure.legend(
            handles, labels, loc="upper left", bbox_to_anchor=corner, ncols=3, handlelength=1.3
        )
    return figure


@style.styled()
def weekly_figure(lead: Leading) -> Figure | None:
    """The smoothed ratio, with its levels up to the report week and in the two baselines."""
    stratum, design = lead.stratum, lead.stratum.design
    n_weeks = complete_weeks(lead.study, stratum)
    ratio = weekly.weekly_ratio(stratum, lead.pair, all_deaths, n_weeks)
    if np.isnan(ratio).all():
        return None
    own, reference = map(stratum.plain_name, lead.pair)
    axes = style.panel(f"Weekly death rate: {own} ÷ {reference}", "ratio, log scale", **_SIZE)
    _curve(axes, lead, *ratio)

    names = period_name(design).capitalize(), "Early weeks", "Late weeks"
    key, levels = {}, []
    for i, (row, weeks) in enumerate(zip(lead.levels, lead.periods, strict=True)):
        if not weeks.size:
            continue
        line, shade = _LEVEL_LOOKS[i]
        label = f"{names[i]}\n{dates(design, weeks, short=True)}\n"
        handle: list[Any] = [Patch(color=shade)]
        if lead.quotable(row.ratio, row.low) and not (i and lead.row.finding in _NO_LEVELS):
            axes.hlines(row.ratio, weeks[0] - 0.5, weeks[-1] + 0.5, color=line, lw=2.4, zorder=3)
            label += bracketed(row.ratio, row.low, row.high)
            handle.append(Line2D([], [], color=line, linewidth=2.4))
            levels.append(row.ratio)
        elif not i:
            continue
        key[i] = tuple(handle), label
    style.ratio_axis(axes, [np.clip(ratio, ratio[2] / 20, ratio[1] * 20), levels])
    return _finish(axes, lead, [key[i] for i in (1, 0, 2) if i in key], "equal rates")


@style.styled()
def kcor_figure(lead: Leading) -> Figure | None:
    """The primary method's anchored ratio, from the anchor week on."""
    stratum, design, row = lead.stratum, lead.stratum.design, lead.row
    enough = has_enough_deaths(stratum, lead.pair)
    if not (enough and lead.quotable(row.anchored, row.anchored_low)):
        return None
    table = reported_ratios(stratum, lead.results, [design.params.primary_method])
    ratio = np.array([table[f"anchored{end}"][0] for end in ("", "_low", "_high")])
    ratio = ratio[:, stratum.pairs.index(lead.pair), : complete_weeks(lead.study, stratum)]
    ratio[:, : design.anchor] = np.nan
    title = "KCOR, a modelled measure of change since early"
    if design.params.adjust_for:
        title = "KCOR, with the groups summed: change since early"
    axes = style.panel(title, "cumulative ratio ÷ early ratio", **_SIZE)
    _curve(axes, lead, *ratio)
    (point,) = axes.plot(design.report, row.anchored, "o", color=_LEVEL_LOOKS[0][0], ms=5)
    style.ratio_axis(axes, [ratio, row.anchored])
    value = bracketed(row.anchored, row.anchored_low, row.anchored_high)
    key: list[tuple[Any, str]] = [
        (Patch(color=_LEVEL_LOOKS[1][1]), "Early weeks\nset to 1\n"),
        (point, f"Up to\n{month(design, design.report)}\n{value}"),
    ]
    if design.skip:
        key.insert(0, (Patch(color=style.SKIPPED), f"{counted(design.skip, 'week')}\nskipped\n"))
    return _finish(axes, lead, key, "no change")
