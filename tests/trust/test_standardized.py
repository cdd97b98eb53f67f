import numpy as np
import pytest

from kcorlib import load_study
from tests.helpers import STEADY, steady_counts

# The old are mostly at dose 1 and the young at dose 0. Dose 1 halves the hazard of the young.
COHORTS = [
    (1940, 0, 10_000, 40),
    (1940, 1, 30_000, 120),
    (1970, 0, 100_000, 100),
    (1970, 1, 20_000, 10),
]


def headline(cohorts, **params):
    rows = load_study(steady_counts(cohorts), STEADY | params).table("kcor")
    return rows.query("t == 52 and method == 'quantile'").set_index("stratum")


def test_a_case_on_paper():
    rows = headline(COHORTS)
    # The weights are 1/4 and 3/4: (4/4 + 3 × 0.5/4) / (4/4 + 3 × 1/4) = 11/14.
    assert rows.kcor["standardized"] == pytest.approx(11 / 14)
    assert rows.anchored["standardized"] == pytest.approx(1)
    assert rows.kcor["all"] == pytest.approx((130 / 50) / (140 / 110))
    assert list(rows.index[:2]) == ["standardized", "all"]


def test_a_band_is_left_out_of_both_sides_by_name():
    rows = headline([*COHORTS, (2000, 0, 50_000, 500), (2000, 1, 50_000, 0)])
    assert rows.kcor["standardized"] == pytest.approx(11 / 14)
    assert rows.note["standardized"] == "bands left out of both sides: 2000"


def test_it_uses_the_replicates_of_its_bands():
    rows = headline(COHORTS[:2], replicates=99)
    ends = ["kcor_low", "kcor_high", "anchored_low", "anchored_high"]
    assert np.allclose(*rows.loc[["standardized", "1940"], ends].to_numpy(), rtol=1e-12)


def test_fit_warns_when_the_band_with_most_of_the_people_is_left_out():
    cohorts = [*COHORTS[:2], (1970, 0, 380_000, 400), (1970, 1, 380_000, 0)]
    checks = load_study(steady_counts(cohorts), STEADY).table("checks")
    row = checks.query("stratum == 'standardized' and check == 'fit'").iloc[0]
    assert row.verdict == "warn"
    assert "left out hold 95% of the people" in row.note


def test_a_cohort_that_dies_out_ends_its_own_band_and_no_other():
    t = np.arange(160)
    deaths = np.isin(t, [10, 40, 70]).astype(int)
    small = [(1920, 0, 1000, 10), (1920, 1, 3 - np.cumsum(deaths) + deaths, deaths)]
    study = load_study(steady_counts([*COHORTS, *small]), STEADY | {"methods": "none"})
    rows = study.table("kcor").query("stratum == 'standardized' and t >= 5")
    assert rows.anchored.notna().all()
    assert "band 1920 adds nothing from 2022-W42" in rows.note.iloc[-1]


def test_a_band_passes_on_its_warning_by_its_share_of_the_standardized_mortality():
    # The old have six times the hazard and a 2,000th of the people, so 3 of every 1,003 deaths.
    cohorts = [(1940, dose, 500, 3) for dose in (0, 1)]
    cohorts += [(1970, dose, 10**6, 1000) for dose in (0, 1)]
    study = load_study(steady_counts(cohorts), STEADY | {"methods": "none", "placebo_splits": 39})
    placebo = study.table("checks").query("check == 'placebo'").set_index("stratum")
    assert list(placebo.verdict[["1940", "1970", "standardized"]]) == ["warn", "pass", "pass"]
    assert placebo.value["standardized"] == pytest.approx(3 / 1003, rel=0.01)
