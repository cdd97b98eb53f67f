"""The docs keep up with the code."""

import inspect
import json
import re
from importlib import import_module
from importlib.metadata import version

import pytest
import yaml

from kcorlib.base.settings import load_settings
from kcorlib.classical.params import SurvivalParams
from kcorlib.cohorts.params import Params
from kcorlib.competing.params import CompetingParams
from kcorlib.readers.params import Columns
from kcorlib.validation.params import ValidationParams
from tests.helpers import ROOT
from tests.release.stored import RELEASES, code_cells, names_used, released_names

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def text(name):
    return (ROOT / "docs" / name).read_text("utf-8")


@pytest.mark.parametrize(
    "example",
    re.findall(r"```python\n(.*?)```", text("reference/python.md"), re.S),
    ids=["study", "sin"],
)
def test_the_python_examples_run(example, capsys):
    exec(example, {})
    printed = capsys.readouterr().out
    assert re.search(r"\d\.\d{3}", printed)
    assert "NaN" not in printed


@pytest.mark.parametrize(
    ("model", "sections"),
    [
        (Params, ["The KCOR report", "Ambiguous files"]),
        (Columns, ["The KCOR report"]),
        (SurvivalParams, ["Both cross-checks", "Ambiguous files"]),
        (CompetingParams, ["Both cross-checks", "Ambiguous files"]),
        (ValidationParams, ["Validation"]),
    ],
)
def test_one_page_lists_every_key(model, sections):
    parts = text("reference/parameters.md").split("\n## ")
    listed = "".join(part for part in parts if part.startswith(tuple(sections)))
    assert [key for key in model.model_fields if f"`{key}`" not in listed] == []


def test_the_example_params_are_the_defaults():
    assert load_settings(Params, ROOT / "params" / "example.yml") == Params()


def test_links_lead_to_files_in_plain_markdown_too():
    links = [
        (p, to) for p in PAGES for to in re.findall(r"\]\((?!http)([^)#]+)", p.read_text("utf-8"))
    ]
    assert links
    assert [to for page, to in links if not (page.parent / to).exists()] == []


def test_the_contents_name_every_page():
    pages = [page.relative_to(ROOT / "docs").as_posix() for page in PAGES if page.stem != "README"]
    assert [page for page in pages if f"({page})" not in text("README.md")] == []


def names_in_use():
    notebooks = (ROOT / "notebooks").glob("*.ipynb")
    programs = ["\n".join(cell.source for cell in code_cells(path)) for path in notebooks]
    for page in PAGES:
        programs += re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S)
    return set().union(*map(names_used, programs))


def public_names():
    rows = re.findall(r"^\| `(kcorlib[\w.]*)` \| (.*) \|$", text("reference/python.md"), re.M)
    return {(module, name) for module, names in rows for name in names.split(", ")}


def test_the_public_names_are_those_in_use_and_those_released():
    assert public_names() == names_in_use().union(*map(released_names, RELEASES))


def test_every_public_function_s_docstring_names_its_parameters():
    lacking = []
    for module, name in public_names():
        function = getattr(import_module(module), name)
        if callable(function) and not isinstance(function, type):
            words = inspect.getdoc(function) or ""
            parameters = inspect.signature(function).parameters
            missing = [p for p in parameters if not re.search(f"`{p}`|^{p} :", words, re.M)]
            lacking += [(module, name, missing)] if missing or not words else []
    assert lacking == []


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert citation["version"] == version("kcorlib")


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_the_version_is_not_that_of_a_release(release):
    recorded = json.loads((release / "run.json").read_text("utf-8"))
    assert recorded["versions"]["kcorlib"] != version("kcorlib")


def test_the_interface_is_short_and_public():
    names = re.findall(r"`(kcorlib[\w.]*)\.(\w+)`", text("reference/python.md").split("\n## ")[1])
    assert 15 <= len(names) <= 25
    assert set(names) <= public_names()


def test_an_editor_can_follow_every_import_of_a_notebook():
    modules = {module for module, _ in names_in_use()}
    paths = [ROOT / module.replace(".", "/") for module in modules]
    assert [p for p in paths if not (p.is_dir() or p.with_suffix(".py").is_file())] == []
