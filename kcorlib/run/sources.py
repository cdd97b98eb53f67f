"""The notebooks of a run: whose code each holds, and what the user should be told about them."""

import ast
import hashlib
import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Self

from kcorlib.base.errors import InputError
from kcorlib.base.words import listing
from kcorlib.project.files import path_from
from kcorlib.project.notebooks import has_tag, notebook_path, own_folder, parse_cells, tagged_code

Outputs = list[list[dict[str, Any]]]
"""The outputs of each of a notebook's code cells, in nbformat's form."""

SHIPPED = Path(__file__).with_name("shipped.json")
"""The `digests` of each notebook that kcorlib ships, or has. `make notebooks` writes it.

Only such code is known to read nothing but the run's data, and to leave its kernel as it was.
A clone's notebooks cannot vouch for themselves, since users edit and commit them.
"""

_NAMES_FILE = re.compile(r"\](\(|: *)(?!https?:|#|[^)\s]*\.ipynb)|!\[|\b(src|href)\s*=|url\(", re.I)


@cache
def _shipped() -> dict[str, dict[str, str]]:
    return json.loads(SHIPPED.read_text("utf-8"))


def is_bundled(file_name: str) -> bool:
    """Whether a notebook of this name comes with kcorlib, as not all in a clone's folder do."""
    return f"notebooks/{file_name}" in _shipped()


def digest(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def _essence(cell: dict[str, Any]) -> list[Any]:
    """What an edit changes in a cell, and running and saving it does not."""
    tags = sorted(cell["metadata"].get("tags", ()))
    return [cell["cell_type"], cell["source"], tags, cell.get("attachments") or None]


def _values_set(cells: list[dict[str, Any]]) -> dict[str, str]:
    """What the `parameters` cell assigns, as source text by name."""
    values: dict[str, str] = {}
    with suppress(SyntaxError):  # a cell with a magic; a real slip fails when the cell is run
        for node in ast.parse("\n".join(tagged_code(cells, "parameters"))).body:
            if isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
                targets = node.targets if isinstance(node, ast.Assign) else [node.target]
                values |= {ast.unparse(target): ast.unparse(node.value) for target in targets}
    return values


@dataclass(frozen=True, eq=False)
class Notebook:
    """A notebook as it was when the run began, whatever is saved over it meanwhile."""

    path: Path
    content: bytes

    @classmethod
    def named(cls, name: str) -> Self:
        path = notebook_path(name)
        return cls(path, path.read_bytes())

    @property
    def name(self) -> str:
        return self.path.stem

    @cached_property
    def cells(self) -> list[dict[str, Any]]:
        """Its cells, less those that an earlier run of papermill left in it."""
        return [
            cell
            for cell in parse_cells(self.content, self.path)
            if not has_tag(cell, "injected-parameters")
            and not has_tag(cell, "papermill-error-cell-tag")
        ]

    @cached_property
    def digests(self) -> dict[str, str]:
        """Of the whole notebook, of its code, and of its `parameters` cell."""
        parts = {
            "whole": [cell for cell in self.cells if cell["source"].strip()],
            "code": [cell for cell in self.cells if cell["cell_type"] == "code"],
            "parameters": [cell for cell in self.cells if has_tag(cell, "parameters")],
        }
        essences = {part: [_essence(cell) for cell in cells] for part, cells in parts.items()}
        # Alt text is an edit too, though not of the code.
        described = (cell["metadata"] for cell in self.cells if "alt" in cell["metadata"])
        essences["whole"] += [[metadata["alt"]] for metadata in described]
        return {part: digest(self.name, *essence) for part, essence in essences.items()}

    def _was_shipped(self, part: str) -> bool:
        return any(ours.get(part) == self.digests[part] for ours in _shipped().values())

    @property
    def edited(self) -> bool:
        """Whether it differs from the bundled notebook of its name, or there is none."""
        today = _shipped().get(f"notebooks/{self.path.name}", {})
        return today.get("whole") != self.digests["whole"]

    @property
    def outdated(self) -> bool:
        """Whether it differs from the bundled one only in being that of an earlier release."""
        return self.edited and self._was_shipped("whole") and is_bundled(self.path.name)

    @property
    def own_code(self) -> bool:
        """Whether the user wrote or edited its code, which may then read or change anything."""
        return not self._was_shipped("code")

    @property
    def names_files(self) -> bool:
        """Whether its text may show an image from a file, or link to a file but a notebook."""
        texts = (cell["source"] for cell in self.cells if cell["cell_type"] == "markdown")
        return self.edited and any(_NAMES_FILE.search(text) for text in texts)

    def node(self, outputs: Outputs | None = None) -> Any:
        """The notebook in nbformat's form, with these outputs or with none."""
        import nbformat

        cells, remaining = [], iter(outputs or ())
        for number, cell in enumerate(self.cells):
            kept = {k: v for k, v in cell.items() if k in ("cell_type", "source", "attachments")}
            metadata = {"tags": sorted(set(cell["metadata"].get("tags", ())))}
            if "alt" in cell["metadata"]:
                metadata["alt"] = cell["metadata"]["alt"]
            if cell["cell_type"] == "code":
                kept |= {"outputs": next(remaining, []), "execution_count": None}
            cells.append(kept | {"id": f"cell-{number}", "metadata": metadata})
        kernel = {"name": "python3", "language": "python", "display_name": "Python 3"}
        notebook = {"cells": cells, "metadata": {"kernelspec": kernel}}
        return nbformat.from_dict(notebook | {"nbformat": 4, "nbformat_minor": 5})

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.content).hexdigest()

    def check_parameters_cell(self) -> None:
        """Refuse a notebook that would set its own data over the run's."""
        if tagged_code(self.cells, "parameters"):
            return
        code = "\n".join(cell["source"] for cell in self.cells if cell["cell_type"] == "code")
        sets_its_own = re.search(r"^(data|params|enrollment|label) *= *None", code, re.M)
        if sets_its_own or is_bundled(self.path.name):
            raise InputError(
                f"{self.path} has no cell tagged 'parameters'. Tag the cell that sets `data` and "
                "`params`."
            )

    def overridden(self, given: Mapping[str, str | None]) -> list[str]:
        """What the user set in the `parameters` cell, of the names that a run sets.

        `given` maps those names to the files that the run gives them, if any.
        """

        def is_same_file(value: str, file: str | None) -> bool:
            named = self.path.parent / value.strip("'")
            return file is not None and os.path.realpath(named) == os.path.realpath(file)

        values = {} if self._was_shipped("parameters") else _values_set(self.cells)
        return [
            f"`{name}`"
            for name, value in values.items()
            if name in given and value != "None" and not is_same_file(value, given[name])
        ]


def remarks(notebooks: list[Notebook], given: Mapping[str, str | None]) -> Iterator[str]:
    """Whatever in the user's folder of notebooks the run overrides or passes over."""
    folder = own_folder()
    for notebook in notebooks:
        own = folder / notebook.path.name
        if own != notebook.path and own.is_file():
            yield (
                f"Warning: {path_from(own)} is not a copy of kcor's notebook of that name, "
                "so the bundled one is run in its place."
            )
        if names := notebook.overridden(given):
            yield (
                f"Warning: {notebook.path.name} sets {listing(names)} in its parameters cell, "
                "which holds only when it is run alone. This run takes its data and parameters "
                "from the command line and the params file."
            )
