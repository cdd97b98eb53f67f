"""The figure of each comparison's range, with its two readings and KCOR's two ratios."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from kcorlib.show.common import style
from kcorlib.show.common.comparisons import NO_FINDING, finding_words
from kcorlib.show.common.elements import Panels
from kcorlib.study.rounded_results import quotable


def range_panels(figures: Sequence[Figure], rows: pd.DataFrame, more: str = "") -> Panels:
    """Figures of `rows`, with a caption that says what the bars are."""
    caption = (
        "Each coloured bar is a range, and its triangles are the readings against the early and "
        "the late baseline. KCOR's two ratios stand below it, with 95% intervals."
    )
    if rows.truth.notna().any():
        caption += " The red mark is the true effect that was simulated."
    return Panels(figures, f"{caption} {more}".strip())


@style.styled()
def range_figure(rows: pd.DataFrame, labels: Sequence[str], title: str) -> Figure:
    """A line for each of `rows`, from the top down."""
    rows, y = quotable(rows), np.arange(len(rows))[::-1]
    left = min(0.3 + 0.066 * max(map(len, labels)), 1.9)
    height = 1.3 + max(len(y), 2) * (0.5 if len(y) < 6 else 0.34)
    axes = style.panel(title, xlabel="ratio, on a log scale", height=height, left=left)
    supported = ~rows.finding.isin(NO_FINDING)
    # The wide intervals of few deaths would squeeze the others, so they are drawn only alone.
    enough = (rows.finding != "too_few_deaths") | (not supported.any())
    ends = [rows[name].where(supported) for name in ("range_low", "range_high", "early", "late")]
    axes.hlines(y + 0.17, ends[0], ends[1], colors=list(rows.colour), linewidth=9, alpha=0.4)
    if supported.any():
        axes.plot(ends[2], y + 0.17, "k>", ms=6, label="Early baseline")
        axes.plot(ends[3], y + 0.17, "k<", ms=6, mfc="white", label="Late baseline")
    for ratio, marker, colour, name, drop in (
        ("anchored", "o", "black", "Anchored KCOR", 0.14),
        ("kcor", "s", "#888888", "Plain KCOR", 0.3),
    ):
        value, low, high = (rows[ratio + end].where(enough) for end in ("", "_low", "_high"))
        value = value.where((rows.finding != "too_few_deaths") | low.notna())
        axes.hlines(y - drop, low, high, color=colour, linewidth=0.9)
        axes.plot(value.where(value > 0), y - drop, marker, color=colour, ms=3.5, label=name)
        ends += [value, low, high]
    if rows.truth.notna().any():
        axes.plot(rows.truth, y, "|", color="#d0344c", ms=14, mew=2, label="True effect")
    for place, finding in zip(y[~supported], rows.finding[~supported], strict=True):
        words, line = finding_words(finding), axes.get_yaxis_transform()
        axes.text(0.01, place + 0.15, words, transform=line, va="center", color="#68727c", size=8)
    style.row_labels(axes, labels[::-1])
    style.ratio_axis(axes, [*ends, rows.truth], "x")
    return style.figure_of(axes)
