"""The things that a cell can show. Each renders alike in JupyterLab and on a page.

Text is always escaped, so a user's label stays text. Each `repr` is the plain-text form, which
is what nbval compares.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MISSING = "–"
# Keeps JupyterLab from reading a label's dollar signs as a formula.
_LITERAL = "tex2jax_ignore mathjax_ignore"


def number(value: float, digits: int = 3) -> str:
    """A number to `digits` significant figures, or a dash where there is none."""
    if pd.isna(value):
        return MISSING
    if value == 0 or math.isinf(value):
        return f"{value:g}".replace("inf", "∞").replace("-", "−")
    size = math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))
    plain = -4 <= size < 7
    text = f"{value:,.{max(digits - 1 - size, 0)}f}" if plain else f"{value:.{digits - 1}e}"
    return text.replace("-", "−")


def ratio(value: float) -> str:
    """A ratio to two decimals, or to two figures where it is far from 1."""
    return f"{value:.2f}" if 0.1 <= value < 10 else number(value, 2)


def interval(low: float, high: float, show: Any = ratio) -> str:
    """An interval's two ends, or words in their place where it says next to nothing.

    That is a ratio whose ends differ a thousandfold. Another quantity may well lie near 0, so its
    upper end must be huge too.

    >>> interval(0.5, 2), interval(1.02, 2.7e7), interval(1e-6, 0.5, number)
    ('0.50 to 2.00', 'interval too wide to be of use', '1.00e−06 to 0.500')
    """
    if pd.isna(low) or pd.isna(high):
        return MISSING
    if show is ratio:
        too_wide = high > 1000 * (low or 0.1)
    else:
        too_wide = high > max(1000 * abs(low), 1e5) and math.isfinite(high)
    return "interval too wide to be of use" if too_wide else f"{show(low)} to {show(high)}"


def with_interval(value: float, low: float, high: float, show: Any = ratio) -> str:
    if pd.isna(value) or pd.isna(low) or pd.isna(high):
        return str(show(value))
    return f"{show(value)} ({interval(low, high, show)})"


@dataclass(frozen=True)
class Marked:
    """A table cell that is a link, or has a look: `warn`, `pass` or `quiet`."""

    text: str
    look: str = ""
    href: str = ""

    def __str__(self) -> str:
        return self.text


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    return number(value) if isinstance(value, float) or pd.isna(value) else str(value)


def _cell(value: Any) -> str:
    text = escape(_text(value))
    if isinstance(value, Marked) and value.href:
        return f'<td><a href="{escape(value.href)}">{text}</a></td>'
    look = value.look if isinstance(value, Marked) else ""
    look += " long" if len(text) > 36 else ""
    return f'<td class="{escape(look.strip())}">{text}</td>' if look else f"<td>{text}</td>"


@dataclass(frozen=True, repr=False)
class Prose:
    """Paragraphs made from numbers, followed by any warnings."""

    paragraphs: Sequence[str] = ()
    warnings: Sequence[str] = ()

    def __repr__(self) -> str:
        return "\n".join([*self.paragraphs, *self.warnings])

    def _repr_html_(self) -> str:
        html = "".join(f"<p>{escape(text)}</p>" for text in self.paragraphs)
        if self.warnings:
            items = "".join(f"<li>{escape(text)}</li>" for text in self.warnings)
            html += f'<ul class="cautions">{items}</ul>'
        return f'<div class="{_LITERAL}">{html}</div>'


@dataclass(frozen=True, repr=False)
class Heading:
    """The title of a part of a section."""

    text: str

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        return f"<h3>{escape(self.text)}</h3>"


@dataclass(frozen=True, repr=False)
class Points:
    """A list with bullets."""

    items: Sequence[str]

    def __repr__(self) -> str:
        return "\n".join(self.items)

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{escape(text)}</li>" for text in self.items)
        return f'<ul class="{_LITERAL}">{items}</ul>'


@dataclass(frozen=True, repr=False)
class Table:
    """A DataFrame without its index. Floats get three figures; `legend` explains columns."""

    frame: pd.DataFrame
    caption: str
    legend: Mapping[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        cells = self.frame.astype(object).map(_text)
        return f"{self.caption}\n{cells.to_string(index=False)}" if len(cells) else ""

    def _repr_html_(self) -> str:
        if self.frame.empty:
            return ""
        head = "".join(f'<th scope="col">{escape(str(name))}</th>' for name in self.frame)
        rows = self.frame.astype(object).to_numpy()
        body = "".join(f"<tr>{''.join(map(_cell, row))}</tr>" for row in rows)
        legend = "".join(
            f"<li><b>{escape(name)}</b>: {escape(text)}</li>"
            for name, text in self.legend.items()
            if name in self.frame
        )
        return (
            f'<div class="table {_LITERAL}"><p class="caption">{escape(self.caption)}</p>'
            f'<div class="scroll"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody>'
            f'</table></div><ul class="legend">{legend}</ul></div>'
        )


@dataclass(frozen=True, repr=False)
class Panels:
    """Small figures that sit side by side, or one above the other on a phone.

    One that is over six inches wide has a row to itself.
    A figure's label, which `style.panel` sets from its title, is its alt text.
    """

    figures: Sequence["Figure"]
    caption: str

    def __repr__(self) -> str:
        return "\n".join(str(figure.get_label()) for figure in self.figures)

    def _repr_html_(self) -> str:
        if not self.figures:
            return ""
        images = "".join(map(image, self.figures))
        return (
            f'<figure class="{_LITERAL}"><div class="panels">{images}</div>'
            f"<figcaption>{escape(self.caption)}</figcaption></figure>"
        )


@dataclass(frozen=True, repr=False)
class Group:
    """Several elements from one cell."""

    parts: Sequence[Any]

    def __repr__(self) -> str:
        return "\n".join(map(repr, self.parts))

    def _repr_html_(self) -> str:
        return "".join(part._repr_html_() for part in self.parts)


def image(figure: "Figure") -> str:
    # A notebook with no figure need not load matplotlib.
    from kcorlib.show.common.style import to_svg

    source = to_svg(figure)
    for special in '%#&"<>\n':  # this takes a fifth less room than base64
        source = source.replace(special, f"%{ord(special):02X}")
    alt = escape(str(figure.get_label()))
    wide = ' style="grid-column:1/-1;max-width:100%"' if figure.get_figwidth() > 6 else ""
    return f'<img src="data:image/svg+xml,{source}" alt="{alt}"{wide}>'
