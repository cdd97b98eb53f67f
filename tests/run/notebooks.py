"""Notebooks made for a test."""

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell

from kcorlib.run.sources import Notebook
from tests.helpers import ROOT

PARAMETERS = "data = params = enrollment = label = shared = None"


def code(source, *tags, **metadata):
    return new_code_cell(source, metadata={"tags": list(tags), **metadata})


def text(source, *tags, **fields):
    return new_markdown_cell(source, metadata={"tags": list(tags)}, **fields)


def save(folder, name, *cells, parameters=PARAMETERS):
    """Write `folder/notebooks/name.ipynb`. A string among `cells` is a code cell."""
    cells = [code(cell) if isinstance(cell, str) else cell for cell in cells]
    if parameters:
        cells.insert(0, code(parameters, "parameters"))
    path = folder / "notebooks" / f"{name}.ipynb"
    path.parent.mkdir(exist_ok=True)
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel}), path)
    return Notebook(path, path.read_bytes())


def append(path, cell):
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.append(cell)
    nbformat.write(notebook, path)


def shipped_digests():
    """What `shipped.json` should hold. The template of a method is always the user's code."""
    listed = {}
    for path in [*ROOT.glob("notebooks/*.ipynb"), *ROOT.glob("tests/release/*/notebooks/*.ipynb")]:
        name = path.relative_to(ROOT).as_posix().removeprefix("tests/release/")
        listed[name] = dict(Notebook(path, path.read_bytes()).digests)
        if path.stem == "own_method":
            del listed[name]["code"]
    return dict(sorted(listed.items()))
