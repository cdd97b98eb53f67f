"""A figure as a small SVG, with its text kept as text.

Matplotlib's own SVG writer is slower, and its files are several times the size. This one knows
only what the report's figures hold: lines, markers, filled shapes and plain text.
"""

import re
import warnings
from functools import lru_cache
from html import escape
from typing import Any

import numpy as np
from matplotlib.backend_bases import RendererBase
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

from kcorlib.base.arrays import Array

_LETTERS = {Path.MOVETO: "M", Path.LINETO: "L", Path.CURVE3: "Q", Path.CURVE4: "C"}
_FORMS = np.full(Path.CLOSEPOLY + 1, " %.1f %.1f", object)
_FORMS[list(_LETTERS)] = [f"{letter}%.1f %.1f" for letter in _LETTERS.values()]
_FORMS[Path.CLOSEPOLY] = "z%.0s%.0s"  # its point is passed over
_FONTS = "DejaVu Sans, Helvetica, Arial, sans-serif"
_ANCHORS = {"left": ("start", 0), "center": ("middle", 0.5), "right": ("end", 1)}


@lru_cache(maxsize=4096)
def text_size(text: str, font: FontProperties) -> tuple[float, float, float]:
    """The width, height and descent of a line of text, in points."""
    with warnings.catch_warnings():
        # The reader's browser supplies any letters that the font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        return text_to_path.get_text_width_height_descent(text, font, False)


@lru_cache(maxsize=256)
def _paint(part: str, rgba: tuple[float, float, float, float]) -> str:
    opacity = f' {part}-opacity="{rgba[3]:.2f}"' if rgba[3] < 1 else ""
    return f' {part}="{to_hex(rgba)}"{opacity}'


class _Renderer(RendererBase):
    """Collects SVG elements. A pixel is a point, and y runs downward as it does in SVG."""

    def __init__(self, width: float, height: float) -> None:
        super().__init__()
        self.width, self.height = width, height
        self.elements: list[str] = []
        self.clips: dict[tuple[float, ...], str] = {}

    def get_canvas_width_height(self) -> tuple[float, float]:
        return self.width, self.height

    def get_text_width_height_descent(self, s: str, prop: Any, ismath: Any) -> Any:
        return text_size(s, prop.copy())  # the cache must not hold a font that can still change

    def _clip(self, gc: Any) -> str:
        if (box := gc.get_clip_rectangle()) is None:
            return ""
        x, y, width, height = bounds = box.bounds
        if bounds not in self.clips:
            self.clips[bounds] = f' clip-path="url(#c{len(self.clips)})"'
            self.elements.append(
                f'<clipPath id="c{len(self.clips) - 1}"><rect x="{x:.1f}" '
                f'y="{self.height - y - height:.1f}" width="{width:.1f}" height="{height:.1f}"/>'
                "</clipPath>"
            )
        return self.clips[bounds]

    def _shape(self, gc: Any, points: Array, codes: Array, face: Any) -> None:
        drawn = codes != Path.STOP
        points, codes = points[drawn] * [1, -1] + [0, self.height], codes[drawn]
        if not len(codes):
            return
        # A command's letter is written only when it changes, but every new stretch needs its M.
        repeated = np.append(False, codes[1:] == codes[:-1]) & (codes != Path.MOVETO)
        outline = "".join(_FORMS[np.where(repeated, 0, codes)]) % tuple(points.ravel().tolist())
        look = self._clip(gc)
        if face is not None:
            alpha = gc.get_alpha() if gc.get_forced_alpha() or len(face) < 4 else face[3]
            look += _paint("fill", (*face[:3], alpha))
        if gc.get_linewidth():
            cap = gc.get_capstyle().replace("projecting", "square")
            look += _paint("stroke", tuple(gc.get_rgb()))
            look += f' stroke-width="{gc.get_linewidth():g}" stroke-linecap="{cap}"'
            if (dashes := gc.get_dashes()[1]) is not None:
                look += f' stroke-dasharray="{" ".join(f"{dash:g}" for dash in dashes)}"'
        self.elements.append(f'<path d="{outline}"{look}/>')

    def draw_path(self, gc: Any, path: Any, transform: Any, rgbFace: Any = None) -> None:
        line = rgbFace is None
        canvas = (0, 0, self.width, self.height) if line else None
        simplify = line and path.should_simplify
        clean = path.cleaned(transform, True, canvas, simplify=simplify, curves=True)
        self._shape(gc, clean.vertices, clean.codes, rgbFace)

    def draw_markers(
        self,
        gc: Any,
        marker_path: Any,
        marker_trans: Any,
        path: Any,
        trans: Any,
        rgbFace: Any = None,
    ) -> None:
        marker = marker_path.cleaned(marker_trans, curves=True)
        places = trans.transform(path.vertices)
        places = places[np.isfinite(places).all(axis=1)]
        points = (places[:, None] + marker.vertices).reshape(-1, 2)
        self._shape(gc, points, np.tile(marker.codes, len(places)), rgbFace)

    def draw_text(
        self,
        gc: Any,
        x: float,
        y: float,
        s: str,
        prop: Any,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        # Text is placed by the point that it is aligned on, which holds in the reader's font too.
        anchor, share = _ANCHORS[mtext.get_horizontalalignment() if mtext else "left"]
        along = share * self.get_text_width_height_descent(s, prop, False)[0] if share else 0
        x, y = x + along * np.cos(np.radians(angle)), y - along * np.sin(np.radians(angle))
        look = f' font-size="{prop.get_size_in_points():g}"' + _paint("fill", tuple(gc.get_rgb()))
        if share:
            look += f' text-anchor="{anchor}"'
        if prop.get_weight() != "normal":
            look += f' font-weight="{prop.get_weight()}"'
        if angle:
            look += f' transform="rotate({-angle:g} {x:.1f} {y:.1f})"'
        printable = re.sub(r"[\x00-\x1f]", " ", s)  # XML allows no control characters
        self.elements.append(f'<text x="{x:.1f}" y="{y:.1f}"{look}>{escape(printable)}</text>')


def to_svg(figure: Figure) -> str:
    """Draw a figure that `style.panel` made, and so has 72 pixels to the inch."""
    width, height = figure.bbox.size
    renderer = _Renderer(width, height)
    figure.draw(renderer)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:g}pt" height="{height:g}pt" '
        f'viewBox="0 0 {width:g} {height:g}" fill="none" stroke-linejoin="round" '
        f'font-family="{_FONTS}">{"".join(renderer.elements)}</svg>'
    )
