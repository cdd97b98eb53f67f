"""What the template `kcor` calls on, to show a notebook's cells with no other file or network."""

import base64
import json
import mimetypes
import re
from dataclasses import dataclass, field
from functools import lru_cache
from html import escape, unescape
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from nbconvert.filters import Highlight2HTML, ansi2html
from pygments.formatters import HtmlFormatter

from kcorlib.run.pages.formulas import typeset
from kcorlib.run.pages.markdown import TEX, linked, markdown, marked

_IMAGES = ("image/svg+xml", "image/png", "image/jpeg", "image/gif", "image/webp")
_NEEDS_NETWORK = re.compile(
    r"""require\(\[|<(script|iframe|embed|video|audio|source)\b[^>]*\ssrc=["']?+(?!data:)""", re.I
)
_LINKED_IMAGE = re.compile(r"""(<img\b[^>]*?\ssrc=)(["'])(?!data:)(.*?)\2([^>]*>)""", re.I)
_SLIP = re.compile(r'<code class="slip" title="(.*?)">(.*?)</code>', re.S)
_CODE_STYLE = HtmlFormatter().get_style_defs(".highlight")


def _data_url(kind: str, content: bytes | str | list[str]) -> str:
    """A notebook holds its images as base64 already, but for SVG, which a kernel sends as text."""
    if not isinstance(content, bytes):
        content = "".join(content)
        if "<" not in content:
            return f"data:{kind};base64,{escape(''.join(content.split()))}"
        content = content.encode()
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _numbered_tables(html: str, notebook: str) -> str:
    """pandas gives each styled table a random id, and a page is to be the same each time."""
    for number, random in enumerate(re.findall(r'<table id="(T_[0-9a-f]{5})"', html)):
        html = html.replace(random, re.sub(r"\W", "_", f"T_{notebook}_{number}"))
    return html


@dataclass
class Cells:
    """The cells of the notebook `name`, whose images lie in `folder`."""

    name: str
    folder: Path
    html: str = ""
    """Set by `finish`, as are the next two, which the page must hold once."""
    glyphs: list[str] = field(default_factory=list)
    styles: list[str] = field(default_factory=lambda: [_CODE_STYLE])
    warnings: list[str] = field(default_factory=list)

    highlighted = staticmethod(lru_cache(1000)(Highlight2HTML(pygments_lexer="ipython3")))

    def _missing(self, what: str) -> str:
        self.warnings.append(f"{self.name}.ipynb: the page cannot show {what}.")
        return f'<span class="missing">This page cannot show {escape(what)}.</span>'

    def _embedded(self, image: re.Match[str], cell: dict[str, Any]) -> str:
        address = unquote(unescape(image[3]))
        if address.startswith("attachment:"):
            attached = cell.get("attachments", {}).get(address.removeprefix("attachment:"), {})
            for kind in _IMAGES:
                if kind in attached:
                    return f'{image[1]}"{_data_url(kind, attached[kind])}"{image[4]}'
        elif urlsplit(address).netloc:
            return self._missing(f"the image at {address}, since it loads nothing from the network")
        else:
            kind, path = mimetypes.guess_type(address)[0] or "", self.folder / address
            if kind in _IMAGES and path.is_file():
                return f'{image[1]}"{_data_url(kind, path.read_bytes())}"{image[4]}'
        name = re.split("[:/]", address)[-1]
        return self._missing(f"the image {name}, which is missing or of an unknown kind")

    def _with_images(self, html: str, cell: dict[str, Any]) -> str:
        return _LINKED_IMAGE.sub(lambda image: self._embedded(image, cell), html)

    def markdown(self, text: str, cell: dict[str, Any]) -> str:
        return self._with_images(markdown(text), cell)

    def printed(self, text: str) -> str:
        return f"<pre>{linked(ansi2html(text))}</pre>" if text else ""

    def data(self, output: dict[str, Any], cell: dict[str, Any]) -> str:
        """The richest form of an output that a page can show, in JupyterLab's order."""
        data, metadata = output["data"], output["metadata"]
        if "text/html" in data and not _NEEDS_NETWORK.search(data["text/html"]):
            html = self._with_images(marked(data["text/html"]), cell)
            return f'<div class="output">{html}</div>'
        if "text/markdown" in data:
            return self.markdown(data["text/markdown"], cell)
        if "text/latex" in data:
            return marked(f"<p>{escape(data['text/latex'])}</p>")
        for kind in _IMAGES:
            if kind in data:
                given = cell["metadata"] | metadata | metadata.get(kind, {})
                alt = escape(str(given.get("alt") or data.get("text/plain", "A figure")))
                width = f' width="{escape(str(given["width"]))}"' if "width" in given else ""
                return f'<p><img alt="{alt}" src="{_data_url(kind, data[kind])}"{width}></p>'
        if "application/json" in data:
            return self.printed(json.dumps(data["application/json"], indent=2, ensure_ascii=False))
        if kinds := sorted(set(data) - {"text/plain"}):
            return f"<p>{self._missing(f'an output ({kinds[0]}) that needs JupyterLab')}</p>"
        return self.printed(data.get("text/plain", ""))

    def finish(self, html: str) -> str:
        """Typeset the formulas of all the cells together, since one may refer to another."""
        if texts := TEX.findall(html):
            formulas = typeset(tuple(texts), self.name)
            self.glyphs, done = formulas.glyphs, iter(formulas.html)
            self.styles.append(formulas.style)
            html = TEX.sub(lambda _: next(done), html)
        for reason, source in _SLIP.findall(html):
            self.warnings.append(
                f"{self.name}.ipynb: the formula {' '.join(unescape(source).split())} cannot be "
                f"typeset ({unescape(reason)}), so the page shows its source."
            )
        self.html = _numbered_tables(html, self.name)
        return self.html
