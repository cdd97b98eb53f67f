"""The smoothed weekly ratio that a stratum's page draws."""

from operator import itemgetter

import numpy as np
import pytest

from kcorlib import load_study
from kcorlib.trust.weekly import weekly_ratio
from tests.helpers import QUICK, STEADY, count_table, steady_counts

DEATHS = itemgetter("deaths")


def test_the_band_holds_a_true_ratio_of_1_in_about_95_weeks_of_100():
    study = load_study(count_table({str(n): 1e-3 for n in range(25)}), QUICK)
    _, low, high = np.hstack([weekly_ratio(s, ("1", "0"), DEATHS, 160) for s in study.strata])
    assert np.mean((low < 1) & (high > 1)) == pytest.approx(0.95, abs=0.02)


def test_the_standardized_ratio_weights_the_bands():
    cohorts = [(1940, 0, 10_000, 40), (1940, 1, 30_000, 120)]
    cohorts += [(1970, 0, 100_000, 100), (1970, 1, 20_000, 10)]
    stratum = load_study(steady_counts(cohorts), STEADY).stratum(label="standardized")
    assert weekly_ratio(stratum, ("1", "0"), DEATHS, 160)[0] == pytest.approx(11 / 14)
