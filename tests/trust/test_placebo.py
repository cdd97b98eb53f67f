from collections import Counter
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kcorlib import load_study
from kcorlib.cohorts.draws import split_in_halves, stream
from tests.helpers import QUICK, count_table


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(-3, 9)), min_size=2, max_size=12))
def test_halves_add_up_and_never_lose_more_than_they_hold(weeks):
    deaths, leaving = np.array(weeks).T
    at_risk = 221 - np.cumsum(deaths + leaving) + deaths + leaving
    half_deaths, half_at_risk = split_in_halves(deaths, at_risk, 20, stream(1))
    assert (half_deaths.sum(axis=1) == deaths).all()
    assert (half_at_risk.sum(axis=1) == at_risk).all()
    assert ((half_deaths >= 0) & (half_deaths <= half_at_risk)).all()
    assert (half_at_risk[:, :, 0] == [110, 111]).all()


def test_halves_are_distributed_as_all_ways_of_choosing_people():
    # Six people: two die in week 0, one leaves after it, one dies in week 1, two survive.
    exact = Counter(
        (h.count("a"), h.count("b"), 3 - h.count("a") - h.count("c"))
        for h in combinations("aacbss", 3)
    )
    deaths, at_risk = split_in_halves(np.array([2, 1]), np.array([6, 3]), 20_000, stream(2))
    drawn = Counter(zip(deaths[:, 0, 0], deaths[:, 0, 1], at_risk[:, 0, 1], strict=True))
    assert set(drawn) == set(exact)
    for outcome, ways in exact.items():
        assert drawn[outcome] / 20_000 == pytest.approx(ways / 20, abs=0.01)


def test_the_band_has_the_width_that_counting_gives():
    table = count_table({"x": 1e-3})
    row = (
        load_study(table, QUICK | {"methods": "none", "placebo_splits": 2000})
        .table("placebo")
        .iloc[0]
    )
    deaths = table.query("dose == 0").deaths.iloc[2:53].sum()
    # Each half's count has a relative variance of 1 / deaths, and the two move oppositely.
    half_width = np.log(row.kcor_high / row.kcor_low) / 2
    assert half_width == pytest.approx(1.96 * 2 / np.sqrt(deaths), rel=0.08)
    assert row.slope_low < 0 < row.slope_high


def test_draws_depend_on_the_seed_and_not_on_other_strata():
    def placebo(**params):
        study = load_study(
            count_table({"x": 1e-3, "y": 2e-3}), QUICK | {"placebo_splits": 50} | params
        )
        return study.table("placebo").query("stratum == 'y'").reset_index(drop=True)

    pd.testing.assert_frame_equal(placebo(), placebo(strata="y"))
    assert not placebo().equals(placebo(seed=1))
