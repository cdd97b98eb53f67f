"""Markdown to HTML, as JupyterLab reads it. Formulas become MathML, which needs no script."""

import re
from functools import lru_cache
from html import escape, unescape
from xml.etree.ElementTree import Element, tostring

from latex2mathml.converter import convert_to_element
from markdown_it import MarkdownIt

_PARSER = MarkdownIt("commonmark").enable(["table", "strikethrough"])

# As in JupyterLab, formulas are taken out first, so that Markdown cannot read their characters.
_FORMULA = re.compile(
    r"""
      (?P<fence>^\ *(?P<bars>```+|~~~+)[^`\n]*\n.*?^\ *(?P=bars))
    | (?P<code>(?P<ticks>`+)(?:(?!\n\n).)+?(?P=ticks))
    | \$\$(?P<display>.+?)\$\$
    | \\\\\[(?P<bracketed>.+?)\\\\\]
    | (?P<environment>\\begin\{(?P<name>[a-zA-Z]+\*?)\}.*?\\end\{(?P=name)\})
    | \\\\\((?P<parenthesized>.+?)\\\\\)
    | \$(?P<inline>(?:\\.|(?!\n\n)[^$\\])+)\$
    | \\[\\$]
    """,
    re.S | re.M | re.X,
)
_KINDS = ("display", "bracketed", "environment", "parenthesized", "inline")
_PLACE = re.compile(r"KCORFORMULA(\d+)X")
_ARGUMENTS = {"mfrac": 2, "msub": 2, "msup": 2, "msubsup": 3, "mroot": 2}

# The converter lacks these environments, or numbers their lines, which JupyterLab does not.
_RESPELLED = (
    (r"\\(begin|end)\{(align|aligned|eqnarray)\*?\}", r"\\\1{align*}"),
    (r"\\begin\{(gather|gathered|multline)\*?\}", r"\\begin{array}{c}"),
    (r"\\end\{(gather|gathered|multline)\*?\}", r"\\end{array}"),
    (r"\\(begin|end)\{equation\*?\}|\\label\{[^}]*\}|\\nonumber|\\notag", " "),
)


def _check(tex: str, math: Element) -> None:
    """Raise an error for the slips that the converter lets through."""
    bare = re.sub(r"\\.", "", tex)
    if bare.count("{") != bare.count("}"):
        raise ValueError("unbalanced braces")
    for element in math.iter():
        if element.tag == "mi" and re.match(r"\\[a-zA-Z]|&$", element.text or ""):
            raise ValueError("an unknown command")
        if len(element) < _ARGUMENTS.get(element.tag, 0):
            raise ValueError("a missing argument")


def _mathml(tex: str, display: bool) -> str:
    for pattern, replacement in _RESPELLED:
        tex = re.sub(pattern, replacement, tex)
    math = convert_to_element(tex.strip(), display="block" if display else "inline")
    _check(tex, math)
    for element in math.iter():
        element.text = element.text and unescape(element.text)  # it writes symbols as entities
    mathml = tostring(math, encoding="unicode")
    # The converter leaves no space between a function's name and a bare argument.
    mathml = re.sub(r"(<mi>(log|exp)</mi>)(?!<mo|<mspace)", r'\1<mspace width=".17em"/>', mathml)
    return f'<span class="math {"block" if display else "inline"}">{mathml}</span>'


@lru_cache(maxsize=1000)
def markdown(text: str) -> tuple[str, tuple[str, ...]]:
    """The HTML of `text`, and the formulas in it that could only be shown as their source."""
    formulas: list[re.Match[str]] = []
    slips = []

    def take_out(found: re.Match[str]) -> str:
        if not any(found[kind] for kind in _KINDS):
            return found[0]
        formulas.append(found)
        return f"KCORFORMULA{len(formulas) - 1}X"

    def as_source(place: re.Match[str]) -> str:
        return escape(formulas[int(place[1])][0])

    def as_formula(place: re.Match[str]) -> str:
        found = formulas[int(place[1])]
        kind = next(kind for kind in _KINDS if found[kind])
        try:
            tex = re.sub(r"\n *>+ ", "\n", found[kind])  # the marks of a quotation around it
            return _mathml(tex, display=kind not in ("inline", "parenthesized"))
        except Exception:  # the converter's many errors have no common base
            slips.append(" ".join(found[0].split()))
            return f'<code class="slip">{as_source(place)}</code>'

    html = _PARSER.render(_FORMULA.sub(take_out, text))
    # Within code or a tag, what looked like a formula was none.
    html = re.sub(r"(?s)<code\b.*?</code>|<[^>]+>", lambda m: _PLACE.sub(as_source, m[0]), html)
    return _PLACE.sub(as_formula, html), tuple(slips)
