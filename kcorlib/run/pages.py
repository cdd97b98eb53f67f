"""Executed notebooks to one self-contained HTML page."""

import re
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from html import unescape
from pathlib import Path
from typing import Any

import jinja2
import nbformat
from latex2mathml.converter import convert
from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin
from nbconvert import TemplateExporter
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

_TEMPLATES = Path(__file__).parent / "templates"
_HIDDEN = {"parameters", "injected-parameters", "hide"}
_EXPORTING = threading.Lock()


@dataclass(frozen=True)
class Link:
    text: str
    href: str


def _formula(tex: str, options: dict[str, Any]) -> str:
    mathml = convert(tex, display="block" if options["display_mode"] else "inline")
    # The converter leaves no space between a function's name and a bare argument.
    return re.sub(r"(<mi>(log|exp)</mi>)(?!<mo|<mspace)", r'\1<mspace width=".17em"/>', mathml)


@cache
def _markdown(text: str) -> str:
    """Formulas become MathML, which browsers draw with no script and no network."""
    parser = MarkdownIt("commonmark").enable("table").use(dollarmath_plugin, renderer=_formula)
    # Each notebook has its own title, which becomes a section of the page.
    return re.sub(r"(</?h)([1-5])>", lambda h: f"{h[1]}{int(h[2]) + 1}>", parser.render(text))


@cache
def _code(source: str) -> str:
    return highlight(source, PythonLexer(), HtmlFormatter())


@cache
def _exporter() -> Any:
    exporter = TemplateExporter(template_name="base", template_file=str(_TEMPLATES / "cells.j2"))
    exporter.register_filter("markdown", _markdown)
    exporter.register_filter("code", _code)
    exporter._preprocessors = []  # each would validate the whole notebook again, to no purpose
    return exporter


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(_TEMPLATES), autoescape=True)
    return environment.get_template("page.j2")


def _name_sections(body: str) -> tuple[str, list[Link]]:
    sections: list[Link] = []

    def named(heading: re.Match[str]) -> str:
        text = unescape(re.sub(r"<[^>]+>", "", heading[1]))
        name = re.sub(r"\W+", "-", text.lower()).strip("-")
        if any(link.href == f"#{name}" for link in sections):
            name += f"-{len(sections)}"
        sections.append(Link(text, f"#{name}"))
        return f'<h2 id="{name}">{heading[1]}</h2>'

    return re.sub(r"<h2>(.*?)</h2>", named, body), sections


def write_page(
    path: Path,
    notebooks: Sequence[Any],
    title: str,
    record: dict[str, Any],
    *,
    simulated: bool = False,
    links: Sequence[Link] = (),
    downloads: Sequence[Link] = (),
) -> None:
    """Join notebooks into a page. Cells tagged `hide`, and the parameters, are left off it."""
    joined = nbformat.v4.new_notebook()
    joined.cells = [
        cell
        for notebook in notebooks
        for cell in notebook.cells
        if not _HIDDEN & set(cell.metadata.get("tags", ()))
    ]
    with _EXPORTING:
        body, _ = _exporter().from_notebook_node(joined)
    body, sections = _name_sections(body)
    page = _template().render(
        title=title,
        body=body,
        sections=sections,
        links=links,
        downloads=downloads,
        simulated=simulated,
        record=record,
        code_style=HtmlFormatter().get_style_defs(".highlight"),
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(page, encoding="utf-8")


def download_links(stage: Path) -> list[Link]:
    """Links, for a page at the top of the output folder, to the files that are not pages."""
    files = [*sorted(stage.glob("tables/*")), *sorted(stage.glob("*.*"))]
    return [
        Link(path.name, path.relative_to(stage).as_posix())
        for path in files
        if path.is_file() and path.suffix != ".html"
    ]
