"""Warnings of stretches in which a group has nobody at risk, and the `start` that they offer."""

import re

import numpy as np
import pandas as pd
import pytest

from kcorlib.classical.curves import curve_table, mean_and_median
from kcorlib.classical.loading import load_sample
from kcorlib.classical.rates import risks
from kcorlib.competing import results
from kcorlib.competing.loading import load_cohort

COLUMNS = {"time": "t", "entry": "n"}


def people(entry, followed=np.inf):
    """Everyone has the hazard 0.1, whatever their group `g`."""
    lived = np.random.default_rng(8).exponential(10, len(entry))
    columns = {"n": entry, "t": entry + np.minimum(lived, followed), "e": 1 * (lived < followed)}
    return pd.DataFrame(columns | {"g": np.repeat(["A", "B"], len(entry) // 2)})


def loaded(table, **params):
    return load_sample(table, COLUMNS | {"event": "e"} | params)


def offered_start(warning):
    return float(re.search(r"--start ([\d.]+)", warning)[1])


def test_groups_that_begin_apart_are_warned_of_and_agree_after_the_offered_start():
    table = people(np.repeat([60, 69], 300))
    (warning,) = loaded(table, group="g").warnings
    assert warning.startswith("Nobody with g=B is at risk until about 69")
    mended = loaded(table, group="g", start=offered_start(warning))
    row = mean_and_median(mended.groups).iloc[1]
    assert row.mean_difference_low < 0 < row.mean_difference_high
    assert not mended.warnings
    cohort = load_cohort(table, COLUMNS | {"cause": "e", "group": "g"})
    assert any("is at risk until about 69" in warning for warning in cohort.warnings)


def test_a_stretch_with_nobody_at_risk_is_warned_of_and_the_offered_start_avoids_it():
    table = people(np.repeat([0, 20], 300), followed=5)
    (warning,) = loaded(table).warnings
    assert warning.startswith("Nobody is at risk from about 5 to 20")
    mended = loaded(table, start=offered_start(warning))
    assert curve_table(mended.groups, [24]).survival[0] == pytest.approx(np.exp(-0.4), abs=0.06)


def test_no_start_is_offered_that_would_leave_out_a_whole_group():
    (warning,) = loaded(people(np.repeat([0, 20], 300), followed=5), group="g").warnings
    assert "--start" not in warning


def test_groups_that_enter_alike_draw_no_warning():
    entry = np.random.default_rng(9).uniform(-2, 10, 600).clip(0) + 60
    assert not loaded(people(entry), group="g").warnings


def test_nothing_is_estimated_before_a_group_has_entered():
    table = people(np.repeat([60, 69], 300))
    groups = loaded(table, group="g").groups
    curves = curve_table(groups, [50, 65, 69]).set_index(["group", "time"])
    assert list(curves.survival.dropna().index) == [("A", 65), ("A", 69), ("B", 69)]
    assert curves.survival["A", 65] == pytest.approx((table.t[:300] > 65).mean())
    assert list(risks(groups, 65).risk.isna()) == [False, True]
    cohort = load_cohort(table, COLUMNS | {"cause": "e", "group": "g"})
    incidence = results._aalen_johansen(cohort, cohort.groups["g=B"], np.array([65, 75]))
    assert list(incidence.cif) == pytest.approx([np.nan, (table.t[300:] <= 75).mean()], nan_ok=True)
