"""A quick, seeded version of `make validate`."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import binom, lognorm

from kcorlib.validation.params import ValidationParams
from kcorlib.validation.scenarios import SCENARIOS
from kcorlib.validation.trials import noise_free, run_trials, summarize

DATASETS = 80


def summary(scenario, datasets):
    params = ValidationParams(
        scenarios=[scenario], datasets=datasets, replicates=79, placebo_splits=0, sensitivity=False
    )
    return summarize(run_trials(params, jobs=1)).set_index("method")


def test_coverage_and_false_alarms_under_the_null():
    table = summary("exact null", DATASETS)
    # What a true 95% falls below once in 500 times at this many data sets.
    lowest = binom.ppf(0.002, DATASETS, 0.95) / DATASETS
    coverage = table[["covers_own_anchored", "covers_own_kcor"]].to_numpy()
    assert coverage.min() >= lowest
    assert 0.92 <= coverage.mean() <= 0.98
    assert table.warns_anchor["gamma"] <= 0.10


def test_anchor_warns_of_waning_selection():
    assert summary("waning selection", 30).warns_anchor["gamma"] >= 0.9


def test_noise_free_values_follow_from_algebra():
    assert noise_free("exact null")["gamma"][1] == pytest.approx(1, abs=0.005)
    assert noise_free("constant harm")["gamma"][1] == pytest.approx(1, abs=0.005)
    healthy = 1 - 0.4 * 0.5 ** (np.arange(2, 81) / 6)
    expected = healthy.mean() / healthy[:4].mean()
    assert noise_free("waning selection")["gamma"][1] == pytest.approx(expected, abs=0.01)
    assert SCENARIOS["transient harm"].true_effect(slice(2, 81)) == pytest.approx(1 + 0.4 * 26 / 79)


def test_lognormal_frailty_against_direct_integration():
    frailty = lognorm(np.sqrt(np.log(4)), scale=0.5)  # mean 1, variance 3
    alive = quad(lambda z: np.exp(-z * 1.7e-3 * 160) * frailty.pdf(z), 0, np.inf)[0]
    assert np.prod(1 - SCENARIOS["non-gamma frailty"].risks(0)[0]) == pytest.approx(alive, rel=1e-6)
