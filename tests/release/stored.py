"""What each release wrote or shipped. Its folder is a record: never edit what is in it."""

import ast
import json
import re
from pathlib import Path
from types import ModuleType

import nbformat
import pytest

RELEASES = [Path(__file__).parent / commit for commit in ("532675b", "a360c42", "71e5aee")]
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def interface(release):
    return json.loads((release / "interface.json").read_text("utf-8"))


def notebooks(release):
    return sorted((release / "notebooks").glob("*.ipynb"))


def examples(release):
    return re.findall(r"```python\n(.*?)```", (release / "examples.md").read_text("utf-8"), re.S)


def code_cells(path):
    return [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]


def names_used(source):
    """Each (module, name) of kcorlib that a program imports, or takes from an imported module."""
    nodes, modules, used = list(ast.walk(ast.parse(source))), {"kcorlib": "kcorlib"}, set()
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and node.module.startswith("kcorlib"):
            for alias in node.names:
                found = getattr(__import__(node.module, fromlist=[alias.name]), alias.name)
                if isinstance(found, ModuleType):
                    modules[alias.asname or alias.name] = f"{node.module}.{alias.name}"
                else:
                    used.add((node.module, alias.name))
    for node in nodes:
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in modules:
            used.add((modules[node.value.id], node.attr))
    return used


def released_names(release):
    """The names that a release's docs and notebooks use. Raises if one of them is gone."""
    programs = ["\n".join(cell.source for cell in code_cells(p)) for p in notebooks(release)]
    used = set().union(*map(names_used, [*examples(release), *programs]))
    return used | {("kcorlib", "InputError")}
