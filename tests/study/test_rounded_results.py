"""The tables of a rounded run give no interval that rounding swamps, and say "rounds to 0"."""

import numpy as np
import pandas as pd
import pytest

from kcorlib import load_study
from kcorlib.base.rounding import with_rounding_noise
from kcorlib.classical.cohorts import cohort_curves
from kcorlib.study.rounded_results import quotable
from kcorlib.trust.rounding_noise import TOO_BLURRED
from tests.helpers import QUICK, count_table
from tests.methods.notebooks import run_steps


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
    assert list(notes[notes.str.contains(r"\b(?:no|0) deaths|to 0, after")]) == []


def test_a_survival_band_allows_for_deaths_that_round_to_0(study):
    curve = cohort_curves(study.stratum(label="none"))["0"]
    assert (1 - curve.low.iloc[5]) * 50_000 > 9


def test_a_swamped_ratio_stays_in_its_table_and_is_quoted_nowhere():
    """At 3 deaths a week, the anchor weeks lack the 40 that a step of 10 needs. A year has them."""
    keys = {"methods": "none", "round_counts": 10, "replicates": 39}
    study = load_study(count_table({"all": 6e-5}), QUICK | keys)
    kcor = study.table("kcor").query("t == 52")
    assert list(kcor.iloc[0][["kcor", "anchored"]].notna()) == [True, True]
    assert list(quotable(kcor).iloc[0][["kcor", "anchored"]].notna()) == [True, False]
    assert kcor.note.item() == f"no anchored interval: {TOO_BLURRED} in the anchor weeks"
    notes = study.table("checks").set_index("check").note
    assert notes["anchor"] == TOO_BLURRED
    assert notes["few_deaths"].endswith("0 deaths, after rounding, in the anchor weeks")


def test_a_swamped_reference_gives_the_population_no_prediction():
    table = count_table({"all": 1e-3}).query("dose == 1")
    reference = count_table({"all": 1e-3}, enrolled=5000).query("dose == 0")
    keys = QUICK | {"methods": "none", "replicates": 0}
    exact, rounded = (
        load_study(pd.concat([table, reference]), keys | more).table("population").iloc[0]
        for more in ({}, {"round_counts": 10})
    )
    assert (exact.if_effect > 0, rounded.observed > 0, rounded.if_effect > 0) == (True, True, False)
    assert rounded.note == f"no if_effect: a cohort has {TOO_BLURRED}"


def test_sin_has_no_intervals_where_its_starting_weeks_are_swamped(study):
    """Five weeks of 3 deaths are under the 40 that a step of 10 needs."""
    fits = study.table("fits").query("method == 'sin' and dose == '0'").set_index("stratum")
    assert list(fits.beta[["thin", "dense"]].notna()) == [True, True]
    assert list(fits.beta_low[["thin", "dense"]].notna()) == [False, True]
    kcor = study.table("kcor").query("method == 'sin' and t == 52").set_index("stratum")
    assert list(kcor.kcor_low[["thin", "dense"]].notna()) == [False, True]


def test_each_other_setting_is_judged_by_its_own_anchor_weeks():
    """At 5 deaths a week, 12 weeks hold the 40 that are needed, and 4 do not."""
    keys = {"methods": "none", "round_counts": 10, "anchor_weeks": 12, "sensitivity": True}
    study = load_study(count_table({"all": 1e-4}), QUICK | keys | {"replicates": 39})
    low = study.table("sensitivity").set_index("setting").anchored_low
    assert list(low[["methods: none", "anchor_weeks: 4"]].notna()) == [True, False]


def test_noise_in_parts_has_the_same_variance_in_smaller_lumps():
    weekly, rng = np.full((4000, 30), 20), np.random.default_rng(0)
    whole, parts = (with_rounding_noise(weekly, 400, rng, parts) for parts in (1, 8))
    sums = [noisy[:, 5:].sum(axis=1) for noisy in (whole, parts)]
    assert sums[1].mean() == pytest.approx(500, abs=2)
    assert sums[1].var() == pytest.approx(sums[0].var(), rel=0.2)
    assert (parts == 0).mean() < 0.5 < (whole == 0).mean()


def test_the_quantile_notebook_agrees_that_lumpy_counts_have_no_trend():
    study = load_study(count_table({"all": 1e-4}), QUICK | {"round_counts": 10})
    *_, verdict = run_steps("quantile", study, study.stratum())
    assert "give the same curves" in verdict.paragraphs[0]
