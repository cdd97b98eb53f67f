"""The docs keep up with the code."""

import re

import pytest

from kcorlib.base.settings import load_settings
from kcorlib.cohorts.params import Params
from tests.helpers import ROOT
from tests.release.stored import RELEASES, code_cells, names_used, released_names

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(name):
    return (ROOT / "docs" / name).read_text("utf-8")


@pytest.mark.parametrize(
    "example", re.findall(r"```python\n(.*?)```", text("python.md"), re.S), ids=["study", "sin"]
)
def test_the_python_examples_run(example, capsys):
    exec(example, {})
    printed = capsys.readouterr().out
    assert re.search(r"\d\.\d{3}", printed)
    assert "NaN" not in printed


def test_every_key_is_documented():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    assert [key for key in Params.model_fields if f"`{key}`" not in manual] == []


def test_the_example_params_are_the_defaults():
    assert load_settings(Params, ROOT / "params" / "example.yml") == Params()


def test_links_lead_to_files():
    links = [
        (p, to) for p in PAGES for to in re.findall(r"\]\((?!http)([^)#]+)", p.read_text("utf-8"))
    ]
    assert links
    assert [to for page, to in links if not (page.parent / to).exists()] == []


def names_in_use():
    notebooks = (ROOT / "notebooks").glob("*.ipynb")
    programs = ["\n".join(cell.source for cell in code_cells(path)) for path in notebooks]
    for page in PAGES:
        programs += re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S)
    return set().union(*map(names_used, programs))


def test_the_public_names_are_those_in_use_and_those_released():
    rows = re.findall(r"^\| `(kcorlib[\w.]*)` \| (.*) \|$", text("architecture.md"), re.M)
    listed = {(module, name) for module, names in rows for name in names.split(", ")}
    released = set().union(*map(released_names, RELEASES))
    assert listed == names_in_use() | released
