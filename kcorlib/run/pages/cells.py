"""What the template `kcor` calls on, to show a notebook's cells with no other file or network."""

import json
import os
import re
from dataclasses import dataclass, field
from functools import lru_cache
from html import escape, unescape
from pathlib import Path
from typing import Any

from nbconvert.filters import Highlight2HTML, ansi2html
from pygments.formatters import HtmlFormatter

from kcorlib.project.files import REPEAT_FOLDER
from kcorlib.run.pages import plotly_figures
from kcorlib.run.pages.embedding import AS_IMAGE, IMAGES, Embedder, data_url, loads_program
from kcorlib.run.pages.formulas import typeset
from kcorlib.run.pages.markdown import TEX, linked, markdown, marked

_WIDGET = "application/vnd.jupyter.widget-view+json"
_PROGRESS_BAR = re.compile(r".*\[\d+:\d\d(<\S+)?, .*/.*\]")
"""The text of tqdm's widget, such as `0%|   | 0/10 [00:00<?, ?it/s]`."""
_MERMAID = re.compile(r'<pre><code class="language-mermaid">')
_SLIP = re.compile(r'<code class="slip" title="(.*?)">(.*?)</code>', re.S)
_CODE_STYLE = HtmlFormatter().get_style_defs(".highlight")


def _numbered_tables(html: str, notebook: str) -> str:
    """pandas gives each styled table a random id, and a page is to be the same each time."""
    for number, random in enumerate(re.findall(r'<table id="(T_[0-9a-f]{5})"', html)):
        html = html.replace(random, re.sub(r"\W", "_", f"T_{notebook}_{number}"))
    return html


@dataclass
class Cells:
    """The cells of the notebook `name`, whose images and linked files lie in `folder`."""

    name: str
    folder: Path
    html: str = ""
    """Set by `finish`, as are the next two, which the page must hold once."""
    glyphs: list[str] = field(default_factory=list)
    styles: list[str] = field(default_factory=lambda: [_CODE_STYLE])
    scripts: list[str] = field(default_factory=list)
    """Programs that the cells call on, which the page must hold once, and before them."""
    warnings: list[str] = field(default_factory=list)
    _links: list[str] = field(default_factory=list)
    _plots: int = 0

    highlighted = staticmethod(lru_cache(1000)(Highlight2HTML(pygments_lexer="ipython3")))

    def _warn(self, message: str) -> None:
        self.warnings.append(f"{self.name}.ipynb: {message}")

    def _missing(self, what: str, remedy: str) -> str:
        self._warn(f"the page cannot show {what}. {remedy}")
        return f'<span class="missing">This page cannot show {escape(f"{what}. {remedy}")}</span>'

    def _embedder(self, cell: dict[str, Any]) -> Embedder:
        attachments = cell.get("attachments", {})
        return Embedder(self.folder, attachments, self._missing, self._warn, self._links)

    def dead_links(self, page: Path) -> list[str]:
        """Warnings of the links that lead nowhere from `page`, once the report has its files."""
        return [
            f"{self.name}.ipynb: the link to {link} leads nowhere. There is no such file beside "
            "the notebook, nor in the report at that path from the page."
            for link in self._links
            if not os.path.exists(page.parent / link)  # noqa: PTH110  a name may be too long
            and REPEAT_FOLDER not in link.split("/")  # which is written after the pages
        ]

    def markdown(self, text: str, cell: dict[str, Any]) -> str:
        def source_alone(opening: re.Match[str]) -> str:
            return f"<p>{self._missing('a Mermaid diagram', AS_IMAGE)}</p>{opening[0]}"

        return self._embedder(cell).embed(_MERMAID.sub(source_alone, markdown(text)))

    def _plotly(self, figure: dict[str, Any]) -> str:
        if reason := plotly_figures.obstacle(figure):
            return f"<p>{self._missing(reason, AS_IMAGE)}</p>"
        self.scripts = [plotly_figures.library()]
        self._plots += 1
        html = plotly_figures.html(figure, re.sub(r"\W", "_", f"plot_{self.name}_{self._plots}"))
        return f'<div style="overflow-x: auto">{html}</div>'

    def printed(self, text: str) -> str:
        return f"<pre>{linked(ansi2html(text))}</pre>" if text else ""

    def data(self, output: dict[str, Any], cell: dict[str, Any]) -> str:
        """The richest form of an output that a page can show, in JupyterLab's order."""
        data, metadata = output["data"], output["metadata"]
        if _WIDGET in data and _PROGRESS_BAR.fullmatch(data.get("text/plain", "")):
            return ""  # like a bar on standard error, it says nothing once the run is over
        if plotly_figures.MIME_TYPE in data:
            return self._plotly(data[plotly_figures.MIME_TYPE])
        if "text/html" in data and not loads_program(data["text/html"]):
            html = self._embedder(cell).embed(marked(data["text/html"]))
            return f'<div class="output">{html}</div>'
        if "text/markdown" in data:
            return self.markdown(data["text/markdown"], cell)
        if "text/latex" in data:
            return marked(f"<p>{escape(data['text/latex'])}</p>")
        for kind in IMAGES:
            if kind in data:
                given = cell["metadata"] | metadata | metadata.get(kind, {})
                alt = escape(str(given.get("alt") or data.get("text/plain", "A figure")))
                width = f' width="{escape(str(given["width"]))}"' if "width" in given else ""
                return f'<p><img alt="{alt}" src="{data_url(kind, data[kind])}"{width}></p>'
        if "application/json" in data:
            return self.printed(json.dumps(data["application/json"], indent=2, ensure_ascii=False))
        if kinds := sorted(set(data) - {"text/plain"}):
            needs = "the network or another file" if kinds == ["text/html"] else "JupyterLab"
            what = f"an output ({kinds[0]}) that needs {needs}"
            remedy = "Show it as an image, a table or a Plotly figure."
            return f"<p>{self._missing(what, remedy)}</p>"
        return self.printed(data.get("text/plain", ""))

    def finish(self, html: str) -> str:
        """Typeset the formulas of all the cells together, since one may refer to another."""
        if texts := TEX.findall(html):
            formulas = typeset(tuple(texts), self.name)
            self.glyphs, done = formulas.glyphs, iter(formulas.html)
            self.styles.append(formulas.style)
            html = TEX.sub(lambda _: next(done), html)
        for reason, source in _SLIP.findall(html):
            self._warn(
                f"the formula {' '.join(unescape(source).split())} cannot be typeset "
                f"({unescape(reason)}), so the page shows its source."
            )
        self.html = _numbered_tables(html, self.name)
        return self.html
