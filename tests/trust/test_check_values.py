"""The checks' values, on cases that can be worked on paper."""

import numpy as np
import pytest

from kcorlib import load_study
from kcorlib.trust import checks
from tests.helpers import STEADY, steady_counts

T = np.arange(160)


def check(name, cohorts, **params):
    study = load_study(steady_counts(cohorts), STEADY | {"methods": "none"} | params)
    return study.table("checks").query("stratum == '1940' and check == @name").iloc[0]


def test_anchor_is_the_later_ratio_over_the_earlier():
    cohorts = [(1940, 0, 10**6, 400), (1940, 1, 10**6, np.where(T < 20, 200, 400))]
    assert check("anchor", cohorts).value == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize(("deaths", "verdict"), [(29, "warn"), (30, "pass")])
def test_thirty_deaths_are_enough(deaths, verdict):
    cohorts = [(1940, 0, 10**4, 40), (1940, 1, 10**4, np.where(T == 2, deaths - 15, 5))]
    row = check("few_deaths", cohorts)
    assert (row.value, row.verdict) == (deaths, verdict)


def test_placebo_looks_on_both_sides_of_1():
    band = {"dose": "0", "splits": 200, "anchored_low": 0.5, "anchored_high": 1.2}
    stratum = load_study(None, STEADY).stratum()
    assert checks.placebo(stratum, [band])[:2] == (2, "warn")


def test_a_band_passes_on_its_warning_by_its_share_of_mortality():
    warns, passes = (checks.Check(0, verdict, "") for verdict in ("warn", "pass"))
    assert checks.inherited([(1, warns), (9, passes)])[:2] == (0.1, "pass")


def test_the_placebo_band_is_that_of_the_report_week():
    table = steady_counts([(1940, dose, 10**5, 100) for dose in (0, 1)])
    study = load_study(table, STEADY | {"methods": "none", "placebo_splits": 39})
    results = study.results(study.stratum())
    assert results.placebo.kcor_high[0] == results.placebo_bands["0", "none"]["kcor_high"][52]


def test_cohorts_with_equal_counts_are_resampled_apart():
    table = steady_counts([(1940, dose, 10**5, 100) for dose in (0, 1)])
    row = load_study(table, STEADY | {"methods": "none", "replicates": 399}).table("kcor").iloc[52]
    assert np.log(row.kcor_high) == pytest.approx(1.96 * np.sqrt(2 / 5100), rel=0.25)
