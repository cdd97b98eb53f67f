"""The tutorial's commands run, and the pages say what it says that they do."""

import re

import pandas as pd
import pytest

from tests.helpers import page_text
from tests.tutorial import TEXT, follow


def table(folder, name):
    rows = pd.read_csv(folder / "tables" / f"{name}.csv", dtype={"stratum": str})
    return rows.query("stratum == 'standardized'")


def test_the_tutorial(tmp_path):
    for block in follow(tmp_path):
        if "--quiet-window" in block:
            offered = re.search(r"QUIET=(\S+)", page_text(tmp_path / "registry" / "data.html"))[1]
            assert f'"quiet_window: {offered}"' in TEXT

    first = page_text(tmp_path / "first" / "index.html")
    assert re.search(r"people with two doses died at 0\.[34]\d ", first)
    assert re.search(r"It depends on the weeks compared\..* It fails \d of", first)
    marked, other = re.search(r"was (\S+) \S+ for deaths marked \S+ and (\S+)", first).groups()
    assert float(marked) / float(other) == pytest.approx(0.5, abs=0.05)

    fooled = table(tmp_path / "selection", "kcor").query("method == 'gamma' and t == 52")
    assert fooled.anchored.item() == pytest.approx(2.0, abs=0.05)
    selection = page_text(tmp_path / "selection" / "index.html")
    for catch in ("‘depends on baseline’", "fit selection alone, and not", "It fails"):
        assert catch in selection

    (page,) = (tmp_path / "registry" / "strata").iterdir()
    edited = page_text(page)
    for words in ("Simulated data", "notebook and the report differ", "kcorlib: readings.ipynb"):
        assert words in edited
    own = float(re.search(r"The readings from the steps.*? 2 against 0 ([\d.]+)", edited)[1])
    readings = table(tmp_path / "registry", "readings").query("dose == 2 and reference_dose == 0")
    assert 1 < own < readings.ratio.iloc[0]
    assert "a further dose can blur" in page_text(tmp_path / "registry" / "index.html")
