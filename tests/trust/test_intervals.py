from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from kcorlib import load_study
from kcorlib.cohorts.draws import resample_people, stream
from kcorlib.methods import METHODS
from kcorlib.trust.intervals import percentile_interval
from tests.helpers import QUICK, count_table, design, survivors


@pytest.mark.parametrize(
    ("failed", "expected"), [(0, (25, 975)), (10, (15, 975)), (25, (np.nan, np.nan))]
)
def test_a_failed_replicate_counts_against_both_ends(failed, expected):
    # The ranks 1 to 999, of which the highest have failed.
    draws = np.arange(1.0, 1000)
    draws[999 - failed :] = np.nan
    low, high, counted = percentile_interval(stream(0).permutation(draws))
    assert_allclose([low, high, counted], [*expected, failed])


def test_resampling_is_drawing_people_with_replacement():
    # Three people: one dies in week 0, one is censored after it, and one dies in week 1.
    deaths, at_risk = np.array([1, 1]), np.array([3, 1])
    exact = pd.Series([(draw.count(0), draw.count(2)) for draw in product(range(3), repeat=3)])
    again, _ = resample_people(deaths, at_risk, deaths / at_risk, 30_000, stream(1))
    drawn = pd.Series(map(tuple, again.tolist())).value_counts(normalize=True)
    assert drawn.to_dict() == pytest.approx(exact.value_counts(normalize=True).to_dict(), abs=0.01)


@given(st.integers(0, 10**6), st.sampled_from(list(METHODS)), st.sampled_from([0.2, 50]))
def test_a_batch_gives_what_each_replicate_gives_alone(seed, name, level):
    deaths = np.random.default_rng(seed).poisson(level, (3, 2, 160))
    at_risk, normalize = survivors(20_000, deaths), METHODS[name].normalize
    alone = [normalize(*one, design()).curve for one in zip(deaths, at_risk, strict=True)]
    assert_allclose(normalize(deaths, at_risk, design()).curve, alone, rtol=1e-6)


def test_the_anchored_interval_carries_the_noise_of_the_anchor_weeks():
    table = count_table({"x": 2e-3})
    study = load_study(table, QUICK | {"methods": "none", "replicates": 4000})
    row = study.table("kcor").iloc[52]
    deaths = table.deaths.to_numpy().reshape(2, -1)
    early, total = deaths[:, 2:6].sum(axis=1), deaths[:, 2:53].sum(axis=1)
    # The delta method for Poisson counts, of which the early ones are part of the total.
    for ratio, variance in (("kcor", 1 / total), ("anchored", 1 / early - 1 / total)):
        half_width = np.log(row[f"{ratio}_high"] / row[f"{ratio}_low"]) / 2
        assert half_width == pytest.approx(1.96 * np.sqrt(variance.sum()), rel=0.06)


def test_every_ratio_and_parameter_has_an_interval_round_it():
    study = load_study(None, QUICK | {"replicates": 99, "strata": [1940]})
    ratios, fits = study.table("kcor").query("t >= 10"), study.table("fits")
    for name in ("kcor", "anchored"):
        assert ratios[name].between(ratios[f"{name}_low"], ratios[f"{name}_high"]).all()
    for method in METHODS.values():
        rows = fits[fits.method == method.name]
        for name in method.parameters:
            assert rows[name].between(rows[f"{name}_low"], rows[f"{name}_high"]).all()


def test_too_many_failures_give_a_reason_and_no_interval():
    table = count_table({"x": 1e-3})[["dose", "week", "deaths"]].assign(enrolled=50_000)
    table.loc[2:5, "deaths"] = [1, 0, 0, 0]
    row = load_study(table, QUICK | {"replicates": 999}).table("kcor").iloc[52]
    # The one death of the anchor weeks is absent from a share 1/e of the replicates.
    assert row.failed_replicates == pytest.approx(999 / np.e, rel=0.15)
    assert row.note == f"no interval: {row.failed_replicates} of 999 replicates failed"
    assert np.isfinite([row.anchored, row.kcor_low]).all()
    assert np.isnan([row.anchored_low, row.anchored_high]).all()


@pytest.mark.parametrize("label", ["1940", "standardized"])
def test_results_do_not_depend_on_which_other_strata_run(label):
    table = count_table({1930: 3e-3, 1940: 1e-3, 1950: 5e-4}, "birth_year")
    params = QUICK | {"replicates": 99, "methods": ["gamma"]}
    everything, alone = load_study(table, params), load_study(table, params | {"strata": label})
    for name in ("kcor", "checks"):
        among = everything.table(name).query("stratum == @label").reset_index(drop=True)
        pd.testing.assert_frame_equal(alone.table(name), among, check_exact=True)
