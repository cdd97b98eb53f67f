"""The user's copies of the bundled notebooks: making them, and keeping them up to date."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

from kcorlib.base.errors import InputError
from kcorlib.base.words import listing
from kcorlib.project.files import path_from
from kcorlib.project.notebooks import bundled, has_tag, own_folder
from kcorlib.run.sources import Notebook

_UPDATE = "kcor init --update"


def _without_outputs(content: bytes) -> bytes:
    """The bundled outputs are of example data, and could be taken for the user's own results."""
    notebook = json.loads(content)
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            cell |= {"outputs": [], "execution_count": None}
    return f"{json.dumps(notebook, indent=1, ensure_ascii=False)}\n".encode()


def _write_whole(path: Path, content: bytes) -> None:
    draft = path.with_name(f".{path.name}.new")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _headings(notebook: Notebook) -> list[str]:
    shown = (cell for cell in notebook.cells if not has_tag(cell, "hide"))
    texts = (cell["source"] for cell in shown if cell["cell_type"] == "markdown")
    return [heading.strip() for text in texts for heading in re.findall(r"^#+ +(.+)", text, re.M)]


def _lacking(copy: Notebook) -> str:
    """A sentence that names the bundled notebook's sections which `copy` lacks, if it lacks any."""
    path = bundled("notebooks") / copy.path.name
    if not path.is_file():
        return ""
    present = _headings(copy)
    absent = [f"“{h}”" for h in _headings(Notebook(path, path.read_bytes())) if h not in present]
    sections = "section" if len(absent) == 1 else "sections"
    return f"{copy.path.name} lacks the {sections} {listing(absent)}." if absent else ""


def describe_copies(notebooks: list[Notebook]) -> Iterator[str]:
    """Which of a run's notebooks are old, and which sections the report goes without."""
    if old := [notebook for notebook in notebooks if notebook.outdated]:
        names = listing([notebook.path.name for notebook in old])
        project = path_from(own_folder().parent)
        command = _UPDATE if project == "." else f"{_UPDATE} {project}"
        yield (
            "Warning: this run uses unedited copies from an earlier release, so it goes without "
            f"what has been added to them or corrected since: {names}."
        )
        yield from (f"  {sentence}" for sentence in map(_lacking, old) if sentence)
        yield f"  `{command}` replaces them, and keeps every notebook that you have edited."
    for notebook in notebooks:
        if notebook.edited and not notebook.outdated and (sentence := _lacking(notebook)):
            yield f"Your {sentence} `kcor init FOLDER` puts today's notebooks in another folder."


def _copy_notebook(source: Path, target: Path, update: bool) -> str:
    """Copy one notebook if that loses no edit. Returns what the user should know, if anything."""
    if not target.exists():
        _write_whole(target, _without_outputs(source.read_bytes()))
        return ""
    copy = Notebook(target, target.read_bytes())
    try:
        edited, outdated = copy.edited, copy.outdated
    except InputError:
        return f"Kept your {target}, which cannot be opened as a notebook."
    if outdated and update:
        _write_whole(target, _without_outputs(source.read_bytes()))
        return f"Replaced {target}, an unedited copy from an earlier release."
    if outdated:
        return f"Kept {target}, an unedited copy from an earlier release. --update replaces it."
    return f"Kept your {target}. {_lacking(copy)}".strip() if edited else ""


def copy_bundled(folder: Path, update: bool) -> Iterator[str]:
    """Copy the notebooks, their list and the params files into `folder`, and say what was kept."""
    for part in ("notebooks", "params"):
        (folder / part).mkdir(parents=True, exist_ok=True)
        for source in sorted(bundled(part).glob("*")):
            target = folder / part / source.name
            if source.suffix == ".ipynb":
                if message := _copy_notebook(source, target, update):
                    yield message
            elif source.suffix == ".yml" or source.name == "README.md":
                if not target.exists():
                    _write_whole(target, source.read_bytes())
                elif target.read_bytes() != source.read_bytes():
                    yield f"Kept your {target}."
