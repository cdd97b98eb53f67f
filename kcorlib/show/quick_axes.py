"""Axes and a legend that draw in a fraction of matplotlib's usual time.

A report has hundreds of small figures. Matplotlib spends most of each on the five artists that it
makes for every tick, and on measuring text again and again. These classes send ticks and labels
straight to the renderer. Axes whose ticks are asked for or restyled go back to the usual way.
"""

from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis, YAxis
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.ticker import FixedFormatter, FixedLocator
from matplotlib.transforms import IdentityTransform

from kcorlib.show.svg import text_size

_TICK, _PAD = 3.5, 3.5  # points


def _write(renderer: Any, model: Text, texts: Iterable[tuple[float, float, str]]) -> None:
    """Draw lines of text in the font and alignment of `model`, centred on each y in pixels."""
    font, pixels = model.get_fontproperties(), renderer.points_to_pixels(1)
    share = {"left": 0, "center": 0.5, "right": 1}[model.get_horizontalalignment()]
    context, height = renderer.new_gc(), renderer.get_canvas_width_height()[1]
    for x, middle, text in texts:
        y = middle - 0.36 * font.get_size() * pixels
        model.set_position((x, y))  # matplotlib's SVG writer aligns by this
        left = x - share * text_size(text, font)[0] * pixels
        renderer.draw_text(
            context, left, height - y if renderer.flipy() else y, text, font, 0, mtext=model
        )
    context.restore()


def _model(size: float, align: Literal["left", "center", "right"]) -> Text:
    return Text(size=size, horizontalalignment=align, transform=IdentityTransform())


class _QuickAxis(Axis):
    _quick = True
    _put_off: tuple[dict[str, Any], ...] = ()

    def _become_usual(self) -> None:
        if self._quick:
            self._quick = False
            for settings in self._put_off:
                self.set_tick_params(**settings)

    def set_tick_params(self, which: Any = "major", reset: bool = False, **settings: Any) -> None:
        if not getattr(self.axes, "ready", False):
            self._put_off += (settings | {"which": which},)
            return
        self._become_usual()
        super().set_tick_params(which, reset, **settings)

    def get_major_ticks(self, numticks: int | None = None) -> Any:
        self._become_usual()
        return super().get_major_ticks(numticks)

    def set_clip_path(self, path: Any, transform: Any = None) -> None:
        Artist.set_clip_path(self, path, transform)

    def set_ticks(self, ticks: Any, labels: Any = None, **settings: Any) -> Any:
        if settings or not self._quick:
            return super().set_ticks(ticks, labels, **settings)
        self.set_major_locator(FixedLocator(ticks))
        if labels is not None:
            self.set_major_formatter(FixedFormatter(list(labels)))
        if len(ticks):
            self.set_view_interval(min(ticks), max(ticks))
        return []

    def draw(self, renderer: Any) -> None:
        if not self._quick or len(self.get_minor_locator()()):
            self._become_usual()
            return super().draw(renderer)
        if not self.get_visible():
            return None
        values, formatter = np.asarray(self.get_majorticklocs(), float), self.get_major_formatter()
        texts = formatter.format_ticks(values.tolist())
        if formatter.get_offset() or any("$" in text or "\n" in text for text in texts):
            return super().draw(renderer)

        along, pixels = int(isinstance(self, YAxis)), renderer.points_to_pixels(1)
        places = self.axes.transData.transform(np.column_stack([values, values]))
        box = self.axes.bbox.get_points()
        places[:, 1 - along] = box[0, 1 - along]
        shown = (places[:, along] > box[0, along] - 0.01) & (
            places[:, along] < box[1, along] + 0.01
        )
        outward = np.array([-pixels, 0] if along else [0, -pixels])
        if shown.any():
            ends = np.stack([places[shown], places[shown] + _TICK * outward], axis=1).reshape(-1, 2)
            context = renderer.new_gc()
            context.set_linewidth(0.8)
            marks = Path(ends, [Path.MOVETO, Path.LINETO] * shown.sum())
            renderer.draw_path(context, marks, IdentityTransform())
            context.restore()
            size = self.label.get_fontproperties().get_size()
            places += (_TICK + _PAD + (0 if along else size / 2)) * outward
            labels = [(*places[i], texts[i]) for i in np.flatnonzero(shown)]
            _write(renderer, _model(size, "right" if along else "center"), labels)
        return self.label.draw(renderer)


class _QuickX(_QuickAxis, XAxis):
    pass


class _QuickY(_QuickAxis, YAxis):
    pass


class _Background(Rectangle):
    """The unit square. Every line that is added asks for its transform, to be clipped to it."""

    def get_patch_transform(self) -> IdentityTransform:
        return IdentityTransform()


class QuickAxes(Axes):
    """Axes whose axis labels must be placed with `set_label_coords`."""

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        for spine in self.spines.values():
            spine.set_position(("outward", 0))  # otherwise only the first tick places a spine
        self.ready = True

    def _gen_axes_patch(self) -> Rectangle:
        return _Background((0, 0), 1, 1)

    def _init_axis(self) -> None:
        self.xaxis, self.yaxis = _QuickX(self, clear=False), _QuickY(self, clear=False)
        for side, spine in self.spines.items():
            spine.register_axis(self.yaxis if side in ("left", "right") else self.xaxis)


class QuickLegend(Artist):
    """Lines and their labels in `columns`, filled row by row from just under a panel's title."""

    def __init__(self, lines: Sequence[Line2D], labels: Sequence[str], columns: int) -> None:
        super().__init__()
        self.lines, self.labels, self.columns = lines, labels, columns

    def draw(self, renderer: Any) -> None:
        model, pixels = _model(8, "left"), renderer.points_to_pixels(1)
        widths = [text_size(label, model.get_fontproperties())[0] for label in self.labels]
        lefts = np.cumsum([10, *(29 + max(widths[i :: self.columns]) for i in range(self.columns))])
        sample, texts, top = Line2D([], []), [], renderer.get_canvas_width_height()[1]
        sample.set_figure(self.figure)
        for i, (line, label) in enumerate(zip(self.lines, self.labels, strict=True)):
            row, column = divmod(i, self.columns)
            x, y = lefts[column] * pixels, top - (26 + 12.2 * row) * pixels
            sample.update_from(line)
            sample.set_transform(IdentityTransform())
            sample.set_clip_on(False)
            sample.set_markevery(None if line.get_marker() == "None" else [1])
            sample.set_drawstyle("default")
            sample.set_data(x + np.array([0, 8, 16]) * pixels, [y] * 3)
            sample.draw(renderer)
            texts.append((x + 20 * pixels, y, label))
        _write(renderer, model, texts)


class RowLabels(Artist):
    """Names to the left of the axes, at y = 0, 1, …"""

    def __init__(self, labels: Sequence[str], size: float) -> None:
        super().__init__()
        self.labels, self.size = labels, size

    def draw(self, renderer: Any) -> None:
        assert self.axes
        places = [(-0.02, y) for y in range(len(self.labels))]
        pixels = self.axes.get_yaxis_transform().transform(np.reshape(places, (-1, 2)))
        texts = [(x, y, label) for (x, y), label in zip(pixels, self.labels, strict=True)]
        _write(renderer, _model(self.size, "right"), texts)
