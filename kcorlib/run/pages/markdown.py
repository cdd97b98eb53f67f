"""Markdown and HTML, read as JupyterLab reads them, with the places of formulas marked."""

import re
from functools import lru_cache
from html import escape
from typing import Any

from bs4 import BeautifulSoup, NavigableString, Tag
from linkify_it import LinkifyIt
from markdown_it import MarkdownIt
from markdown_it.token import Token
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import get_lexer_by_name
from pygments.util import ClassNotFound

TEX = re.compile(r"<kcor-tex>(.*?)</kcor-tex>", re.S)
"""A run of text that may hold formulas."""

# As in JupyterLab, formulas are taken out first, so that a | or a > in one cannot end it.
# So are escaped dollar signs, which JupyterLab's users write with one, two or three backslashes.
_KEPT = re.compile(
    r"""
      ^\ *(?P<bars>```+|~~~+)[^`\n]*\n.*?^\ *(?P=bars)
    | (?P<ticks>`+)(?:(?!\n\n).)+?(?P=ticks)
    | <!--.*?-->
    | (?P<kept>
          \$\$.+?\$\$ | \\\\\[.+?\\\\\] | \\\\\(.+?\\\\\)
        | \\begin\{(?P<name>[a-zA-Z]+\*?)\}.*?\\end\{(?P=name)\}
        | \$(?:\\.|(?!\n\n)[^$\\])+\$
        | \\{1,3}\$
      )
    | \\\\
    """,
    re.S | re.M | re.X,
)
_PLACE = re.compile(r"@@kcor(\d+)@@")
_MAY_BE_TEX = re.compile(r"\$|\\[(\[]|\\(begin|ref|eqref)\b")
_ADDRESS = re.compile(r"(?<![\w/@.])(https?://|www\.)(?:(?!&[gl]t;|&quot;|&#)[^\s<])*[\w/]")
_NOT_PROSE = {"code", "pre", "script", "style", "textarea", "svg", "math", "title", "option"}


def linked(text: str) -> str:
    """Escaped text, with each bare web address made a link."""
    scheme = {"www.": "http://"}
    return _ADDRESS.sub(lambda m: f'<a href="{scheme.get(m[1], "")}{m[0]}">{m[0]}</a>', text)


def fragment(html: str) -> BeautifulSoup:
    soup = BeautifulSoup(f"<!---->{html}", "html.parser")  # the comment shows that it is markup
    soup.contents[0].extract()
    return soup


def _is_literal(tag: Tag) -> bool:
    return tag.name in _NOT_PROSE or "mathjax_ignore" in tag.get_attribute_list("class")


def marked(html: str, links: bool = False) -> str:
    """`html` with `TEX` around the text that MathJax would read, and perhaps addresses linked."""
    if not (_MAY_BE_TEX.search(html) or (links and "www." in html)):
        return html
    soup = fragment(html)
    for text in soup.find_all(string=True):
        if type(text) is not NavigableString or any(map(_is_literal, text.parents)):
            continue
        if _MAY_BE_TEX.search(text):
            text.wrap(soup.new_tag("kcor-tex"))
        elif links and "www." in text and not text.find_parent("a"):
            text.replace_with(fragment(linked(escape(text))))
    return str(soup)


def _formula(source: str) -> str:
    if source.lstrip("\\") == "$":
        return '<span class="mathjax_ignore">$</span>'
    tex = re.sub(r"\n *>+ ", "\n", source)  # the marks of a quotation around it
    if tex.startswith("\\\\"):  # Markdown needs \\( and \\[ for TeX's \( and \[
        tex = tex[1:-3] + tex[-2:]
    bare = re.sub(r"\\.", "", tex)
    if bare.count("{") != bare.count("}"):  # MathJax would pass over it in silence
        return f'<code class="slip" title="Unbalanced braces">{escape(source)}</code>'
    return f"<span>{escape(tex)}</span>"


def _fence(renderer: object, tokens: list[Token], index: int, options: object, env: Any) -> str:
    """A block of code. `env` holds what was taken out of it as a formula."""
    code = _PLACE.sub(lambda place: env["kept"][int(place[1])], tokens[index].content)
    language = tokens[index].info.strip().partition(" ")[0]
    try:
        return highlight(code, get_lexer_by_name(language), HtmlFormatter())
    except ClassNotFound:
        return f'<pre><code class="language-{escape(language)}">{escape(code)}</code></pre>\n'


def _parser() -> MarkdownIt:
    """GitHub's Markdown, less its `[!NOTE]` boxes, which JupyterLab does not draw."""
    parser = MarkdownIt("gfm-like2", {"alerts": False})
    parser.add_render_rule("fence", _fence)
    # With fuzzy links, a file such as notes.md would be an address.
    parser.linkify = LinkifyIt(options={"fuzzy_link": False})
    parser.validateLink = lambda url: not url.lower().startswith("javascript:")  # type: ignore[method-assign]
    parser.add_render_rule("s_open", lambda *_: "<del>")
    parser.add_render_rule("s_close", lambda *_: "</del>")
    return parser


@lru_cache(maxsize=1000)
def markdown(text: str) -> str:
    """The HTML of `text`. Its headings go down a level, since a notebook is a part of a page."""
    kept: list[str] = []

    def take_out(match: re.Match[str]) -> str:
        kept.append(match[0])
        return f"@@kcor{len(kept) - 1}@@" if match["kept"] else match[0]

    def as_source(tag_or_code: re.Match[str]) -> str:
        return _PLACE.sub(lambda place: escape(kept[int(place[1])]), tag_or_code[0])

    html = _parser().render(_KEPT.sub(take_out, text), {"kept": kept})
    html = re.sub(r"(</?h)([1-5])>", lambda h: f"{h[1]}{int(h[2]) + 1}>", html)
    html = re.sub(r"(?s)<(code|pre)\b.*?</\1>|<[^>]+>", as_source, html)
    return marked(_PLACE.sub(lambda place: _formula(kept[int(place[1])]), html), links=True)
