"""Whatever the library or a notebook imports is declared, if only for the extra `formats`."""

import re
import sys
import tomllib
from importlib.metadata import packages_distributions

from kcorlib.base.notebooks import read_cells
from tests.helpers import ROOT


def normalized(name):
    return re.match(r"[\w-]+", name)[0].lower().replace("_", "-")


def test_every_imported_package_is_declared():
    sources = [path.read_text("utf-8") for path in (ROOT / "kcorlib").rglob("*.py")]
    for path in (ROOT / "notebooks").glob("*.ipynb"):
        sources += [cell["source"] for cell in read_cells(path) if cell["cell_type"] == "code"]
    statement = r"^ *(?:from (\w+)[\w.]* import |import (\w+)[\w.]*(?: as \w+)?(?: *#.*)?$)"
    imported = {a or b for a, b in re.findall(statement, "\n".join(sources), re.M)}
    owners = packages_distributions()
    needed = {normalized(owners[n][0]) for n in imported - {"kcorlib", *sys.stdlib_module_names}}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert "jupyter-core" in needed
    declared = [*project["dependencies"], *project["optional-dependencies"]["formats"]]
    assert needed <= set(map(normalized, declared))


def test_the_reports_are_pinned_as_the_tests_are():
    def pins(name):
        return set(re.findall(r"^\S+", (ROOT / name).read_text(), re.M))

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    report = pins("requirements-report.lock")
    assert report < pins("requirements.lock")
    assert set(map(normalized, project["dependencies"])) <= set(map(normalized, report))
