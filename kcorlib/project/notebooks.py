"""Where a notebook is: among the user's own, or bundled with the library."""

import json
import re
from pathlib import Path
from typing import Any

from kcorlib.base.errors import InputError, suggest

PACKAGE = Path(__file__).resolve().parent.parent


def bundled(folder: str) -> Path:
    """`notebooks` or `params`: inside an installed package, or beside a checked-out one."""
    inside = PACKAGE / "bundled" / folder
    return inside if inside.is_dir() else PACKAGE.parent / folder


def _names(folder: Path) -> set[str]:
    return {path.stem for path in folder.glob("*.ipynb")}


def _made_by_init(folder: Path) -> bool:
    """`kcor init` leaves no mark, so its folder is known by holding most of our notebooks."""
    ours = _names(bundled("notebooks"))
    return len(_names(folder) & ours) > len(ours) / 2


def own_folder() -> Path:
    """The folder of the user's notebooks, seen from their project or from inside that folder.

    It need not exist. Its parent is the project's folder.
    """
    here = Path.cwd()
    if here.name == "notebooks":
        inside = not _made_by_init(here / "notebooks") or _made_by_init(here)
    else:
        inside = not (here / "notebooks").is_dir() and _made_by_init(here)
    return here if inside else here / "notebooks"


def running_folder() -> Path:
    """Where a report runs notebooks: in the user's folder of them, as JupyterLab does, if any."""
    return own_folder() if own_folder().is_dir() else Path.cwd()


def parse_cells(content: bytes, path: Path) -> list[dict[str, Any]]:
    """The cells of a notebook file's content, each with its `source` as one string."""
    try:
        cells = json.loads(content)["cells"]
        return [
            cell | {"source": "".join(cell["source"]), "metadata": dict(cell.get("metadata", {}))}
            for cell in cells
            if cell["cell_type"]
        ]
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} cannot be opened as a notebook ({error}). Open and save it in JupyterLab."
        ) from None


def read_cells(path: Path) -> list[dict[str, Any]]:
    try:
        return parse_cells(path.read_bytes(), path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None


def has_tag(cell: dict[str, Any], tag: str) -> bool:
    return tag in cell["metadata"].get("tags", ())


def tagged_code(cells: list[dict[str, Any]], tag: str) -> list[str]:
    """The source of each code cell that has `tag`."""
    return [c["source"] for c in cells if c["cell_type"] == "code" and has_tag(c, tag)]


def _is_copy(path: Path) -> bool:
    """Whether a file with the name of one of our notebooks stands for it, however much edited."""
    try:
        cells = read_cells(path)
    except InputError:
        return _made_by_init(path.parent)  # a damaged copy is an error, and is not passed over
    assigned = set(re.findall(r"^(\w+) *[:=]", "\n".join(tagged_code(cells, "parameters")), re.M))
    uses_library = any("kcorlib" in c["source"] for c in cells if c["cell_type"] == "code")
    if _made_by_init(path.parent):
        return uses_library or bool(assigned & {"data", "params", "enrollment", "label", "shared"})
    return uses_library and {"data", "params"} <= assigned and bool(assigned & {"shared", "out"})


def notebook_path(name: str) -> Path:
    """The notebook `name`: the user's if they have one, or else the bundled one.

    A file of the user's that only happens to share a bundled notebook's name is passed over.
    Raises `InputError` if there is no such notebook.
    """
    if not re.fullmatch(r"\w[\w .-]*", name):
        raise InputError(f"'{name}' cannot name a notebook. Give its name with no folder.")
    own, ours = own_folder() / f"{name}.ipynb", bundled("notebooks") / f"{name}.ipynb"
    if own.is_file() and (not ours.is_file() or _is_copy(own)):
        return own
    if not ours.is_file():
        choices = sorted(_names(own.parent) | _names(ours.parent))
        raise InputError(
            f"there is no notebook {own.parent.name}/{own.name}. {suggest(name, choices)}"
        )
    return ours
