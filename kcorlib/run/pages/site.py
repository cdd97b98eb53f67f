"""How notebooks are joined into pages that fold, and that link to one another."""

import posixpath
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape, unescape
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from kcorlib.project.notebooks import has_tag
from kcorlib.run.pages.cells import Cells
from kcorlib.run.plan import Link, Page
from kcorlib.run.sources import Notebook

_HEADING = re.compile(r"<h([2-6])( data-fold)?>(.*?)</h\1>")
_SECTION = re.compile(r'<h2 id="([^"]*)"( data-fold)?>(.*?)</h2>')
_DIFFERS = re.compile(r'class="[^"]*\bdiffers\b')
"""Marks a notebook's statement that its result is not the reported one, which no fold hides."""
_LINK = re.compile(r'<a href="(?:(?![a-z]+:)([^"#]*)\.ipynb)?(?:#([^"]*))?"([^>]*)>(.*?)</a>', re.S)


def _text(html: str) -> str:
    return unescape(re.sub(r"<[^>]+>", "", html))


def _anchor(heading: str) -> str:
    """The same for a heading and for JupyterLab's link to it, such as `#Gamma-frailty`."""
    return re.sub(r"\W+", "-", heading.lower()).strip("-")


def _name_headings(html: str, taken: set[str]) -> tuple[str, dict[str, str]]:
    """Give each heading an id that is not yet taken, and map the headings' anchors to the ids."""
    ids: dict[str, str] = {}

    def named(heading: re.Match[str]) -> str:
        level, fold, inner = heading.groups("")
        name = anchor = _anchor(_text(inner))
        if name in taken:
            name += f"-{len(taken)}"
        taken.add(name)
        ids.setdefault(anchor, name)
        return f'<h{level} id="{name}"{fold}>{inner}</h{level}>'

    return _HEADING.sub(named, html), ids


def _folded(html: str, anchor: str = "") -> str:
    """Fold `html` under its first title.

    The ids go inside, since a browser unfolds what a link points into even with scripts off.
    """
    title = _SECTION.search(html)
    assert title
    inside = f'<div id="{title[1]}">{anchor}{html.replace(title[0], "", 1)}</div>'
    state = " open" if _DIFFERS.search(html) else ""
    return f'<details class="fold"{state}><summary><h2>{title[3]}</h2></summary>{inside}</details>'


def _fold_tagged(html: str) -> str:
    sections = re.split(r"(?=<h2 id=)", html)
    return "".join(
        _folded(section) if (title := _SECTION.match(section)) and title[2] else section
        for section in sections
    )


@dataclass(frozen=True)
class Site:
    """What the pages of one report have in common."""

    pages: Sequence[Page]
    input_name: str = ""
    simulated: bool = False
    title: str = ""
    cautions: Sequence[str] = ()
    notebooks: Mapping[str, Notebook] = field(default_factory=dict)
    record: Mapping[str, Any] = field(default_factory=dict)

    @property
    def labels(self) -> list[str]:
        """What must go with the numbers: atop each page, on each sheet and in each saved figure."""
        step = self.record.get("params", {}).get("round_counts")
        labels = {
            "Simulated data: no real person is described here": self.simulated,
            f"Counts are rounded to multiples of {step}": step,
        }
        return [label for label, applies in labels.items() if applies]

    def _href(self, name: str, anchor: str, page: Page, ids: dict[str, dict[str, str]]) -> str:
        """Where the notebook `name` is, seen from `page`; empty if the report does not have it."""
        if name in ids:
            return f"#{ids[name].get(anchor, f'notebook-{name}')}"
        home = next((other for other in self.pages if name in other.notebooks), None)
        if not home:
            return ""
        path = posixpath.relpath(home.path, posixpath.dirname(page.path) or ".")
        prose = [
            cell["source"]
            for cell in self.notebooks[name].cells
            if cell["cell_type"] == "markdown" and not has_tag(cell, "hide")
        ]
        if anchor in map(_anchor, re.findall(r"^#+ +([^$\[\n]+)$", "\n".join(prose), re.M)):
            return f"{path}#{anchor}"
        return f"{path}#notebook-{name}" if len(home.notebooks) > 1 else path

    def _relink(self, html: str, name: str, page: Page, ids: dict[str, dict[str, str]]) -> str:
        """Point links to notebooks, and to their headings, at the report's pages."""

        def relinked(link: re.Match[str]) -> str:
            target, fragment, attributes, text = link.groups("")
            anchor = _anchor(unquote(fragment))
            if not target and anchor not in ids[name]:
                return link[0]
            href = self._href(posixpath.basename(unquote(target)) or name, anchor, page, ids)
            return f'<a href="{escape(href)}"{attributes}>{text}</a>' if href else text

        return _LINK.sub(relinked, html)

    def layout(
        self, page: Page, cells: Mapping[str, Cells], downloads: Sequence[Link] = ()
    ) -> dict[str, Any]:
        """What `page.html.j2` needs, given the cells of each of the page's notebooks."""
        taken, parts, ids = {"contents", "downloads", "show-code"}, {}, {}
        for name in page.notebooks:
            html = cells[name].html
            if name in page.folded and not re.search("<h2( data-fold)?>.*</h2>", html):
                html = f"<h2>{escape(name)}</h2>{html}"
            parts[name], ids[name] = _name_headings(html, taken)
        body, sections = [], []
        for name, html in parts.items():
            sections += [Link(_text(title[3]), f"#{title[1]}") for title in _SECTION.finditer(html)]
            html = self._relink(html, name, page, ids)
            anchor = f'<span id="notebook-{escape(name)}"></span>'
            if name in page.folded:
                body.append(_folded(html, anchor))
            else:
                body.append(anchor + _fold_tagged(html))
        sources = [self.notebooks[name] for name in parts if name in self.notebooks]
        return {
            "site": self,
            "page": page,
            "body": "\n".join(body),
            "sections": sections,
            "downloads": downloads,
            "edited": [each.path.name for each in sources if each.edited and not each.outdated],
            "outdated": [each.path.name for each in sources if each.outdated],
            "styles": "".join(dict.fromkeys(s for name in parts for s in cells[name].styles)),
            "scripts": list(dict.fromkeys(s for name in parts for s in cells[name].scripts)),
            "glyphs": "".join(sorted({glyph for name in parts for glyph in cells[name].glyphs})),
        }


def download_links(stage: Path) -> list[Link]:
    """Links, for a page at the top of the output folder, to the files that are not pages."""
    files = [*sorted(stage.glob("tables/*")), *sorted(stage.glob("[!.]*.*"))]
    return [
        Link(path.name, path.relative_to(stage).as_posix())
        for path in files
        if path.is_file() and path.suffix != ".html"
    ]
