"""A user's method is one notebook."""

import os
import re
import shutil

import nbformat
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from kcorlib import InputError, load_study
from kcorlib.methods import METHODS
from tests.helpers import QUICK, ROOT, count_table, write_inputs
from tests.methods.notebooks import SAME, run_steps

# The method `none` with the exact transform, so that the library gives the expected values.
EXACT = """
import numpy as np
def normalize(deaths, at_risk, design):
    deaths[: design.skip] = 0  # changing an argument must harm nobody else
    return -np.log1p(-deaths / at_risk).cumsum()
"""
HEAD = "def normalize(deaths, at_risk, design):\n    "


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    (tmp_path / "notebooks").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("JPY_SESSION_NAME", raising=False)


def save(*sources, name="mine"):
    cells = [nbformat.v4.new_markdown_cell("# My way"), nbformat.v4.new_code_cell("1 / 0")]
    cells += [nbformat.v4.new_code_cell(s, metadata={"tags": ["method"]}) for s in sources]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), f"notebooks/{name}.ipynb")


def test_it_gets_the_rows_of_a_bundled_method_in_every_table(kcor, tmp_path):
    save(EXACT)
    table = count_table({1940: 2e-3, 1950: 1e-3}, "birth_year")
    params = {"methods": ["mine", "none"], "hazard_transform": "exact"}
    arguments = write_inputs(tmp_path, table, **params, replicates=39, placebo_splits=39)
    assert kcor("tables", *arguments, "--jobs", 2)[0] == 0
    tables = {path.stem: pd.read_csv(path) for path in (tmp_path / "out" / "tables").glob("*.csv")}
    for name in ("kcor", "placebo", "controls", "weights"):
        mine, none = (
            tables[name].query("method == @method").drop(columns="method").reset_index(drop=True)
            for method in ("mine", "none")
        )
        assert len(mine)
        pd.testing.assert_frame_equal(mine, none, rtol=1e-6)
    assert tables["kcor"].query("stratum == 'standardized' and t == 52").anchored_low.notna().all()
    assert all((tables[name].method == "mine").any() for name in ("fits", "checks", "sensitivity"))
    checks = tables["checks"].query("method == 'mine' and stratum == '1940'")
    assert "not_run" not in set(checks.verdict)


def test_an_edit_is_picked_up_and_the_title_is_the_heading():
    stratum = load_study().stratum()
    for power in (1, 2):
        save(f"POWER = {power}", HEAD + "return design.t**POWER")
        curve = METHODS["mine"].normalize(stratum.deaths, stratum.at_risk, stratum.design).curve
        assert curve[:, 10].tolist() == [10**power] * 3
    assert METHODS["mine"].title == "My way"


def test_it_finds_the_modules_and_files_beside_it_from_either_folder(tmp_path, monkeypatch):
    (tmp_path / "notebooks" / "beside_mine.py").write_text("FACTOR = 3")
    (tmp_path / "notebooks" / "factor.txt").write_text("5")
    reads = "F = beside_mine.FACTOR * int(pathlib.Path('factor.txt').read_text())"
    save("import pathlib, beside_mine", reads, HEAD + "return F * design.t", name="Mine")
    for folder in (tmp_path, tmp_path / "notebooks"):
        monkeypatch.chdir(folder)
        stratum = load_study(None, {"methods": "Mine"}).stratum()
        assert (
            METHODS["Mine"].normalize(stratum.deaths, stratum.at_risk, stratum.design).curve[0, 2]
            == 30
        )


def test_it_runs_in_its_folder_with_a_dataclass_and_prints_to_standard_error(tmp_path, capfd):
    setup = """
from __future__ import annotations
import dataclasses, os, pathlib
@dataclasses.dataclass
class Fit:
    slope: float
os.environ["MEDDLED"] = "yes"
"""
    save(setup, HEAD + "print('fitting'); return Fit(float(open('slope').read())).slope * design.t")
    for slope in (2, 3):
        (tmp_path / "notebooks" / "slope").write_text(str(slope))
        stratum = load_study().stratum()
        curve = METHODS["mine"].normalize(stratum.deaths, stratum.at_risk, stratum.design).curve
        assert curve[0, 10] == 10 * slope
    assert capfd.readouterr() == ("", "fitting\n" * 6)
    assert "MEDDLED" not in os.environ


@pytest.mark.parametrize(
    ("sources", "message"),
    [
        (["x = 1", HEAD + "return 1 // 0"], "method cell 2, line 2: ZeroDivisionError"),
        ([HEAD + "return np.cumsum(deaths)"], "need their own imports"),
        (["%matplotlib inline"], "method cell 1, line 1: SyntaxError"),
        (["import sys; sys.exit()"], "SystemExit"),
        ([HEAD + "return deaths[2:]"], "the shape (158,). It must return one number for each week"),
        ([HEAD + "pass"], "a value of type NoneType"),
        (["def normalize(deaths): pass"], "takes 1 positional argument"),
        (["import os; os._exit(1)"], "lost its process"),
        ([], "no cell tagged `method` defines normalize"),
    ],
)
def test_an_error_or_a_wrong_shape_names_the_notebook(kcor, tmp_path, sources, message):
    save(*sources)
    arguments = write_inputs(tmp_path, count_table({"x": 1e-3}), **QUICK, methods="gamma, mine")
    status, _, errors = kcor("tables", *arguments)
    assert status
    assert "mine.ipynb" in errors
    assert message in errors
    assert "Traceback" not in errors


@pytest.mark.parametrize(
    ("curve", "why"), [("deaths * float('nan')", "no estimate"), ("-deaths", "a negative")]
)
def test_a_cohort_with_no_usable_curve_has_a_reason_and_no_number(curve, why):
    save(HEAD + f"return {curve}")
    ratios = load_study(None, QUICK | {"methods": "mine", "strata": 1940}).table("kcor")
    assert ratios.kcor.isna().all()
    assert ratios.note.str.contains(f"mine.ipynb gives {why}").all()


@pytest.mark.parametrize(("given", "meant"), [("gama", "gamma"), ("mien", "mine")])
def test_a_misspelt_method_gets_a_suggestion(given, meant):
    save(EXACT)
    with pytest.raises(
        InputError, match=re.escape(f"{given}.ipynb to define it. Did you mean '{meant}'")
    ):
        load_study(None, {"methods": given})


@pytest.mark.parametrize("methods", ["gamma", "gamma, mine"])
def test_a_copy_of_the_template_knows_its_name_and_an_unsaved_edit(methods, monkeypatch):
    shutil.copy(ROOT / "notebooks" / "own_method.ipynb", "notebooks/mine.ipynb")
    monkeypatch.setenv("JPY_SESSION_NAME", "notebooks/mine.ipynb")
    study = load_study(None, QUICK | {"methods": methods})
    stratum = study.stratum()
    assert repr(run_steps("mine", study, stratum)[-1]).startswith(SAME)
    assert "differ" in repr(run_steps("mine", study, stratum, ("-slope", "-2 * slope"))[-1])


@pytest.mark.parametrize("name", ["own_method", "mine"])
def test_the_template_and_the_manuals_example_remove_an_exact_trend(name):
    manual = (ROOT / "docs" / "how-to" / "own-method.md").read_text("utf-8")
    save(re.search(r"```python\n(.*?)```", manual, re.S)[1])
    stratum = load_study().stratum()
    t, at_risk = stratum.design.t, stratum.at_risk
    result = METHODS[name].normalize(at_risk * 1e-3 * 1.01**t, at_risk, stratum.design)
    assert_allclose(result.curve[0, 2:], 1e-3 * (t[2:] - 1), rtol=0.02)
