"""A notebook's cells and their outputs, as HTML that needs no other file and no network."""

import base64
import json
import mimetypes
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from html import escape, unescape
from typing import Any
from urllib.parse import unquote, urlsplit

from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from kcorlib.base.notebooks import has_tag
from kcorlib.run.markdown import markdown
from kcorlib.run.sources import Notebook

Outputs = list[list[dict[str, Any]]]
"""The outputs of each of a notebook's code cells, in nbformat's form."""

CODE_STYLE = HtmlFormatter().get_style_defs(".highlight")

_IMAGES = ("image/svg+xml", "image/png", "image/jpeg", "image/gif", "image/webp")
_LOADS_A_FILE = re.compile(
    r"""<(script|iframe|embed|video|audio|source)\b[^>]*\ssrc=["']?+(?!data:)""", re.I
)
_LINKED_IMAGE = re.compile(r"""(<img\b[^>]*?\ssrc=)(["'])(?!data:)(.*?)\2([^>]*>)""", re.I)


@lru_cache(maxsize=1000)
def _code(source: str) -> str:
    code = highlight(source, PythonLexer(), HtmlFormatter())
    return f'<details class="code"><summary>Code</summary>{code}</details>'


def _needs_network(html: str) -> bool:
    return "require([" in html or bool(_LOADS_A_FILE.search(html))


def _plain(text: str) -> str:
    uncoloured = re.sub(r"\x1b\[[\d;]*[a-zA-Z]", "", text)
    return f"<pre>{escape(uncoloured)}</pre>"


def _data_url(kind: str, content: bytes | str | list[str]) -> str:
    """A notebook holds its images as base64 already, but for SVG, which a kernel sends as text."""
    if not isinstance(content, bytes):
        content = "".join(content)
        if "<" not in content:
            return f"data:{kind};base64,{escape(''.join(content.split()))}"
        content = content.encode()
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


@dataclass(frozen=True)
class _Cell:
    cell: dict[str, Any]
    notebook: Notebook
    warn: Callable[[str], None]

    def missing(self, what: str) -> str:
        self.warn(f"{self.notebook.path.name}: the page cannot show {what}.")
        return f'<span class="missing">This page cannot show {escape(what)}.</span>'

    def embedded(self, image: re.Match[str]) -> str:
        address = unquote(unescape(image[3]))
        if address.startswith("attachment:"):
            attached = self.cell.get("attachments", {}).get(address.removeprefix("attachment:"), {})
            for kind in _IMAGES:
                if kind in attached:
                    return f'{image[1]}"{_data_url(kind, attached[kind])}"{image[4]}'
        elif urlsplit(address).netloc:
            return self.missing(f"the image at {address}, since it loads nothing from the network")
        else:
            kind, path = mimetypes.guess_type(address)[0] or "", self.notebook.path.parent / address
            if kind in _IMAGES and path.is_file():
                return f'{image[1]}"{_data_url(kind, path.read_bytes())}"{image[4]}'
        name = re.split("[:/]", address)[-1]
        return self.missing(f"the image {name}, which is missing or of an unknown kind")

    def markdown(self, text: str) -> str:
        html, slips = markdown(text)
        for slip in slips:
            self.warn(
                f"{self.notebook.path.name}: the formula {slip} cannot be typeset, so the page "
                "shows its source."
            )
        # Each notebook has its own title, which becomes a section of the page.
        return re.sub(r"(</?h)([1-5])>", lambda h: f"{h[1]}{int(h[2]) + 1}>", html)

    def image(self, kind: str, output: dict[str, Any]) -> str:
        data, metadata = output["data"], output.get("metadata", {})
        given = self.cell["metadata"] | metadata | metadata.get(kind, {})
        alt = escape(str(given.get("alt") or data.get("text/plain", "A figure")))
        width = f' width="{escape(str(given["width"]))}"' if "width" in given else ""
        return f'<img alt="{alt}" src="{_data_url(kind, data[kind])}"{width}>'

    def output(self, output: dict[str, Any]) -> str:
        """The richest form that a page can show. Warnings go to the terminal instead."""
        if output["output_type"] == "stream":
            return _plain(output["text"]) if output["name"] == "stdout" else ""
        data = output.get("data", {})
        if "text/html" in data and not _needs_network(data["text/html"]):
            return data["text/html"]
        for kind in ("text/markdown", "text/latex"):
            if kind in data:
                return self.markdown(data[kind])
        for kind in _IMAGES:
            if kind in data:
                return self.image(kind, output)
        if "application/json" in data:
            return _plain(json.dumps(data["application/json"], indent=2, ensure_ascii=False))
        if kinds := sorted(set(data) - {"text/plain"}):
            return f"<p>{self.missing(f'an output ({kinds[0]}) that needs JupyterLab')}</p>"
        return _plain(data["text/plain"]) if data.get("text/plain") else ""

    def html(self, outputs: list[dict[str, Any]]) -> str:
        source, kind = self.cell["source"], self.cell["cell_type"]
        if kind == "raw":
            return _plain(source)
        if kind == "code":
            html = _code(source) + "".join(map(self.output, outputs))
        else:
            html = self.markdown(source)
        return _LINKED_IMAGE.sub(self.embedded, html)


def shown_cells(
    notebook: Notebook, outputs: Outputs, warn: Callable[[str], None]
) -> Iterator[tuple[dict[str, Any], str]]:
    """Each cell with its HTML. Cells tagged `hide`, and the parameters, are left out."""
    remaining = iter(outputs)
    for cell in notebook.cells:
        own = next(remaining) if cell["cell_type"] == "code" else []
        if cell["source"].strip() and not (has_tag(cell, "hide") or has_tag(cell, "parameters")):
            yield cell, _Cell(cell, notebook, warn).html(own)
