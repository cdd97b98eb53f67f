"""The look that all figures share."""

import io
import re
import textwrap
import warnings
from collections.abc import Iterable
from datetime import date
from functools import partial
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.text import Text
from matplotlib.ticker import FixedFormatter, FixedLocator, Formatter, FuncFormatter, NullLocator

from kcorlib.base.arrays import Array
from kcorlib.base.weeks import monday
from kcorlib.cohorts.design import Design

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#999933", "#555555")
# Products can make more cohorts than that. These further colours are from Paul Tol's schemes.
_DOSE_COLOURS = (
    *PALETTE,
    *("#332288", "#882255", "#44AA99", "#AA4499", "#117733", "#DDCC77", "#663333", "#EE8866"),
)

SKIPPED, EARLY, QUIET = "#dddddd", "#fbeeb0", "#e6f0f8"
SHADING = "Shading marks the skipped weeks (grey), anchor weeks (yellow) and quiet weeks (blue)."

_RC: Any = {
    "font.size": 9,
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9.5,
    "axes.titleweight": "bold",
    "axes.titley": 1.0,
    "lines.linewidth": 1.4,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "legend.columnspacing": 1.0,
    "legend.handletextpad": 0.5,
    "legend.borderaxespad": 0,
}

_SVG_RC: Any = {
    "svg.fonttype": "none",  # text stays text, and the browser supplies letters that we lack
    "svg.hashsalt": "kcor",  # or the ids would be random
    "svg.image_inline": True,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
}

styled = partial(mpl.rc_context, _RC)
"""Called, it gives a context, or a decorator, in which figures take the report's style."""


def panel(
    title: str,
    ylabel: str = "",
    xlabel: str = "",
    *,
    height: float = 3.0,
    left: float = 0.75,
    width: float = 4.6,
) -> Axes:
    """The axes of a new small figure. Margins are in inches, and fixed because that is fast."""
    figure = Figure(figsize=(width, height))
    figure.set_layout_engine("none")  # whatever a matplotlibrc asks for
    figure.set_label(f"{title}: {ylabel or xlabel}")
    bottom = 0.5 if xlabel else 0.33
    box = (left / width, bottom / height, 1 - (left + 0.2) / width, 1 - (bottom + 0.5) / height)
    axes = figure.add_axes(box, ylabel=ylabel, xlabel=xlabel)
    # Ticks are made when the figure is drawn, which may be outside the report's style.
    axes.tick_params(labelsize=_RC["font.size"])
    axes.locator_params(nbins=5)
    room = int(12.2 * width)
    heading = textwrap.shorten(title, room, placeholder="…") if " " in title[:50] else title[:room]
    figure.text(0.09 / width, 1 - 0.07 / height, heading, va="top", weight="bold", size=9.5)
    axes.yaxis.set_label_coords(-(left - 0.2) / (width - left - 0.2), 0.5)
    axes.xaxis.set_label_coords(0.5, -0.3 / (box[3] * height))
    return axes


def _literal(text: str) -> str:
    """Text that matplotlib will not read as a formula, and that an SVG file can hold."""
    return re.sub(r"[\x00-\x09\x0b-\x1f]", " ", text).replace("$", r"\$")


def _literal_tick(formatter: Formatter, value: float, position: int | None) -> str:
    return _literal(formatter(value, position))


def _keep_literal(axes: Axes, texts: Iterable[Text]) -> None:
    """Escape what a panel says so far, since labels come from the data. Later text may be math."""
    for text in (*texts, *axes.texts, axes.xaxis.label, axes.yaxis.label):
        text.set_text(_literal(text.get_text()))
    for axis in (axes.xaxis, axes.yaxis):
        if isinstance(named := axis.get_major_formatter(), FixedFormatter | FuncFormatter):
            axis.set_major_formatter(FuncFormatter(partial(_literal_tick, named)))


def figure_of(axes: Axes) -> Figure:
    """Finish a panel, once: put the legend under the title, and return the figure."""
    figure = axes.get_figure(root=True)
    assert figure is not None
    _keep_literal(axes, figure.texts)
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        room = 14 * figure.get_figwidth() / (6 + np.mean([len(s) for s in labels]))
        columns = max(1, min(len(labels), int(room)))
        # Matplotlib fills a legend column by column, and a reader goes row by row.
        order = sorted(range(len(labels)), key=lambda i: i % columns)
        figure.legend(
            [handles[i] for i in order],
            [_literal(labels[i]) for i in order],
            loc="upper left",
            bbox_to_anchor=(0.09 / figure.get_figwidth(), 1 - 0.25 / figure.get_figheight()),
            ncols=columns,
        )
        extra_rows = -(-len(labels) // columns) - 1
        box = axes.get_position()
        box.y1 -= min(0.17 * extra_rows / figure.get_figheight(), box.height / 2)
        axes.set_position(box)
    return figure


def _saved(figure: Figure, settings: Any) -> str:
    file = io.StringIO()
    with mpl.rc_context(settings):
        unsaid = dict.fromkeys(["Date", "Creator", "Format", "Type"])
        figure.savefig(file, format="svg", metadata=unsaid)
    return file.getvalue()


def to_svg(figure: Figure) -> str:
    """A figure as matplotlib saves it, with no date or random id, and with shorter numbers."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        svg = _saved(figure, _SVG_RC)
    if "<tspan" in svg:  # a formula, whose fonts the reader may not have
        svg = _saved(figure, _SVG_RC | {"svg.fonttype": "path"})

    def shortened(outline: re.Match[str]) -> str:
        """To a tenth of a point, and with no letter before each further point of a line."""
        short = re.sub(r"(?<=\d\d\.\d)\d+|(?<=\.\d\d)\d+", "", outline[0])
        return short if "C" in short or "Q" in short else short.replace(" \nL", "")

    svg = re.sub(r'<path (id="\w+" )?d="[^"]*"', shortened, svg[svg.index("<svg") :])
    return re.sub(r'(?<=>)\n *| transform="rotate\(-0 [^"]*"', "", svg)


def dose_colour(dose: str, doses: tuple[str, ...]) -> str:
    """A dose's colour. `doses` are those of the whole study, so that every page agrees."""
    numbered = all(label.isdecimal() and int(label) < len(_DOSE_COLOURS) for label in doses)
    return _DOSE_COLOURS[(int(dose) if numbered else doses.index(dose)) % len(_DOSE_COLOURS)]


def calendar(axes: Axes, design: Design, quiet: Array | None = None) -> None:
    """Date an axis that is drawn in weeks since enrollment, and shade its windows."""
    start = monday(design.enrollment)
    most = min(axes.bbox.width / axes.figure.dpi / 0.56, 7)  # a date needs 0.56 inches
    step = next((n for n in (1, 3, 6, 12, 24, 60) if design.n_weeks / 4.35 / n <= most), 120)
    days = [
        date(month // 12, month % 12 + 1, 1)
        for month in range(start.year * 12, (start.year + design.n_weeks // 52 + 2) * 12)
        if month % step == 0
    ]
    ticks = {(day - start).days / 7: f"{day:%b} {day:%y}".replace(" ", " ’") for day in days}
    ticks = {t: text for t, text in ticks.items() if -0.5 <= t <= design.n_weeks - 0.5}
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.set_xlim(-0.5, design.n_weeks - 0.5)
    spans = {
        SKIPPED: design.t < design.skip,
        EARLY: design.anchor_weeks,
        QUIET: design.quiet_weeks if quiet is None else quiet,
    }
    for colour, weeks in spans.items():
        edges = np.flatnonzero(np.diff(weeks, prepend=False, append=False)) - 0.5
        for first, last in edges.reshape(-1, 2):
            axes.axvspan(first, last, color=colour, linewidth=0, zorder=0)


def row_labels(axes: Axes, labels: Iterable[str], size: float = 8.5) -> None:
    """Name the rows at y = 0, 1, …, cutting a name that the margin has no room for."""
    room = int(axes.bbox.x0 / axes.figure.dpi * 72 / (0.55 * size))
    kept = int(0.85 * room)  # a long name may be mostly digits, which are wider than letters
    texts = [text if len(text) <= room else text[:kept] + "…" for text in labels]
    axes.set(yticks=range(len(texts)), yticklabels=texts, ylim=(-0.6, len(texts) - 0.4))
    axes.tick_params("y", length=0, labelsize=size)


def log_axis(axes: Axes, values: Iterable[Any], which: str = "y") -> None:
    """A log axis with plain numbers, wide enough for the positive ones among `values`."""
    flat = np.concatenate([np.ravel(np.asarray(v, dtype=float)) for v in values])
    flat = flat[np.isfinite(flat) & (flat > 0)]
    low, high = np.clip((flat.min(), flat.max()) if flat.size else (1, 1), 1e-12, 1e12)
    pad = max((high / low) ** 0.05, 1.03)
    low, high = low / pad, high * pad
    decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    most = 7 if which == "y" else 5
    fine = (*np.arange(1, 2, 0.1), 2, 2.5, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 9)
    medium = (1, 1.2, 1.5, 2, 3, 4, 6, 8)
    for steps in (fine, medium, (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)):
        ticks = np.outer(decades, steps).ravel()
        ticks = ticks[(ticks >= low) & (ticks <= high)]
        if len(ticks) <= most:
            break
    # Limits first: otherwise the new scale tries to fit itself to data that may all be 0.
    axes.set(**{f"{which}lim": (low, high)})
    axes.set(**{f"{which}scale": "log"})
    axis = axes.yaxis if which == "y" else axes.xaxis
    axis.set_major_locator(FixedLocator(ticks.tolist(), nbins=most))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.6g}"))


def ratio_axis(axes: Axes, values: Iterable[Any], which: str = "y") -> None:
    """A log axis with a line at 1. It stops at a hundredfold, so one wild value hides nothing."""
    shown = [np.clip(np.where(np.asarray(v, float) > 0, v, np.nan), 0.01, 100) for v in values]
    log_axis(axes, [*shown, [0.9, 1.1]], which)
    (axes.axhline if which == "y" else axes.axvline)(1, color="#777777", linewidth=0.8, zorder=1)
