"""Markdown and HTML, read as JupyterLab reads them, with the places of formulas marked."""

import re
from functools import lru_cache
from html import escape

from bs4 import BeautifulSoup, NavigableString, Tag
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath

TEX = re.compile(r"<kcor-tex>(.*?)</kcor-tex>", re.S)
"""A run of text that may hold formulas."""

# As in JupyterLab, formulas are taken out first, so that a | or a > in one cannot end it.
# Attachments are too, since nbconvert would stop at one that is missing.
_KEPT = re.compile(
    r"""
      ^\ *(?P<bars>```+|~~~+)[^`\n]*\n.*?^\ *(?P=bars)
    | (?P<ticks>`+)(?:(?!\n\n).)+?(?P=ticks)
    | (?P<kept>
          \$\$.+?\$\$ | \\\\\[.+?\\\\\] | \\\\\(.+?\\\\\)
        | \\begin\{(?P<name>[a-zA-Z]+\*?)\}.*?\\end\{(?P=name)\}
        | \$(?:\\.|(?!\n\n)[^$\\])+\$
        | \\\$ | (?<=\]\()attachment:
      )
    | \\\\
    """,
    re.S | re.M | re.X,
)
_PLACE = re.compile(r"KCORKEPT(\d+)X")
_MAY_BE_TEX = re.compile(r"\$|\\[(\[]|\\(begin|ref|eqref)\b")
_ADDRESS = re.compile(r"(?<![\w/@.])(https?://|www\.)(?:(?!&[gl]t;|&quot;|&#)[^\s<])*[\w/]")
_NOT_PROSE = {"code", "pre", "script", "style", "textarea", "svg", "math", "title", "option"}


def linked(text: str) -> str:
    """Escaped text, with each bare web address made a link."""
    scheme = {"www.": "http://"}
    return _ADDRESS.sub(lambda m: f'<a href="{scheme.get(m[1], "")}{m[0]}">{m[0]}</a>', text)


def _is_literal(tag: Tag) -> bool:
    return tag.name in _NOT_PROSE or "mathjax_ignore" in tag.get_attribute_list("class")


def marked(html: str, links: bool = False) -> str:
    """`html` with `TEX` around the text that MathJax would read, and perhaps addresses linked."""
    if not (_MAY_BE_TEX.search(html) or (links and "www." in html)):
        return html
    soup = BeautifulSoup(f"{html}<!---->", "html.parser")  # the comment shows that it is markup
    soup.contents[-1].extract()
    for text in soup.find_all(string=True):
        if type(text) is not NavigableString or any(map(_is_literal, text.parents)):
            continue
        if _MAY_BE_TEX.search(text):
            text.wrap(soup.new_tag("kcor-tex"))
        elif links and "www." in text and not text.find_parent("a"):
            text.replace_with(BeautifulSoup(linked(escape(text)), "html.parser"))
    return str(soup)


def _formula(source: str) -> str:
    tex = re.sub(r"\n *>+ ", "\n", source)  # the marks of a quotation around it
    if tex.startswith("\\\\"):  # Markdown needs \\( and \\[ for TeX's \( and \[
        tex = tex[1:-3] + tex[-2:]
    bare = re.sub(r"\\.", "", tex)
    if bare.count("{") != bare.count("}"):  # MathJax would pass over it in silence
        return f'<code class="slip" title="Unbalanced braces">{escape(source)}</code>'
    return f"<span>{escape(tex)}</span>"


@lru_cache(maxsize=1000)
def markdown(text: str) -> str:
    """The HTML of `text`. Its headings go down a level, since a notebook is a part of a page."""
    kept: list[str] = []

    def take_out(found: re.Match[str]) -> str:
        kept.append(found[0])
        return f"KCORKEPT{len(kept) - 1}X" if found["kept"] else found[0]

    def as_source(tag_or_code: re.Match[str]) -> str:
        return _PLACE.sub(lambda place: escape(kept[int(place[1])]), tag_or_code[0])

    renderer = IPythonRenderer(escape=False, exclude_anchor_links=True)
    html = MarkdownWithMath(renderer).render(_KEPT.sub(take_out, text))
    html = re.sub(r"(</?h)([1-5])>", lambda h: f"{h[1]}{int(h[2]) + 1}>", html)
    html = re.sub(r"(?s)<(code|pre)\b.*?</\1>|<[^>]+>", as_source, html)
    return marked(_PLACE.sub(lambda place: _formula(kept[int(place[1])]), html), links=True)
