import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from kcorlib.methods import quantile, quantile_regression
from kcorlib.methods.quantile_regression import check_loss, solve_batch, solve_each
from tests.helpers import design, expected_counts, survivors

X = np.arange(160) - 100


def fit(log_hazard, **params):
    result = quantile.normalize(*expected_counts(np.exp(log_hazard)), design(**params))
    return {name: values.item() for name, values in result.fit.items()}, result.curve.ravel()


@pytest.mark.parametrize("simplex_fails", [False, True])
@pytest.mark.parametrize(
    ("b", "c", "mode"), [(0.002, 0, "linear"), (0, 0, "linear"), (-0.004, 2e-5, "quadratic")]
)
def test_an_exact_trend_is_found_and_flattened(b, c, mode, simplex_fails, monkeypatch):
    if simplex_fails:
        monkeypatch.setattr(
            quantile_regression, "solve_batch", lambda *args: solve_batch(*args) * np.nan
        )
    found, curve = fit(-7 + b * X + c * X**2)
    assert (found["mode"], found["t_mean"]) == (mode, 100)
    assert_allclose([found[name] for name in "abc"], [-7, b, c], atol=1e-9)
    assert_allclose(curve, np.exp(-7) * np.maximum(np.arange(160) - 1, 0), rtol=1e-7)


def test_downward_curvature_is_refused():
    found, _ = fit(-7 - 0.004 * X - 2e-5 * X**2)
    assert (found["mode"], found["c"]) == ("quadratic", 0)


def test_a_median_ignores_a_spike_and_the_loss_counts_half_of_it():
    found, _ = fit(-7 + 0.002 * X + 1.0 * (X == 10))
    assert (found["b"], found["loss"]) == pytest.approx((0.002, 0.5))


def test_a_low_tau_follows_the_lower_envelope():
    assert fit(-7 + 0.002 * X + 0.3 * (X % 3 > 0), tau=0.2)[0]["a"] == pytest.approx(-7)


@pytest.mark.parametrize(("bound", "mode"), [(0.15, "quadratic"), (0.3, "linear")])
def test_the_upper_bound_is_per_year(bound, mode):
    assert fit(-7 + 0.004 * X, max_slope_per_year=bound)[0]["mode"] == mode


def test_weeks_with_few_deaths_are_left_out_and_counted():
    deaths = np.stack([np.where(X % 2, 1, 5), np.where(X % 20, 1, 5)])
    result = quantile.normalize(deaths, survivors(10**5, deaths), design(min_deaths=2))
    assert result.fit["weeks_left_out"].tolist() == [48, 92]
    assert [bool(text) for text in result.failure] == [False, True]


def test_a_failed_parabola_falls_back_to_the_line(monkeypatch):
    def failing(y, used, x, tau):
        return solve_each(y, used, x, tau) * (np.nan if x.shape[1] == 3 else 1)

    monkeypatch.setattr(quantile, "solve", failing)
    result = quantile.normalize(*expected_counts(np.exp(-7 - 0.004 * X)), design())
    assert (result.fit["mode"][0], result.fit["b"][0]) == ("linear", pytest.approx(-0.004))
    assert "quadratic fit failed" in result.remark[0]


@given(
    st.integers(0, 10**6),
    st.sampled_from([0.4, 3, 300]),
    st.sampled_from([0.25, 0.5]),
    st.integers(2, 3),
)
def test_the_batch_reaches_the_loss_of_cvxpy_even_with_ties_and_gaps(seed, level, tau, terms):
    deaths = np.random.default_rng(seed).poisson(level, (3, 97))
    y, used = np.log(np.maximum(deaths, 1)), deaths > 0
    x = np.vander(np.linspace(-1, 1, 97), terms, increasing=True)
    batch, each = (
        (check_loss(y - solve(y, used, x, tau) @ x.T, tau) * used).sum(axis=1)
        for solve in (solve_batch, solve_each)
    )
    assert_allclose(batch, each, atol=1e-7)


def test_a_median_that_rests_on_single_deaths_is_flagged():
    deaths = np.stack([np.where(X % 3, 1, 2), np.where(X % 3, 2, 1)])
    result = quantile.normalize(deaths, survivors(10**5, deaths), design())
    assert result.remark.tolist() == [quantile.AT_FLOOR, ""]
