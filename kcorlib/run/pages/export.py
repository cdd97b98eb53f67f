"""nbconvert with the template `kcor`: for a report, and for `jupyter nbconvert --template kcor`."""

import threading
from functools import cache
from pathlib import Path
from typing import Any

from nbconvert import TemplateExporter
from nbconvert.preprocessors import Preprocessor
from nbformat import NotebookNode

from kcorlib.run.pages.cells import Cells
from kcorlib.run.pages.site import Site
from kcorlib.run.plan import Page

_TURN = threading.Lock()


class ForTemplate(Preprocessor):
    """Puts what the template calls on among its resources. Its `conf.json` names this class."""

    def preprocess(self, nb: NotebookNode, resources: Any) -> tuple[NotebookNode, Any]:
        name = resources["metadata"]["name"]
        folder = Path(resources["metadata"].get("path") or ".")
        cells = resources["cells"] = Cells(name, folder)

        def alone() -> dict[str, Any]:
            """The values for a page that is this notebook and no more."""
            outputs = [output for cell in nb.cells for output in cell.get("outputs", ())]
            # `project.announce` notes each input that the notebook loaded.
            inputs = [o.metadata.kcor for o in outputs if "kcor" in o.get("metadata", ())]
            names = ", ".join(dict.fromkeys(found["name"] for found in inputs))
            page = Page("index.html", str(nb.metadata.get("title") or name), [name])
            site = Site([page], names, any(found["simulated"] for found in inputs))
            for warning in dict.fromkeys(cells.warnings):
                self.log.warning("%s", warning)
            return site.layout(page, {name: cells})

        resources["alone"] = alone
        return nb, resources


@cache
def _exporter() -> TemplateExporter:
    # `HTMLExporter` would add only a second parse of every page.
    return TemplateExporter(
        template_name="kcor",
        template_file="cells.html.j2",
        extra_template_basedirs=[str(Path(__file__).parent / "templates")],
        default_preprocessors=[],
        optimistic_validation=True,
    )


def export_cells(executed: NotebookNode, path: Path) -> Cells:
    """A notebook as a part of a page. The images that it names are read now, from beside `path`."""
    resources = {"metadata": {"name": path.stem, "path": str(path.parent)}}
    with _TURN:
        return _exporter().from_notebook_node(executed, resources)[1]["cells"]


def write_page(folder: Path, layout: dict[str, Any]) -> None:
    """Write the page that `Site.layout` has laid out, at its place in `folder`."""
    with _TURN:
        html = _exporter().environment.get_template("page.html.j2").render(layout=layout)
    path = folder / layout["page"].path
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(html, encoding="utf-8", newline="\n")
