"""Sphinx's settings for `make docs`, and the page of the Python reference that it generates."""

import re
from importlib import import_module
from pathlib import Path

project = html_title = "kcorlib"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["README.md"]  # index.rst includes it
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
add_module_names = False
html_theme = "furo"
html_show_copyright = html_copy_source = False

_REFERENCE = Path(__file__).parent / "reference"


def _names_page() -> str:
    """An entry for each name in the table of public names, from its docstring."""
    table = (_REFERENCE / "python.md").read_text("utf-8")
    lines = ["Every public name", "=================", ""]
    for module, names in re.findall(r"^\| `(kcorlib[\w.]*)` \| (.*) \|$", table, re.M):
        lines += [module, "-" * len(module), "", f".. currentmodule:: {module}", ""]
        for name in names.split(", "):
            value = getattr(import_module(module), name)
            kind = "class" if isinstance(value, type) else "function"
            if callable(value):
                lines += [f".. auto{kind}:: {module}::{name}", ""]
            elif name == "METHOD":
                lines += [".. data:: METHOD", "", f"   {import_module(module).__doc__}", ""]
            else:
                lines += [f".. autodata:: {module}::{name}", "   :no-value:", ""]
    return "\n".join(lines)


(_REFERENCE / "names.rst").write_text(_names_page(), "utf-8")
