"""Which comparisons serve as negative controls, and how they are judged."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from kcorlib import load_study
from kcorlib.trust import checks
from kcorlib.trust.comparison import Comparison
from kcorlib.trust.controls import NEIGHBOUR, Control
from tests.helpers import STEADY, design, steady_counts

BANDS = steady_counts(
    [(year, dose, 10_000, deaths) for year, deaths in ((1940, 40), (1950, 10)) for dose in (0, 1)]
)


def controls(table, **params):
    return load_study(table, STEADY | {"methods": "quantile"} | params).table("controls")


def test_a_band_is_divided_by_its_neighbour():
    rows = controls(BANDS).query("stratum == '1940'")
    assert list(rows.reference_stratum) == ["1950"] * 2
    assert list(rows.kcor) == pytest.approx([4, 4])


def test_neighbours_are_of_the_same_sex():
    rows = controls(pd.concat([BANDS.assign(sex=sex) for sex in "FM"]), by_sex=True)
    pairs = set(zip(rows.stratum, rows.reference_stratum, strict=True))
    assert len(pairs) == 4
    assert all(own.split()[1] == other.split()[1] for own, other in pairs)


def test_neighbours_are_of_the_same_enrollment():
    later = BANDS.query("week >= '2021-W30'").assign(enrollment="2021-W30")
    rows = controls(pd.concat([BANDS.assign(enrollment="2021-W24"), later]))
    assert rows.groupby(["enrollment", "stratum", "dose"]).size().tolist() == [1] * 8


def control(dose, z):
    """A control whose anchored ratio lies `z` standard errors of 10% above 1."""
    draws = np.exp(0.1 * (z + np.append(0, norm.ppf(np.arange(1, 1000) / 1000))))
    curve = np.stack([np.ones(1000), draws], axis=1)
    compared = Comparison(curve, np.ones_like(curve), design(), np.array([5, 52]))
    return Control(NEIGHBOUR, "gamma", dose, dose, "1950", compared)


def test_a_control_bears_only_on_pairs_that_hold_its_dose():
    assert [control("2", 0).bears_on(pair) for pair in (("2", "0"), ("1", "0"))] == [True, False]


def test_intervals_are_widened_for_the_number_of_controls():
    # The two-sided 1% point is 2.58 for one control, and 3.02 for four.
    assert checks.negative_control([control("0", 2.8)]).verdict == "warn"
    assert checks.negative_control([control("0", z) for z in (2.8, 0, 0, 0)]).verdict == "pass"
