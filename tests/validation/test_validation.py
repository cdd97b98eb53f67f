"""A quick, seeded version of `make validate`."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import binom, lognorm

from kcorlib.cohorts.simulated.scenarios import SCENARIOS
from kcorlib.methods import METHODS
from kcorlib.show.validation import accuracy
from kcorlib.validation.params import ValidationParams
from kcorlib.validation.trials import noise_free, run_trials, summarize
from tests.helpers import design

DATASETS = 50


def summary(scenario, datasets, methods="gamma"):
    params = ValidationParams(
        scenarios=[scenario],
        datasets=datasets,
        methods=methods,
        replicates=79,
        placebo_splits=0,
        sensitivity=False,
        seed=101,
    )
    return summarize(run_trials(params, jobs=1)).set_index("method")


def test_coverage_and_false_alarms_under_the_null():
    table = summary("exact null", DATASETS, "gamma, quantile, sin, none")
    # What a true 95% falls below once in 500 times at this many data sets.
    lowest = binom.ppf(0.002, DATASETS, 0.95) / DATASETS
    coverage = table[["covers_own_anchored", "covers_own_kcor"]].to_numpy()
    assert coverage.min() >= lowest
    assert 0.92 <= coverage.mean() <= 0.98
    assert table.warns_anchor["gamma"] <= 0.10


def test_anchor_warns_of_waning_selection():
    assert summary("waning selection", 10).warns_anchor["gamma"] >= 0.9


def own_anchored(name):
    band = SCENARIOS[name].bands(np.random.default_rng(0))[1940]
    return noise_free([band], "gamma", design(report_after_weeks=80))[1]


def test_noise_free_values_follow_from_algebra():
    assert own_anchored("exact null") == pytest.approx(1, abs=0.005)
    assert own_anchored("constant harm") == pytest.approx(1, abs=0.005)
    healthy = 1 - 0.4 * 0.5 ** (np.arange(2, 81) / 6)
    expected = healthy.mean() / healthy[:4].mean()
    assert own_anchored("waning selection") == pytest.approx(expected, abs=0.01)
    assert SCENARIOS["transient harm"].true_effect(slice(2, 81)) == pytest.approx(1 + 0.4 * 26 / 79)


def test_lognormal_frailty_against_direct_integration():
    frailty = lognorm(np.sqrt(np.log(4)), scale=0.5)  # mean 1, variance 3
    alive = quad(lambda z: np.exp(-z * 1.7e-3 * 160) * frailty.pdf(z), 0, np.inf)[0]
    assert np.prod(1 - SCENARIOS["non-gamma frailty"].risks(0)[0]) == pytest.approx(alive, rel=1e-6)


def test_selection_moves_deaths_between_cohorts_and_adds_none():
    def deaths(name):
        band = SCENARIOS[name].bands(np.random.default_rng(0))[1940]
        return -np.diff(band.enrolled[:, None] * np.cumprod(1 - band.risk, axis=1))

    at_random, selected = (deaths(f"no effect with {s} selection") for s in ("no", "brief"))
    assert selected.sum(axis=0) == pytest.approx(at_random.sum(axis=0), rel=1e-4)
    # The dying have a mean exp(−0.15 z) of 1 / 1.15², and in week 1 are further put off.
    share = 0.9 / 1.15**2 * (1 - np.exp(-1 / 10) / 2)
    assert selected[1, 0] / selected[:, 0].sum() == pytest.approx(share, rel=0.005)


def test_under_selection_the_range_holds_no_effect_and_the_checks_warn():
    row = summary("no effect with brief selection", 10).loc["gamma"]
    assert row.bias > 0.5
    assert (row.range_holds_effect, row.finds_depends_on_baseline, row.warns_of_bias) == (1, 1, 1)


def test_the_findings_have_the_direction_of_a_true_effect():
    assert summary("protection with no selection", 10, "none").finds_lower["none"] >= 0.6
    assert summary("transient harm with no selection", 10, "none").finds_higher["none"] >= 0.6


def test_gamma7_has_rows_with_and_without_its_wave_correction():
    table = summary("protection with no selection", 2, "gamma7, gamma7 wave")
    assert table.own_anchored["gamma7"] != table.own_anchored["gamma7 wave"]


def test_the_page_says_where_coverage_is_outside_its_bounds():
    table = summary("exact null", 2, "gamma, gamma7").reset_index()
    table = table.assign(datasets=400, covers_own_anchored=[0.92, 0.915])
    (warning,) = accuracy(table).parts[0].warnings
    assert warning.startswith(METHODS["gamma7"].title)
    assert "exact null (91.5%)" in warning


def test_the_pooled_range_is_not_fooled_by_bands_that_differ():
    row = summary("no effect with steady selection in four bands", 20, "none").loc["none"]
    assert row.own_anchored < 0.97  # the ratio of pooled rates is fooled
    assert row.range_holds_effect >= 0.9
    assert row.finds_higher + row.finds_lower <= 0.1


def test_the_true_effect_of_protection_follows_each_band_s_wave():
    scenario, weeks = SCENARIOS["protection with steady selection in four bands"], slice(2, 53)
    effects = [scenario.true_effect(weeks, year) for year in (1930, 1960)]
    wave = np.average(scenario.wave[weeks], weights=scenario.baseline[weeks])
    expected = [1 - 0.8 * size * wave / (1 + size * wave) for size in (2.5, 0.3)]
    assert effects == pytest.approx(expected, rel=1e-6)
    assert effects[0] < scenario.true_effect(weeks) < effects[1]
