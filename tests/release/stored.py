"""What commit 532675b wrote or shipped. The folder is a record: never edit what is in it."""

import ast
import re
from pathlib import Path
from types import ModuleType

import nbformat

RELEASE = Path(__file__).parent / "532675b"
NOTEBOOKS = sorted((RELEASE / "notebooks").glob("*.ipynb"))
EXAMPLES = re.findall(r"```python\n(.*?)```", (RELEASE / "examples.md").read_text("utf-8"), re.S)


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
