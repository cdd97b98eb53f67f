"""Whatever the library or a notebook imports is declared, bounded and pinned."""

import re
import sys
import tomllib
from importlib.metadata import packages_distributions, version

import yaml
from packaging.requirements import Requirement
from packaging.version import Version

from kcorlib.project.notebooks import read_cells
from tests.helpers import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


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
    assert "jupyter-core" in needed
    declared = [*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["formats"]]
    assert needed <= set(map(normalized, declared))


def test_every_dependency_has_a_floor_and_a_pin_that_it_allows():
    """The lock is a constraint on each install, so a dependency that it lacks would float."""
    pins = map(Requirement, (ROOT / "requirements.lock").read_text().splitlines())
    pinned = [(pin.name, str(pin.specifier).removeprefix("==")) for pin in pins]
    extras = PROJECT["optional-dependencies"]
    for needed in map(Requirement, [*PROJECT["dependencies"], *extras["formats"], *extras["lab"]]):
        versions = [pin for name, pin in pinned if name == needed.name]
        assert {bound.operator for bound in needed.specifier} & {">=", "=="}, needed
        assert versions, needed
        assert all(pin in needed.specifier for pin in versions), needed


def test_papermill_is_bounded_since_its_inner_classes_are_used():
    (papermill,) = (r for r in map(Requirement, PROJECT["dependencies"]) if r.name == "papermill")
    major, minor = Version(version("papermill")).release[:2]
    assert f"{major}.{minor + 1}" not in papermill.specifier


def test_conda_and_make_allow_the_pythons_that_the_package_does():
    allowed = PROJECT["requires-python"]
    conda = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert f"python{allowed}" in conda
    first, beyond = (Version(bound).release for bound in re.findall(r"[\d.]+", allowed))
    assert f"{first} <= sys.version_info < {beyond}" in (ROOT / "Makefile").read_text()
