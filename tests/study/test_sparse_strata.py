"""Ordinary trouble in the data gives a reason in place of a number, and still gives a page."""

import ast
import re

import nbformat
import pandas as pd
import pytest

from kcorlib import load_study
from kcorlib.project.notebooks import notebook_path
from kcorlib.show.common.links import stratum_notebooks
from tests.helpers import count_table

PARAMS = {"replicates": 39, "placebo_splits": 39}
BANDS = count_table({1940: 2e-3, 1950: 1e-3}, "birth_year")

CASES = {
    "an empty cohort": (BANDS.query("dose == 0 or birth_year == 1950"), {}, "nobody is enrolled"),
    "a cohort that dies out": (count_table({"x": 0.2}, enrolled=300), {}, "transform is undefined"),
    "a short follow-up": (
        BANDS,
        {"follow_up_end": "2021-27", "quiet_window": "2021-24:2022-24"},
        "ends before",
    ),
    "a few deaths, rounded": (
        count_table({1940: 1e-4, 1950: 1e-5}, "birth_year", enrolled=2000),
        {"round_counts": 10},
        "after rounding",
    ),
    "a window covered in part": (
        BANDS,
        {"follow_up_end": "2023-01", "methods": "sin, quantile"},
        "only in part",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_every_notebook_still_draws(case, tmp_path):
    table, params, reason = CASES[case]
    study = load_study(table, PARAMS | params)
    ratios = study.table("kcor")
    assert ratios[ratios[["kcor", "anchored", "anchored_low"]].isna().any(axis=1)].note.all()

    study.share(tmp_path, None)
    stratum, html = study.stratum(), ""
    for name in ["overview", "input", "paper", *stratum_notebooks(study.params, False)]:
        scope = {"data": None, "params": study.params, "shared": str(tmp_path)}
        scope |= {"enrollment": None, "label": stratum.label}
        for cell in nbformat.read(notebook_path(name), as_version=4).cells:
            if cell.cell_type == "code" and "parameters" not in cell.metadata.get("tags", ()):
                html += run_cell(cell.source, scope)
    assert reason in html
    assert not re.search(r"\b(nan|inf)\b", re.sub(r'src="[^"]*"', "", html))


def run_cell(source, scope):
    """A cell's HTML, with no kernel, which is several times quicker."""
    *statements, last = ast.parse(source).body
    if not isinstance(last, ast.Expr):
        exec(source, scope)
        return ""
    exec(ast.unparse(statements), scope)
    shown = eval(ast.unparse(last), scope)
    return "" if shown is None else shown._repr_html_()


def test_one_stratum_that_fails_changes_no_other():
    empty = count_table({1990: 0}, "birth_year")
    alone, beside = (
        load_study(table, PARAMS | {"strata": 1940, "sensitivity": False}).table("kcor")
        for table in (BANDS, pd.concat([BANDS, empty]))
    )
    pd.testing.assert_frame_equal(alone, beside)
