"""Deaths that are incomplete at the end of follow-up."""

import numpy as np
import pytest

from kcorlib.cohorts.gaps import incomplete_tail

T = np.arange(160)


@pytest.mark.parametrize("weekly", [0.3, 3, 30, 3000])
@pytest.mark.parametrize(
    "shape",
    [
        1 + 0 * T,
        1 + 0.3 * np.cos(T / 8.3),
        1 / (1 + T / 40),
        1 + 3 * np.exp(-((T - 148) ** 2) / 30),
    ],
    ids=["flat", "seasons", "frailty", "late epidemic"],
)
def test_whole_data_has_no_incomplete_tail(weekly, shape):
    draws = np.random.default_rng(1).poisson(weekly * shape, (10, len(T)))
    assert [incomplete_tail(deaths, np.full(len(T), 1e6)) for deaths in draws] == [None] * 10


@pytest.mark.parametrize("start", [40, 150, 159])
def test_a_known_incomplete_tail_is_found(start):
    deaths = np.random.default_rng(1).poisson(np.where(start > T, 300, 90))
    assert incomplete_tail(deaths, np.full(len(T), 1e6)) == start


def test_the_end_of_a_wave_is_no_tail_but_a_drop_from_a_level_rate_is():
    t, at_risk = np.arange(30), np.full(30, 10**6)
    assert incomplete_tail(200 + 1_500 * np.exp(-(((t - 15) / 5) ** 2)), at_risk) is None
    assert incomplete_tail(np.where(t < 24, 200, 60), at_risk) == 24
