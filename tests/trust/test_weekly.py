"""The smoothed weekly ratio that a stratum's page draws."""

from operator import itemgetter

import numpy as np
import pytest

from kcorlib import load_study
from kcorlib.show import cohort_figures, over_time
from kcorlib.trust.weekly import cohort_rates, weekly_ratio
from tests.helpers import QUICK, STEADY, count_table, steady_counts

DEATHS = itemgetter("deaths")
T = np.arange(160)


def test_the_band_holds_a_true_ratio_of_1_in_about_95_weeks_of_100():
    study = load_study(count_table({str(n): 1e-3 for n in range(25)}), QUICK)
    _, low, high = np.hstack([weekly_ratio(s, ("1", "0"), DEATHS, 160) for s in study.strata])
    assert np.mean((low < 1) & (high > 1)) == pytest.approx(0.95, abs=0.02)


def test_over_all_ages_the_ratio_stays_level_when_only_the_age_mix_shifts():
    wave = np.where((T > 20) & (T < 40), 3, 1)
    cohorts = [(1940, 0, 10**5, 400 * wave), (1940, 1, 10**5, 100 * wave)]
    cohorts += [(1970, 0, 10**6, 100), (1970, 1, 10**6, 100)]
    study = load_study(steady_counts(cohorts), STEADY)
    level = (100 * wave[2:53].sum() + 100 * 51) / (400 * wave[2:53].sum() + 100 * 51)
    for label in ("standardized", "all"):
        ratio = weekly_ratio(study.stratum(label=label), ("1", "0"), DEATHS, 160)[0]
        assert ratio == pytest.approx(level)


def test_whether_a_week_is_drawn_does_not_depend_on_its_own_deaths():
    def drawn(deaths):
        cohorts = [(1940, 0, 10**5, 100), (1940, 1, 1000, deaths)]
        stratum = load_study(steady_counts(cohorts), STEADY).stratum()
        ratio = weekly_ratio(stratum, ("1", "0"), DEATHS, 160)[0]
        return np.isfinite([ratio, cohort_rates(stratum, DEATHS, 160)[1]])

    for total in (40, 320):
        even, bunched = np.bincount(np.arange(total) * 160 // total), np.arange(total) // 8 + 60
        found = drawn(np.pad(even, (0, 160 - len(even))))
        assert (found == drawn(np.bincount(bunched, minlength=160))).all()
        assert found.all() if total == 320 else not found.any()


def test_a_small_cohort_is_not_drawn_too_high():
    study = load_study(count_table({str(n): 1e-3 for n in range(40)}, enrolled=800), QUICK)
    rates = np.array([cohort_rates(stratum, DEATHS, 160) for stratum in study.strata])
    assert 0.2 < np.isfinite(rates).mean() < 0.9
    assert np.nanmean(rates) == pytest.approx(1e-3, rel=0.06)


def test_the_sparse_cohort_is_drawn_at_its_true_rate_or_not_at_all(reference):
    study = load_study(reference / "awkward" / "kcor" / "sparse_cohort.csv", QUICK)
    stratum = study.stratum()
    assert "too few deaths" in repr(over_time.hazard_ratios(study, stratum))
    line = cohort_figures.weekly_hazards(stratum).figures[0].axes[0].lines[1].get_ydata()
    rate = 1e5 * stratum.deaths[1].sum() / stratum.at_risk[1].sum()
    assert np.average(line, weights=stratum.at_risk[1]) == pytest.approx(rate)
