"""Each release's notebooks, and the examples in its docs, run on today's library."""

import ast
import re
import shutil

import numpy as np
import pandas as pd
import pytest

from tests.helpers import design, expected_counts
from tests.release.stored import RELEASES, code_cells, each_release, examples, interface, notebooks
from tests.validation import doses

BY_CODE = {
    tuple(cell.source for cell in code_cells(path)): path
    for release in RELEASES
    for path in notebooks(release)
}
NOTEBOOKS = sorted(BY_CODE.values())
"""Where releases have the same code, the latest copy stands for them all."""
COMMANDS = {"survival": "survival", "competing_risks": "competing-risks", "validation": "validate"}


def run_cells(path, parameters):
    """Run a notebook in this process, and return the HTML of what its cells display."""
    scope, shown = {}, []
    for cell in code_cells(path):
        statements = ast.parse(cell.source).body
        last = statements.pop() if isinstance(statements[-1], ast.Expr) else None
        exec(compile(ast.Module(statements, []), path.name, "exec"), scope)
        if last and (value := eval(ast.unparse(last), scope)) is not None:
            shown.append(value._repr_html_())
        if "parameters" in cell.metadata.get("tags", ()):
            scope |= parameters
    return "".join(shown)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: f"{path.parts[-3]}-{path.stem}")
def test_a_notebook_runs_and_its_tables_keep_their_columns(path, tmp_path, monkeypatch):
    if path.stem in COMMANDS:
        parameters = {"out": str(tmp_path)}
    else:
        parameters = {"params": {"replicates": 39, "placebo_splits": 39}}
    if path.stem == "products":
        parameters["data"] = doses.records(np.random.default_rng(1), 20_000, frail_first=True)
        parameters["params"] |= doses.PRODUCTS | {"methods": "gamma"}
    if path.stem == "own_method":
        (tmp_path / "notebooks").mkdir()
        shutil.copy(path, tmp_path / "notebooks" / "mine.ipynb")
        monkeypatch.chdir(tmp_path)
        parameters["name"] = "mine"
    assert re.search("<table|<img", run_cells(path, parameters))
    written = interface(path.parents[1])["columns"]
    for table, columns in written.get(COMMANDS.get(path.stem), {}).items():
        assert set(columns.split()) <= set(pd.read_csv(tmp_path / "tables" / f"{table}.csv"))


@each_release
@pytest.mark.parametrize("number", range(4), ids=["study", "sin", "survival", "competing"])
def test_an_example_runs(release, number, tmp_path, monkeypatch, capsys):
    example = examples(release)[number]
    shutil.copytree(release / "competing_risks", tmp_path / "reports" / "competing_risks")
    monkeypatch.chdir(tmp_path)
    *steps, last = ast.parse(example).body
    scope = {}
    exec(compile(ast.Module(steps, []), "example", "exec"), scope)
    printed = f"{eval(ast.unparse(last), scope)} {capsys.readouterr().out}"
    assert re.search(r"\d\.\d{3}", printed)
    assert "NaN" not in printed


@pytest.mark.parametrize("release", RELEASES[1:], ids=lambda release: release.name)
def test_the_example_of_an_own_method_removes_a_trend(release):
    scope, layout = {}, design()
    exec(examples(release)[4], scope)
    deaths, at_risk = expected_counts(0.001 * np.exp(0.002 * layout.t))
    curve = scope["normalize"](deaths[0], at_risk[0], layout)
    assert np.diff(curve)[layout.skip :] == pytest.approx(0.001, rel=1e-3)
