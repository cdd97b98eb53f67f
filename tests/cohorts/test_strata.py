"""Which cohorts are compared, over which weeks, and with what weights."""

import numpy as np
import pytest

from kcorlib import load_study
from kcorlib.base.errors import InputError
from kcorlib.cohorts.draws import resample_people, stream
from tests.helpers import QUICK, STEADY, count_table, steady_counts


def test_a_pair_is_a_dose_and_then_its_reference():
    table = steady_counts([(1940, 0, 10_000, 40), (1940, 1, 10_000, 20)])
    rows = load_study(table, STEADY | {"pairs": [[1, 0]], "methods": "quantile"}).table("kcor")
    row = rows.iloc[52]
    assert (row.dose, row.reference_dose, row.kcor) == ("1", "0", pytest.approx(0.5))


def test_doses_are_in_the_order_of_their_numbers():
    table = steady_counts([(1940, dose, 10_000, 40) for dose in (10, 2, 9)])
    stratum = load_study(table, STEADY).stratum()
    assert stratum.doses == ("2", "9", "10")
    assert stratum.pairs == (("9", "2"), ("10", "2"), ("10", "9"))


def test_a_dose_is_compared_from_a_thousandth_of_the_people():
    table = steady_counts([(1940, 0, 99_801, 40), (1940, 1, 100, 0), (1940, 2, 99, 0)])
    assert load_study(table, STEADY).stratum().pairs == (("1", "0"),)


def test_cohorts_by_product_says_that_the_counts_name_none():
    table = steady_counts([(1940, 0, 10_000, 40), (1940, 2, 10_000, 20)])
    with pytest.raises(InputError, match="finds no product in the cohorts 0 and 2"):
        load_study(table, STEADY | {"cohorts_by": "product"})


def test_follow_up_includes_its_last_week():
    study = load_study(count_table({"x": 1e-3}), QUICK | {"follow_up_end": "2023-10"})
    assert study.stratum().design.weeks[-1] == "2023-W10"


def test_bands_are_weighted_by_the_people_enrolled():
    study = load_study(count_table({1930: 1e-2, 1960: 1e-4}, "birth_year"), QUICK)
    assert list(study.stratum(label="standardized").weights.values()) == [0.5, 0.5]


def test_resampled_cohorts_lose_people_to_censoring_as_the_cohort_did():
    deaths, at_risk = np.array([100, 50]), np.array([1000, 400])
    _, again = resample_people(deaths, at_risk, deaths / at_risk, 2000, stream(1))
    assert again[:, 1].mean() == pytest.approx(400, rel=0.01)
