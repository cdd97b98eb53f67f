"""The tables of a rounded run give no interval that rounding swamps, and say "rounds to 0"."""

import numpy as np
import pandas as pd
import pytest

from kcorlib import load_study
from kcorlib.classical.cohorts import cohort_curves
from tests.helpers import QUICK, count_table


@pytest.fixture(scope="module")
def study():
    table = count_table({"none": 1e-7, "thin": 6e-5, "dense": 1e-3})
    table["covid_deaths"] = np.random.default_rng(1).binomial(table.deaths, 0.2)
    few = table[:160].assign(stratum="none", dose=2, at_risk=6, deaths=0, covid_deaths=0)
    keys = {"round_counts": 10, "methods": "none, sin, gamma7", "replicates": 39}
    return load_study(pd.concat([table, few]), QUICK | keys)


def test_kcor_keeps_its_ratios_and_loses_the_intervals_that_are_swamped(study):
    kcor = study.table("kcor").query("method == 'none' and t == 52").set_index("stratum")
    columns = ["kcor", "kcor_low", "anchored_low"]
    assert kcor.loc["dense", columns].notna().all()
    assert list(kcor.loc["thin", columns].notna()) == [True, True, False]
    cox = study.table("classical").query("stratum == 'thin'").set_index("period").hazard_ratio
    assert list(cox[["overall", "anchor"]].notna()) == [True, False]
    odds = study.table("readings").groupby("stratum").odds_ratio.count()
    assert odds.to_dict() == {"dense": 1, "none": 0, "thin": 0}


def test_no_note_says_that_nobody_died(study):
    tables = [study.table(name) for name in study.table_names]
    notes = pd.concat(table.note for table in tables if "note" in table).dropna()
    assert notes.str.contains("rounds to 0").any()
    assert list(notes[notes.str.contains(r"\b(?:no|0) deaths")]) == []


def test_a_survival_band_allows_for_deaths_that_round_to_0(study):
    curve = cohort_curves(study.stratum(label="none"))["0"]
    assert (1 - curve.low.iloc[5]) * 50_000 > 9
