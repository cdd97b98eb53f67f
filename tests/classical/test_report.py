"""The survival report, from the command and on awkward tables."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from kcorlib.base.spreadsheets import read_written
from kcorlib.classical.params import SurvivalParams, survival_params
from tests.classical.helpers import simulated
from tests.helpers import ROOT, contents, page_text


def test_the_command_and_its_repeat(kcor, tmp_path):
    names = {"a": "=1+1", "b": "<script>$x^$"}
    table = pd.DataFrame(simulated(150, 1)).rename(columns=names).assign(secret="Zebulon")
    table.loc[:2, "=1+1"] = None
    table.to_csv(tmp_path / "people.csv", index=False)
    out, flags = tmp_path / "out", ["--time", "t", "--event", "e", "--ties", "breslow"]
    flags += ["--covariates", ",".join(names.values()), "--data", tmp_path / "people.csv"]
    status, printed, messages = kcor("survival", *flags, "--out", out)
    assert (status, printed.strip(), "warns" in messages) == (0, str(out / "index.html"), False)
    text, html = page_text(out / "index.html"), (out / "index.html").read_text("utf-8")
    assert "3 of 150 rows were dropped for missing values" in text
    assert "Breslow ties" in text
    assert "<script>$x^$" in text
    assert "<script>$x^$" not in html
    assert not any(b"Zebulon" in content for content in contents(out).values())
    assert "\n'=1+1," in (out / "tables" / "cox.csv").read_text("utf-8")
    cox = read_written(out / "tables" / "cox.csv")
    assert (abs(cox.coef - [0.5, -0.3]) < 3 * cox.se).all()

    status, _, messages = kcor("survival", "--params", out / "run.json", "--out", out)
    assert (status, "Nothing has changed" in messages) == (0, True)

    before = contents(out)
    table.assign(e=table.e + 1).to_csv(tmp_path / "people.csv", index=False)
    status, _, messages = kcor("survival", *flags, "--out", out)
    assert (status, "coded 1/2" in messages, "Traceback" in messages) == (2, True, False)
    assert contents(out) == before


def test_a_file_needs_its_columns_named(kcor):
    status, _, messages = kcor("survival", "--data", "people.csv")
    assert (status, "--time" in messages) == (2, True)


def test_the_example_repeats_and_yields_to_flags():
    params = survival_params(None, True, ties="breslow")
    assert survival_params(json.loads(params.model_dump_json()), True) == params
    assert (params.ties, bool(params.interactions)) == ("breslow", True)
    assert not survival_params(None, True, covariates="age").interactions


def test_the_example_params_file_shows_every_key():
    path = ROOT / "params" / "survival.yml"
    assert survival_params(path, False).contrasts
    for source in (path, ROOT / "docs" / "reference" / "parameters.md"):
        text = source.read_text("utf-8")
        assert [
            k for k in SurvivalParams.model_fields if f"{k}:" not in text and f"`{k}`" not in text
        ] == []


def test_no_covariates_and_no_group(cells, tmp_path):
    _, html = cells(simulated(50, 2), str(tmp_path))
    assert "No covariates were named" in html
    assert "No group was named" in html
    assert (tmp_path / "tables" / "cox.csv").read_text().startswith("term,coef,se,")


def test_separation_is_announced(cells):
    table = {"t": np.arange(1, 12), "e": 1, "x": [0] * 6 + [1] * 5}
    names, html = cells(table, covariates="x", group="x")
    assert "The ordinary estimate for x is infinite" in html
    assert np.isfinite(names["coefficients"].coef).all()


@pytest.mark.parametrize(
    "table",
    [
        {"t": [1, 2], "e": [1, 0], "x": [0, 1]},
        {"t": [3] * 6, "e": [1, 1, 0, 1, 0, 0], "x": [0, 1, 0, 1, 2, 1]},
        {"t": [0, 0, 1, 2, 3, 4], "e": [1, 0, 1, 1, 0, 1], "x": list("abbaab")},
    ],
    ids=["two people", "one time", "an event at 0"],
)
def test_tiny_tables_show_no_nan(cells, table):
    _, html = cells(table, covariates="x", group="x")
    assert "Cox model with Efron ties" in html
    assert not re.search(r"\bnan\b", html)


def test_a_large_table_gives_a_small_page(cells):
    names, html = cells(simulated(25_000, 3), covariates="a,b", group="a")
    assert "No selection was run" in html
    assert len(html) < 60_000
    figures = names["curve_figures"].survival_curves(names["sample"]).figures
    assert max(len(line.get_xdata()) for line in figures[0].axes[0].lines) <= 301
    assert len(names["residuals"].martingale) == 25_000


def test_the_command_passes_on_its_flags_and_its_warnings(kcor, reference, tmp_path, monkeypatch):
    runs = []
    monkeypatch.setattr(
        "kcorlib.run.notebook_report.notebook_report", lambda *run: runs.append(run[2])
    )
    flags = ["--data", reference / "awkward" / "survival" / "early_gap.csv", "--group", "arm"]
    flags += ["--entry", "entry", "--time", "exit", "--event", "died", "--censored", 0]
    assert "nearly empty early on" in kcor("survival", *flags)[2]
    assert "Warning" not in kcor("survival", *flags, "--start", 2)[2]
    assert [(run.start, run.censored) for run in runs] == [(None, "0"), (2, "0")]
