"""KCOR 7.6 against algebra, a week-by-week loop, and what the original gives on Czech counts."""

from dataclasses import replace
from math import exp, lgamma

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from kcorlib import load_study
from kcorlib.base.settings import load_settings
from kcorlib.cohorts.params import Params
from kcorlib.methods import gamma7
from tests.helpers import QUICK, ROOT, design, expected_counts, survivors
from tests.methods.test_published import COHORT, beside

T = np.arange(160)


def from_hazard(hazard, laid, enrolled=1e7):
    return gamma7.normalize(*expected_counts(-np.expm1(-hazard), enrolled), laid)


def test_a_case_on_paper():
    # With no ageing and no skipped weeks, the first four weeks set k = 0.01, and B(s) = k s.
    # The one run, s = 10 to 19, lies exactly on k / (1 + 2 B), so the seed is 2.
    laid = design(20, skip_weeks=0, gamma7_growth_per_year=0, gamma7_windows="2021-34:2021-43")
    s = np.arange(20)
    hazard = 0.01 / (1 + 2 * 0.01 * s)
    # Residuals e in the first four weeks that restore their mean to k and leave θ = 2 optimal:
    # the model's slope in θ is 0 at s = 0, so that week can take the whole difference.
    hazard[0] += 0.04 - hazard[:4].sum()
    result = from_hazard(hazard, laid)
    assert (result.fit["k"][0], result.fit["theta"][0]) == pytest.approx((0.01, 2))
    assert (result.fit["status"][0], result.fault[0]) == ("OK", "")
    assert_allclose(result.curve[0], np.expm1(2 * hazard.cumsum()) / 2)
    assert_allclose(gamma7.fitted_rate(result, laid)[0, 1:], hazard[1:])


def test_the_wave_correction_on_paper():
    # At α = 2 the factor is v² (1/v)(1/v + 1) = 1 + v. The window is t = 2 to 3, and b = 0.1.
    laid = design(5, gamma7_growth_per_year=0, wave_window="2021-26:2021-27", wave_alpha=2)
    curve, k, theta = np.array([[0, 0, 0.1, 1.0, 1.5]] * 2), np.full(2, 0.1), np.array([1.0, 0])
    shrunk = 0.2 + 0.8 / 1.5
    corrected = gamma7.correct_wave(curve, k, theta, laid)
    assert_allclose(corrected, [[0, 0, 0.1, shrunk, shrunk + 0.5], curve[1]])
    assert_allclose(gamma7.correct_wave(curve, k, theta, replace(laid, pooled=True)), curve)


@given(st.integers(0, 10**6))
def test_the_solver_finds_the_lowest_point_of_a_fine_grid(seed):
    rng = np.random.default_rng(seed)
    k = 10 ** rng.uniform(-5, -2, (20, 1))
    exposure = k * np.sort(rng.uniform(0, 200, 40))
    hazard = k * rng.poisson(30 / (1 + 10 ** rng.uniform(-2, 2.3, (20, 1)) * exposure)) / 30
    found = gamma7.least_squares(hazard, k + 0 * hazard, exposure, rng.uniform(0, 100, 20))

    def loss(theta):
        return ((hazard - k / (1 + theta * exposure)) ** 2).sum(axis=-1)

    grid = np.append(0, np.geomspace(1e-3, 100, 300))[:, None, None]
    assert (loss(found[:, None]) <= loss(grid).min(axis=0) * (1 + 1e-9)).all()


WAVES = 1e-3 * (1 + 2 * ((T > 20) & (T < 40))) * np.exp(T / 500)


@pytest.mark.parametrize(
    ("hazard", "params", "status", "cause"),
    [
        (WAVES * (T > 5), {}, "NOT_IDENTIFIED", "four weeks that set k"),
        (WAVES, {"gamma7_windows": "2022-01:2022-02"}, "NOT_IDENTIFIED", "fewer than 3 quiet"),
        (WAVES / 20_000, {}, "INSUFFICIENT_DEATHS", "fewer than 30 deaths"),
        (WAVES, {"gamma7_windows": "2021-20:2021-27,2022-22:2022-40"}, "NOT_IDENTIFIED", "run"),
        (np.where(T < 13, 1e-3, 5e-4), {}, "INSUFFICIENT_SIGNAL", "no excess"),
        (WAVES * (T != 110), {}, "INSUFFICIENT_SIGNAL", "has no deaths"),
        (
            WAVES * 0.01 ** (T > 5),
            {"gamma7_windows": "2022-22:2022-40"},
            "INSUFFICIENT_SIGNAL",
            "100",
        ),
    ],
)
def test_each_fallback_keeps_the_observed_curve_and_says_why(hazard, params, status, cause):
    result = from_hazard(hazard, design(**params))
    assert (result.fit["status"][0], result.fit["theta"][0]) == (status, 0)
    assert_allclose(result.curve, result.observed)
    assert result.fallback[0].startswith(status)
    assert cause in result.fallback[0]
    assert result.fault[0] == result.fallback[0]


def test_five_weeks_change_the_status_and_leave_theta_applied():
    result = from_hazard(0.01 / (1 + 0.05 * T), design(gamma7_windows="2021-28:2021-30"))
    assert (result.fit["status"][0], result.fallback[0]) == ("NOT_IDENTIFIED", "")
    assert result.fit["theta"][0] > 0
    assert "fewer than 6 weeks" in result.fault[0]


def passes_by_loop(hazard, runs):
    """The seed and the θ after each of 25 passes, week by week. `runs` are ranges of s."""
    h, ageing = hazard[2:], np.exp(0.085 / 52 * T[:-2])
    b = np.mean(h[:4] / ageing[:4]) * ageing
    summed = b.cumsum() - b

    def solve(s, exposure):
        def slope(theta):
            kept = 1 / (1 + theta * exposure[s])
            return np.sum((h[s] - b[s] * kept) * b[s] * exposure[s] * kept**2)

        return 0 if slope(0) >= 0 else brentq(slope, 0, 100)

    def exposure(theta):
        recovered, last, found = [0], 0, summed.copy()
        for weekly in h:
            recovered.append(recovered[-1] + weekly * (1 + theta * recovered[-1]))
        for end in (run.start - 1 for run in runs[1:]):
            excess = recovered[end] - summed[end]
            found[end + 1 :] += max(excess - last, 0)
            last = excess
        return found

    thetas = [solve(runs[0], summed)]
    for _ in range(25):
        thetas.append(solve(sorted({0, 1, 2, 3}.union(*runs)), exposure(thetas[-1])))
    return thetas


@pytest.mark.parametrize(("halved_by", "wave", "settles"), [(400, 3, True), (20, 5, False)])
def test_the_passes_settle_or_fall_back_as_a_plain_loop_does(halved_by, wave, settles):
    hazard = 3e-3 * np.where((T > 20) & (T < 40), wave, 1) / (1 + T / halved_by)
    result = from_hazard(hazard, design(gamma7_windows="2021-26:2021-36,2022-22:2022-25"))
    thetas = passes_by_loop(hazard, [range(0, 11), range(48, 52)])
    assert (np.abs(np.diff(thetas)).min() < 1e-8) == settles
    assert thetas[-1] > 0.1
    assert result.fit["theta"][0] == pytest.approx(thetas[-1] if settles else 0)
    assert result.fit["status"][0] == ("OK" if settles else "NOT_IDENTIFIED")
    assert ("does not settle in 25 passes" in result.fallback[0]) != settles


def test_a_flat_baseline_changes_the_status_and_leaves_theta_applied():
    # Over the eleven weeks that are fitted, the baseline sums to about 10 k, which is 5e-5.
    hazard = 5e-6 / (1 + 50 * 5e-6 * T) * np.exp(0.085 / 52 * T)
    result = from_hazard(hazard, design(gamma7_windows="2021-26:2021-36"))
    assert (result.fit["status"][0], result.fallback[0]) == ("NOT_IDENTIFIED", "")
    assert result.fit["theta"][0] == pytest.approx(passes_by_loop(hazard, [range(11)])[-1], 1e-5)
    assert "rises by under 0.0001" in result.fault[0]


def test_a_batch_gives_what_its_rows_give_alone_whatever_their_exits():
    rng, laid = np.random.default_rng(3), design(wave_alpha=1.18)
    deaths = rng.poisson(WAVES / (1 + T / 100) * np.geomspace(300, 3e5, 24)[:, None])
    deaths, at_risk = deaths.reshape(8, 3, -1), survivors(10**5, deaths).reshape(8, 3, -1)
    batch = gamma7.normalize(deaths, at_risk, laid)
    assert len(set(batch.fit["status"].ravel())) > 2
    for i in range(8):
        assert_allclose(batch.curve[i], gamma7.normalize(deaths[i], at_risk[i], laid).curve, 1e-8)


def test_the_correction_is_the_formula_in_log_gammas():
    hazard = WAVES / (1 + T / 60)
    plain, corrected = (from_hazard(hazard, design(wave_alpha=a)) for a in (None, 1.18))
    k, theta, curve = plain.fit["k"][0], plain.fit["theta"][0], plain.curve[0]
    path = curve[17] + sum(k * exp(0.085 / 52 * (t - 2)) for t in range(18, 36))
    v = theta / (1 + theta * curve[35])
    factor = v**1.18 * exp(lgamma(1.18 + 1 / v) - lgamma(1 / v))
    assert factor > 1.1
    assert corrected.curve[0, 35] == pytest.approx(path + (curve[35] - path) / factor)


@pytest.mark.parametrize(
    ("given", "taken"),
    [
        ("sin, gamma", "gamma sin"),
        ("gamma7, gamma", "gamma7 gamma"),
        ("gamma, GAMMA7", "gamma gamma7"),
    ],
)
def test_the_first_method_is_primary_but_the_default_ones_keep_their_order(given, taken):
    assert Params(methods=given).methods == tuple(taken.split())


@pytest.mark.parametrize("variant", ["wave", "no_wave"])
def test_the_czech_fits_and_ratios_of_the_original(reference, variant):
    params = load_settings(Params, ROOT / "params" / "kcor7.yml", **QUICK)
    if variant == "no_wave":
        params = params.model_copy(update={"wave_alpha": None})
    study = load_study(reference / "czech" / "counts.csv", params)
    fits = beside(reference, "kcor7_fits.csv", study.table("fits"), COHORT)
    assert len(fits) == 70
    assert list(fits.status) == list(fits.status_expected)
    assert_allclose(fits.k, fits.k_expected, rtol=1e-8)
    curved = fits[fits.theta_expected > 0.01]
    assert_allclose(curved.theta, curved.theta_expected, rtol=1e-4)
    assert (fits.theta.drop(curved.index) == 0).all()

    ours = study.table("kcor").assign(variant=variant)
    keys = [*COHORT, "reference_dose", "week", "variant"]
    ratios = beside(reference, "kcor7_ratios.csv", ours, keys)
    assert len(ratios) == 444
    assert_allclose(ratios.anchored, ratios.anchored_expected, atol=1e-4, rtol=0)
