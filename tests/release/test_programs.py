"""The release's notebooks, and the examples in its docs, run on today's library."""

import ast
import json
import re
import shutil

import pandas as pd
import pytest

from tests.release.stored import EXAMPLES, NOTEBOOKS, RELEASE, code_cells

COLUMNS = json.loads((RELEASE / "interface.json").read_text())["columns"]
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


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_its_tables_keep_their_columns(path, tmp_path):
    if path.stem in COMMANDS:
        parameters = {"out": str(tmp_path)}
    else:
        parameters = {"params": {"replicates": 39, "placebo_splits": 39}}
    assert re.search("<table|<img", run_cells(path, parameters))
    for table, columns in COLUMNS.get(COMMANDS.get(path.stem), {}).items():
        assert set(columns.split()) <= set(pd.read_csv(tmp_path / "tables" / f"{table}.csv"))


@pytest.mark.parametrize("example", EXAMPLES, ids=["study", "sin", "survival", "competing"])
def test_an_example_runs(example, tmp_path, monkeypatch, capsys):
    shutil.copytree(RELEASE / "competing_risks", tmp_path / "reports" / "competing_risks")
    monkeypatch.chdir(tmp_path)
    *steps, last = ast.parse(example).body
    scope = {}
    exec(compile(ast.Module(steps, []), "example", "exec"), scope)
    printed = f"{eval(ast.unparse(last), scope)} {capsys.readouterr().out}"
    assert re.search(r"\d\.\d{3}", printed)
    assert "NaN" not in printed
