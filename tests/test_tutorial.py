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
    assert "cannot settle whether mortality at dose 2 rose or fell" in first
    assert re.search(r"had 0\.(4[5-9]|5[0-5]) \S+ times the odds", first)
    assert re.search("fit (both )?selection alone", first)

    fooled = table(tmp_path / "selection", "kcor").query("method == 'gamma' and t == 52")
    assert fooled.anchored.item() == pytest.approx(2.0, abs=0.05)
    selection = page_text(tmp_path / "selection" / "index.html")
    for catch in ("depends on the baseline", "fit selection alone", "KCOR may be wrong"):
        assert catch in selection

    (page,) = (tmp_path / "registry" / "strata").iterdir()
    edited = page_text(page)
    for words in ("Simulated data", "notebook and the report differ", "kcorlib: readings.ipynb"):
        assert words in edited
    own = float(re.search(r"The readings from the steps.*? 2 against 0 ([\d.]+)", edited)[1])
    readings = table(tmp_path / "registry", "readings").query("dose == 2 and reference_dose == 0")
    assert 1 < own < readings.ratio.iloc[0]
    assert "had had a further dose" in page_text(tmp_path / "registry" / "index.html")
