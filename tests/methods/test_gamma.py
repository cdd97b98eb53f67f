import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import least_squares

from kcorlib.methods import gamma, none
from tests.helpers import design, expected_counts, survivors

T = np.arange(160)


def counts_from(cumulative):
    """Counts whose transformed hazards sum to `cumulative`: the transform solved for MR."""
    survive = np.exp(-np.diff(cumulative, prepend=0))
    return expected_counts((1 - survive) / (1.5 - 0.5 * survive))


def test_transform_skip_and_sum_on_paper():
    # MR = 1/2 gives −log(0.25 / 0.75) = log 3, and MR = 1/5 gives −log(0.7 / 0.9).
    curve = none.normalize(np.array([20, 10, 2]), np.array([40, 20, 10]), design(3, skip_weeks=1))
    assert_allclose(curve.curve, [0, np.log(3), np.log(3) + np.log(9 / 7)])


def test_transform_is_undefined_from_two_thirds_and_not_clipped():
    hazard = gamma.weekly_hazard(np.array([199, 200, 250]), np.array([300] * 3), design(3))
    assert np.isnan(hazard).tolist() == [False, True, True]
    deaths = np.where(T == 5, 700, 1)[None]
    assert (
        gamma.normalize(deaths, survivors(1000, deaths), design()).failure[0]
        == gamma.UNDEFINED_HAZARD
    )


@given(st.floats(1e-5, 5e-3), st.floats(0.05, 300))
def test_a_curve_from_the_model_gives_back_its_parameters_and_inverts_to_a_line(k, theta):
    curve = np.log1p(theta * k * T) / theta * (T >= 2)
    result = gamma.normalize(*counts_from(curve), design())
    assert_allclose([result.fit["k"][0], result.fit["theta"][0]], [k, theta], rtol=1e-5)
    assert_allclose(result.curve[0, 2:], k * T[2:], rtol=1e-5)


def test_a_rising_hazard_puts_theta_exactly_on_the_boundary():
    curve = 1e-3 * T**1.1 * (T >= 2)
    result = gamma.normalize(*counts_from(curve), design())
    t = T[52:149]
    assert result.fit["theta"][0] == 0
    assert result.fit["k"][0] == pytest.approx(curve[t] @ t / (t @ t))
    assert_allclose(result.curve, result.observed)


def test_deaths_that_stop_before_the_window_are_not_identified():
    deaths = np.where(T < 30, 2, 0)[None]
    result = gamma.normalize(deaths, survivors(5000, deaths), design())
    assert result.failure[0] == gamma.NOT_IDENTIFIED
    assert np.isnan(result.curve).all()


@pytest.mark.parametrize(("n_weeks", "estimable"), [(61, False), (62, True)])
def test_ten_weeks_of_the_window_are_needed(n_weeks, estimable):
    result = gamma.normalize(*expected_counts(np.full(n_weeks, 1e-3)), design(n_weeks))
    assert np.isfinite(result.fit["k"][0]) == estimable


@given(st.integers(0, 10**6), st.sampled_from([0.3, 3, 300]))
def test_no_start_of_a_general_optimizer_does_better(seed, level):
    rng = np.random.default_rng(seed)
    deaths = rng.poisson(level / (1 + rng.uniform(0, 0.03) * T))[None]
    result = gamma.normalize(deaths, survivors(10**6, deaths), design())
    t, curve = T[52:149], result.observed[0, 52:149]

    def residual(p):
        return np.log1p(np.exp(p[0] + p[1]) * t) / np.exp(p[1]) / curve[-1] - curve / curve[-1]

    starts = [(np.log(curve[-1] / 148), np.log(x / curve[-1])) for x in (0.01, 1, 5)]
    best = min(least_squares(residual, start, bounds=(-40, 40)).cost for start in starts)
    assert result.fit["rmse"][0] <= np.sqrt(2 * best / 97) * curve[-1] * (1 + 1e-7)


@pytest.mark.parametrize(("k", "theta", "as_written"), [(6e-4, 0.5, 0.15), (1.7e-3, 3, 2.83)])
def test_aligned_time_and_the_exact_transform_remove_the_pull_on_theta(k, theta, as_written):
    counts = expected_counts(-np.expm1(-np.diff(np.log1p(theta * k * np.arange(161)) / theta)))
    exact = design(time_axis="aligned", hazard_transform="exact")
    assert gamma.normalize(*counts, design()).fit["theta"][0] == pytest.approx(as_written, abs=0.01)
    assert gamma.normalize(*counts, exact).fit["theta"][0] == pytest.approx(theta, rel=1e-6)


def test_baselines_are_the_integrals_of_their_shapes():
    def shape(t, amplitude):
        season = 1 + amplitude * np.cos(2 * np.pi * (24 + t - 0.5 - 1) / 52.1775)
        return 1.085 ** (t / 52.1775) * season

    for baseline, amplitude, rtol in (("gompertz", 0, 1e-9), ("gompertz_season", 0.12, 1e-4)):
        expected = [quad(shape, 0, t, (amplitude,))[0] for t in (10, 80, 159)]
        assert_allclose(
            gamma.baseline_time(design(baseline=baseline))[[10, 80, 159]], expected, rtol
        )


def test_the_shortcut_to_some_weeks_gives_the_whole_curves_values_and_gaps():
    levels = np.geomspace(1e-3, 300, 40)[:, None] / (1 + T / 100)
    deaths = np.random.default_rng(0).poisson(levels * np.array([T >= 0, T < 30])[:, None])
    counts, t = (deaths, survivors(10**5, deaths), design()), np.array([5, 52])
    whole = gamma.normalize(*counts)
    assert len(set(whole.failure.ravel())) == 3
    assert_allclose(gamma.METHOD.curve_at(*counts, t), whole.curve[..., t])
