"""Run All works in every notebook, under each example params file and under the tutorial's.

The cells run in this process, which stands in for a kernel, and with few replicates.
"""

import ast
import re
from functools import cache

import pandas as pd
import pytest
import yaml

from kcorlib import InputError, load_study
from kcorlib.cli import main
from kcorlib.project import kernel
from kcorlib.project.notebooks import has_tag, read_cells
from tests.helpers import QUICK, ROOT
from tests.tutorial import TEXT

CROSS_CHECKS = {
    "survival": "survival.yml",
    "competing_risks": "competing-risks.yml",
    "validation": "validation.yml",
}
"""The notebooks that are a report by themselves, each with the params file that is meant for it."""
NOTEBOOKS = sorted({path.stem for path in ROOT.glob("notebooks/*.ipynb")} - set(CROSS_CHECKS))
EXAMPLES = sorted({path.name for path in ROOT.glob("params/*.yml")} - set(CROSS_CHECKS.values()))
FEW = {"replicates": 39, "placebo_splits": 39}


def tutorial_params():
    written = re.search(r"cat > kcor.yml <<END\n(.*?)END", TEXT, re.S)[1]
    added = re.findall(r'echo "(.*)" >> kcor.yml', TEXT)
    return yaml.safe_load("\n".join([written, *added]))


def example(name):
    return yaml.safe_load((ROOT / "params" / name).read_text("utf-8"))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A project with the tutorial's registry, which is also saved with registry.yml's columns."""
    folder = tmp_path_factory.mktemp("project")
    main(["init", str(folder)])
    main(["simulate", str(folder / "registry.csv")])
    own, theirs = tutorial_params()["columns"], example("registry.yml")["columns"]
    names = {own[key]: theirs[key] for key in ("birth_year", "death")}
    names |= dict(zip(own["doses"], theirs["doses"], strict=True))
    people = pd.read_csv(folder / "registry.csv").rename(columns=names)
    people.to_csv(folder / "people.csv", index=False)
    return folder


@pytest.fixture(scope="module", params=["the tutorial's", *EXAMPLES])
def load_once(request, folder):
    """Make one params file the project's, and return a `load_study` that remembers its study."""
    tutorial = tutorial_params()
    params = example(request.param) if request.param in EXAMPLES else tutorial
    # These two need records. Their several enrollments would make the sensitivity grid slow.
    records = {
        "registry.yml": {"data": "people.csv", "sensitivity": False},
        "czech.yml": {"data": "registry.csv", "columns": tutorial["columns"], "sensitivity": False},
    }
    (folder / "kcor.yml").write_text(yaml.safe_dump(params | FEW | records.get(request.param, {})))
    remembered = cache(load_study)
    return lambda *given: (load_study if isinstance(given[1], dict) else remembered)(*given)


@pytest.fixture
def said(folder, monkeypatch):
    """Stand in for a kernel in the folder of notebooks. Returns the lines that it displays."""
    lines = []
    monkeypatch.chdir(folder / "notebooks")
    monkeypatch.setattr(kernel, "in_notebook", lambda: True)
    monkeypatch.setattr(
        "IPython.display.display", lambda data, **_: lines.append(data["text/plain"])
    )
    return lines


def run_all(name, **parameters):
    """The values that the cells show, and the notebook's variables."""
    scope, shown = {}, []
    for cell in read_cells(ROOT / "notebooks" / f"{name}.ipynb"):
        statements = ast.parse(cell["source"]).body if cell["cell_type"] == "code" else []
        last = statements.pop() if statements and isinstance(statements[-1], ast.Expr) else None
        exec(compile(ast.Module(statements, []), f"{name}.ipynb", "exec"), scope)
        if last and (value := eval(ast.unparse(last), scope)) is not None:
            shown.append(value)
        if has_tag(cell, "parameters"):
            scope |= parameters
    return shown, scope


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_runs_alone_and_says_which_stratum_it_took(load_once, said, monkeypatch, name):
    monkeypatch.setattr("kcorlib.load_study", load_once)
    shown, scope = run_all(name)
    text = "".join(map(repr, shown))
    assert text or (name, scope["study"].params.sensitivity) == ("sensitivity", False)
    assert "and the report differ" not in text
    if "label" in scope:
        (line,) = (line for line in said if line.startswith("Stratum"))
        assert line.startswith(f"Stratum: {scope['stratum'].title}.")
        assert ("no page for it" in line) == (scope["stratum"] not in scope["study"].strata)


@pytest.mark.parametrize(("name", "file"), CROSS_CHECKS.items())
def test_a_notebook_that_is_a_report_runs_with_its_example(said, name, file):
    few = {"datasets": 1, "scenarios": ["exact null"]} if name == "validation" else {}
    assert run_all(name, params=example(file) | few)[0]


def test_the_label_that_a_refusal_offers_can_be_used(said):
    params = QUICK | {"strata": ["standardized"], "methods": ["none"]}
    with pytest.raises(InputError, match="has no fit of its own") as refusal:
        run_all("classical", params=params, label="standardized")
    offered = re.search(r'such as "(\d+)"', str(refusal.value))[1]
    assert run_all("classical", params=params, label=offered)[1]["stratum"].label == offered


def test_the_standardized_notebook_runs_where_only_a_band_is_reported(said):
    assert run_all("standardized", params=QUICK | {"strata": [1940]})[1]["stratum"].standardized


def test_a_step_that_can_use_the_reported_stratum_gets_it_and_a_report_is_told_nothing(
    said, monkeypatch
):
    study = load_study(None, QUICK | {"strata": ["standardized"]})
    assert study.stratum().standardized
    assert said[1:] == ["Stratum: Age-standardized, enrolled 2021-W24."]
    monkeypatch.setenv(kernel.SHARED_VARIABLE, "elsewhere")
    study.stratum()
    assert len(said) == 2
