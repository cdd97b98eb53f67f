"""The notebooks of a run: what each depends on, and what the user should be told about them."""

import ast
import hashlib
import json
import os
import re
import subprocess
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from kcorlib.base.errors import InputError
from kcorlib.base.hashing import file_sha256, stamp
from kcorlib.base.notebooks import (
    PACKAGE,
    bundled,
    has_tag,
    notebook_path,
    own_folder,
    parse_cells,
    read_cells,
    tagged_code,
)
from kcorlib.base.words import listing

_HASHED_BYTES = 20_000_000
"""A larger file that a notebook names is watched by its size and times, which is quicker."""
_QUOTED = re.compile(r"""(?=["']([^"'\n]{1,250})["'])|^[%!]\w+ (?:-\w+ )*(\S+)""", re.M)
_IMAGE = re.compile(
    r"""!\[[^\]]*\]\(<?([^)>"]+)|src=["']([^"']{1,250})["']|^\[.+\]: *(\S+)""", re.M
)


def digest(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def _modules(folder: Path) -> list[Path]:
    """The Python files in a folder and below it, hidden folders and environments aside."""
    found = []
    for place, folders, files in os.walk(folder, followlinks=True):
        folders[:] = [
            name
            for name in folders
            if name.isidentifier() and not Path(place, name, "pyvenv.cfg").exists()
        ]
        found += [Path(place, name) for name in files if name.endswith(".py")]
    return sorted(path for path in found if path.is_file())


def _named_files(text: str, pattern: re.Pattern[str], folder: Path) -> set[Path]:
    names = {name.strip() for groups in pattern.findall(text) for name in groups}
    found = set()
    for name in names:
        with suppress(OSError, RuntimeError):  # most quoted text is no path
            if (path := folder / Path(name).expanduser()).is_file():
                found.add(path)
    return found


def _files_used(code: str, folder: Path) -> list[Path]:
    """The files that `code` names in quotes and, if it names any module in `folder`, them all."""
    modules, words = _modules(folder), set(re.findall(r"\w+", code))
    if not any(path.relative_to(folder).parts[0].removesuffix(".py") in words for path in modules):
        modules = []
    texts = [code, *(path.read_text("utf-8", errors="replace") for path in modules)]
    return sorted({*modules, *_named_files("\n".join(texts), _QUOTED, folder)})


def _states(paths: Iterable[Path]) -> list[tuple[str, object]]:
    return [
        (path.name, file_sha256(path) if path.stat().st_size < _HASHED_BYTES else stamp(path))
        for path in paths
    ]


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
    def _bundled_cells(self) -> list[dict[str, Any]]:
        """Ours of the same name. In a clone, where users edit ours in place, as last committed."""
        ours = bundled("notebooks") / self.path.name
        if ours == self.path and (PACKAGE.parent / ".git").exists():
            with suppress(OSError):
                command = ["git", "cat-file", "blob", f"HEAD:./{ours.name}"]
                shown = subprocess.run(command, cwd=ours.parent, capture_output=True)
                if shown.returncode == 0:
                    return parse_cells(shown.stdout, ours)
                if b"HEAD" in shown.stderr:  # git works, and has no such file
                    return []
        return read_cells(ours) if ours.is_file() else []

    @cached_property
    def edited(self) -> bool:
        """Whether it differs from the bundled notebook of its name, or there is none."""
        own, ours = (
            [_essence(cell) for cell in cells if cell["source"].strip()]
            for cells in (self.cells, self._bundled_cells)
        )
        return own != ours

    def code(self) -> str:
        return "\n".join(cell["source"] for cell in self.cells if cell["cell_type"] == "code")

    def prose(self) -> str:
        return "\n".join(cell["source"] for cell in self.cells if cell["cell_type"] == "markdown")

    def files_used(self) -> list[Path]:
        return _files_used(self.code(), self.path.parent)

    def code_digest(self) -> str:
        """Changes when its outputs could: with its code, or with a file that the code uses."""
        code = [_essence(cell) for cell in self.cells if cell["cell_type"] == "code"]
        return digest(code, _states(self.files_used()))

    def method_digest(self) -> str:
        """Changes when the method that it defines could, or its title, which other pages show."""
        code = "\n".join(tagged_code(self.cells, "method"))
        titles = re.findall(r"^# +.*", self.prose(), re.M)[:1]
        return digest(code, titles, _states(_files_used(code, self.path.parent)))

    def page_digest(self) -> str:
        """Changes when anything that a page shows of it could."""
        text = "\n".join(cell["source"] for cell in self.cells).replace("%20", " ")
        images = _states(sorted(_named_files(text, _IMAGE, self.path.parent)))
        return digest(self.sha256, self.edited, self.code_digest(), images)

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.content).hexdigest()

    def check_parameters_cell(self) -> None:
        """Refuse a notebook that would set its own data over the run's."""
        if tagged_code(self.cells, "parameters"):
            return
        sets_its_own = re.search(r"^(data|params|enrollment|label) *= *None", self.code(), re.M)
        if sets_its_own or tagged_code(self._bundled_cells, "parameters"):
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

        values, ours = _values_set(self.cells), _values_set(self._bundled_cells)
        if "shared" in values:  # in a clone, even a committed value for these is the user's
            ours |= {"data": "None", "params": "None"}
        return [
            f"`{name}`"
            for name, value in values.items()
            if name in given
            and value not in ("None", ours.get(name))
            and not is_same_file(value, given[name])
        ]


def own_files(notebooks: Iterable[Notebook]) -> dict[str, str]:
    """The SHA-256 of each notebook that differs from ours, and of the modules that it may use."""
    found = {}
    for notebook in notebooks:
        if notebook.edited:
            found[notebook.path.name] = notebook.sha256
        for path in notebook.files_used():
            if path.suffix == ".py":
                place = Path(os.path.relpath(path, notebook.path.parent))
                found[place.as_posix()] = file_sha256(path)
    return found


def remarks(notebooks: list[Notebook], given: Mapping[str, str | None]) -> Iterator[str]:
    """Whatever in the user's folder of notebooks the run overrides or passes over."""
    folder = own_folder()
    for notebook in notebooks:
        own = folder / notebook.path.name
        if own != notebook.path and own.is_file():
            yield (
                f"Warning: {os.path.relpath(own)} is not a copy of kcor's notebook of that name, "
                "so the bundled one is run in its place."
            )
        if names := notebook.overridden(given):
            yield (
                f"Warning: {notebook.path.name} sets {listing(names)} in its parameters cell, "
                "which holds only when it is run alone. This run takes its data and parameters "
                "from the command line and the params file."
            )
