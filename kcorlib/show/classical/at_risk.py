"""A panel of Kaplan–Meier curves, with the numbers at risk beneath it."""

from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter
from matplotlib.transforms import blended_transform_factory

from kcorlib.base.arrays import Array
from kcorlib.show.common import style

# In inches
_ROW, _HEADING, _LEFT, _WIDTH = 0.16, 0.2, 1.25, 4.6
_NAME = 13
"""The most letters of a name that fit to the left of its numbers."""


class Row(NamedTuple):
    name: str
    colour: str
    at_risk: Array


def survival_panel(ylabel: str, xlabel: str, rows: int, height: float = 3.0) -> Axes:
    """Axes as in a panel of `height` inches, with room under them for `rows` of numbers."""
    room = _HEADING + _ROW * rows
    total = height + room
    axes = style.panel("Kaplan–Meier", ylabel, xlabel, height=total, left=_LEFT, width=_WIDTH)
    box = axes.get_position()
    axes.set_position((box.x0, box.y0 + room / total, box.width - 0.02, box.height - room / total))
    axes.xaxis.set_label_coords(0.5, -0.3 / (box.height * total - room))
    axes.yaxis.set_label_coords(-0.72 / (box.width * _WIDTH), 0.5)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return axes


def write_at_risk(axes: Axes, times: Sequence[float], rows: Sequence[Row]) -> None:
    """Write each row's numbers under the `times` of a `survival_panel`."""
    figure = axes.get_figure(root=True)
    assert figure is not None
    inch, left = 1 / figure.get_figheight(), 0.09 / _WIDTH
    under = blended_transform_factory(axes.transData, figure.transFigure)
    figure.text(left, (0.06 + _ROW * len(rows)) * inch, "At risk", size=8, weight="bold")
    # Millions in seven columns would run together at the usual size.
    size = 8 if len(times) * len(f"{max(max(row.at_risk) for row in rows):,.0f}") < 42 else 6.5
    for k, (name, colour, counts) in enumerate(rows):
        y = (0.06 + _ROW * (len(rows) - 1 - k)) * inch
        short = name if len(name) <= _NAME else f"{name[: _NAME - 5]}…{name[-4:]}"
        figure.text(left, y, short, size=8, color=colour)
        for time, count in zip(times, counts, strict=True):
            figure.text(time, y, f"{count:,.0f}", size=size, ha="center", transform=under)
