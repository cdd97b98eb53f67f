import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from kcorlib import InputError, kcor_sin, load_study
from kcorlib.methods import sin
from kcorlib.study.fit_table import log_lines
from tests.helpers import QUICK, count_table, design, expected_counts, survivors

T = np.arange(160)


@pytest.mark.parametrize("newton_iters", [8, 0])
def test_newton_and_bisection_find_the_root(newton_iters):
    x = np.array([-1.99, -0.5, 1e-3, 1.0, 1.99])
    found, bisected = sin.solve_growth(np.expm1(x) / x, newton_iters=newton_iters)
    assert_allclose(found, x, atol=1e-10)
    assert bisected.all() if newton_iters == 0 else not bisected[:4].any()


def test_a_ratio_within_a_millionth_of_one_is_flat():
    assert sin.solve_growth(np.array([1, 1 + 9e-7]))[0].tolist() == [0, 0]


def test_a_case_on_paper():
    # 27 weeks: five at h, then 22 chosen so that the mean is (e − 1) h. Then x = 1.
    later = (27 * (np.e - 1) - 5) / 22
    hazard = 1e-3 * np.where(T < 103, 1, later)
    result = sin.normalize(*expected_counts(hazard), design())
    assert (result.fit["beta"][0], result.fit["t0"][0]) == pytest.approx((1 / 27, 111))
    flattened = hazard * np.exp(-(T - 111) / 27)
    assert result.curve[0, 3] == pytest.approx(1 - np.exp(-flattened[2] - flattened[3]))


def test_it_recovers_81_percent_of_a_slope_and_reports_the_rest():
    result = sin.normalize(*expected_counts(1e-3 * np.exp(0.002 * T), 1e9), design())
    assert result.fit["beta"][0] / 0.002 == pytest.approx(0.81, abs=0.01)
    assert result.fit["residual_slope"][0] == pytest.approx(0.002 - result.fit["beta"][0], rel=1e-3)


@pytest.mark.parametrize(("later", "x"), [(1e-2, 2), (1e-4, -2)])
def test_a_root_beyond_the_bound_is_held_and_flagged(later, x):
    result = sin.normalize(*expected_counts(np.where(T < 103, 1e-3, later)), design())
    assert (result.fit["beta"][0], result.remark[0]) == (pytest.approx(x / 27), sin.BEYOND_BOUND)


@pytest.mark.parametrize(("first_gap", "weeks"), [(103, 27), (98, 31), (96, None)])
def test_one_cohort_widens_the_window_of_all_up_to_34_weeks(first_gap, weeks):
    deaths = np.stack([np.full(160, 3), np.where((first_gap <= T) & (T < 103), 0, 3)])
    result = sin.normalize(deaths, survivors(10**4, deaths), design())
    if weeks:
        assert result.used.sum(axis=1).tolist() == [weeks, weeks]
        assert result.fit["t0"].tolist() == [111, 111]
    else:
        assert result.failure.tolist() == [sin.INFEASIBLE] * 2


def test_a_skipped_stratum_is_logged_and_stops_no_other():
    study = load_study(count_table({1940: 1e-3, 1990: 1e-7}, "birth_year"), QUICK)
    lines = [line for s in study.strata for line in log_lines(s, study.results(s).fits)]
    assert [line for line in lines if "KCOR6" not in line] == [
        "Unable to compute slope for YoB=1990"
    ]
    assert study.table("fits").query("method == 'sin' and stratum == '1940'").beta.notna().all()


def test_kcor_sin_compares_risks():
    # A million at risk every week, so the hazards are exactly 0.001 and 0.002, with no slope.
    rows = [(t, name, n, 10**6) for name, n in (("a", 1000), ("b", 2000)) for t in range(40)]
    table = pd.DataFrame(rows, columns=["week", "cohort_id", "deaths", "at_risk"])
    result = kcor_sin(table.sample(frac=1, random_state=0), (10, 33))
    weeks = np.arange(1, 41)
    assert_allclose(result.kcor.kcor, np.expm1(-0.002 * weeks) / np.expm1(-0.001 * weeks))
    assert (
        result.fits[["beta", "window_start", "window_end", "m"]].to_numpy().tolist()
        == [[0, 10, 33, 5]] * 2
    )
    with pytest.raises(InputError, match="level matching is not implemented"):
        kcor_sin(table, (10, 33), level_match=True)
