"""Reading and extending a Cox model. In the R calls, S is Surv(time, status) on `veteran`."""

import numpy as np
import pytest
from firthmodels import FirthCoxPH
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

from kcorlib.classical import effects, extensions
from kcorlib.classical.firth import profile_limits
from tests.classical.helpers import heart, sample_of, simulated, veteran

APART = {"t": [17, 19, 358, 403, 445, 532, 1054, 1232, 1257, 1577, 1863], "x": [0] * 6 + [1] * 5}


def test_contrasts_and_interactions():
    # f <- coxph(S ~ trt * karno + celltype); w %*% coef(f); sqrt(w %*% vcov(f) %*% w)
    contrast = {"of": {"celltype": "adeno"}, "against": {"celltype": "large"}}
    sample = veteran("trt,karno,celltype", interactions="trt:karno", contrasts=[contrast])
    table = effects.contrasts(sample, sample.model()).set_index(["contrast", "at"])[["coef", "se"]]
    assert_allclose(table.iloc[0], [0.74832011432, 0.29941418971])
    assert_allclose(table.loc["trt, per 1", "karno=60"], [0.24905184232, 0.20142684966])
    tests = effects.term_tests(sample).set_index("term")
    assert tests.chisq["celltype"] == pytest.approx(16.907728584)
    assert list(tests.df) == [2, 2, 3, 1]


def test_effect_coding():
    # coxph(S ~ C(factor(celltype, c("adeno", "large", "smallcell", "squamous")), contr.sum))
    for sample in (veteran("celltype", coding="effect"), veteran("celltype").recoded()):
        assert_allclose(sample.model().coef, [0.55293510258, -0.36463241730, 0.40647524875])
        assert_allclose(sample.model().se, [0.17456942008, 0.16931739421, 0.14253844507])


def test_a_ratio_per_c_units_is_that_of_the_rescaled_covariate():
    columns = simulated(200, 1)
    per = sample_of({"covariates": "a", "per": {"a": 10}}, **columns)
    scaled = sample_of({"covariates": "a", "per": {"a": 1}}, **columns | {"a": columns["a"] / 10})
    names = ["hazard_ratio", "low", "high", "p", "profile_low", "profile_high"]
    assert_allclose(*(effects.coefficients(s, s.model())[names] for s in (per, scaled)), rtol=1e-6)


def test_change_in_estimate_and_variance_inflation():
    # coef(coxph(S ~ trt)) against coef(coxph(S ~ trt + karno + age))
    table = effects.change_in_estimate(veteran("karno,trt,age", exposure="trt"))
    assert table.change.iloc[-1] == pytest.approx(-90.639460526)
    # car::vif(lm(time ~ karno + age + diagtime, veteran))
    vif = effects.variance_inflation(veteran("karno,age,diagtime"))
    assert_allclose(vif, [1.0460117613, 1.0118390234, 1.0377337349])


def test_profile_limits():
    # uniroot on coxph(S ~ age + offset(b * karno))$loglik
    sample = veteran("karno,age")
    limits = profile_limits(sample.follow, sample.x, "efron", sample.model(), 0)[:2]
    assert_allclose(limits, [-0.043929372621, -0.023525508624], rtol=1e-6)


def test_non_overlapping_times_get_a_finite_estimate():
    sample = sample_of({"covariates": "x"}, e=1, **APART)
    assert sample.fit().infinite == ("x",)
    assert np.isnan(sample.fit().coef[0])
    row = effects.coefficients(sample, sample.model()).iloc[0]
    other = FirthCoxPH(gtol=1e-9, xtol=1e-9, max_iter=200).fit(
        sample.x, (sample.follow.event, sample.follow.time)
    )
    assert row.estimator == "firth"
    assert_allclose([row.coef, row.se], [other.coef_[0], other.bse_[0]], rtol=1e-6)
    limits = other.conf_int(method="pl", tol=1e-8)[0]
    assert_allclose(np.log([row.profile_low, row.profile_high]), limits, rtol=1e-5)
    assert row.profile_p == pytest.approx(other.lrt().lrt_pvalues_[0], rel=1e-5)


def test_firth_with_several_terms_matches_firthmodels():
    sample = veteran("trt,karno,celltype", ties="breslow", firth=True)
    other = FirthCoxPH(gtol=1e-8, xtol=1e-8).fit(
        sample.x, (sample.follow.event, sample.follow.time)
    )
    assert_allclose(sample.model().coef, other.coef_, rtol=1e-5)


def test_firth_with_strata_and_entry_on_paper():
    # In each of 4 strata one exposed person dies beside one who is not: 4 successes in 4 trials,
    # whose Jeffreys estimate is odds of 4.5 to 0.5. The third row enters too late to count.
    rows = {"t": [1, 2, 4] * 4, "e": [1, 0, 0] * 4, "n": [0, 0, 3] * 4, "x": [1, 0, 0] * 4}
    sample = sample_of(
        {"covariates": "x", "strata": "s", "entry": "n"}, s=np.arange(12) // 3, **rows
    )
    assert sample.model().coef[0] == pytest.approx(np.log(9), rel=1e-6)


def test_firth_with_efron_ties_on_paper():
    # Two exposed people die together beside two who are not.
    def loss(beta):
        exposed = np.exp(beta) * np.array([2, 1])
        p = exposed / (exposed + 2)
        return np.log(exposed + 2).sum() - 2 * beta - np.log(p @ (1 - p)) / 2

    sample = sample_of({"covariates": "x"}, t=[1, 1, 2, 2], e=[1, 1, 0, 0], x=[1, 1, 0, 0])
    assert sample.model().coef[0] == pytest.approx(minimize_scalar(loss).x, rel=1e-6)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_only_the_separated_term_is_called_infinite(scale):
    columns = simulated(3000, 2)
    censored, first = np.flatnonzero(columns["e"] == 0)[:3], np.argsort(columns["t"])[:1]
    columns["e"][first] = 1
    for rows in (censored, first):
        rare = np.isin(np.arange(3000), rows) * scale
        assert sample_of({"covariates": "a,r"}, r=rare, **columns).fit().infinite == ("r",)
    assert (
        sample_of({"covariates": "a,b"}, **columns | {"b": columns["b"] * scale}).fit().infinite
        == ()
    )


def test_near_collinearity_is_not_taken_for_separation():
    columns = simulated(500, 4)
    twin = columns["a"] + np.random.default_rng(0).uniform(0, 0.001, 500)
    sample = sample_of({"covariates": "a,twin"}, twin=twin, **columns)
    assert not sample.model().firth
    assert effects.variance_inflation(sample).min() > 1e6


def test_stratum_interaction():
    # anova(coxph(S ~ trt + karno + strata(celltype)), coxph(S ~ (trt + karno) * strata(celltype)))
    test, _ = extensions.stratum_interaction(veteran("trt,karno", strata="celltype"))
    assert (test.chisq, test.df) == (pytest.approx(7.2360717912), 6)


def test_effects_in_time():
    # coxph(S ~ karno + tt(karno), tt = function(x, t, ...) x * t)
    cox = extensions.smooth_effect(veteran("karno"), ["karno"], "t").cox
    assert_allclose([*cox.coef, *cox.se], [-4.2258191e-2, 1.0300569e-4, 6.4247107e-3, 4.6033116e-5])
    # coxph(Surv(start, stop, event) ~ age + age:log(stop) + strata(surgery), split), where split
    # is survSplit of `heart` at every event time
    cox = extensions.smooth_effect(heart("age", strata="surgery"), ["age"], "log t").cox
    assert_allclose([*cox.coef, *cox.se], [0.0103060257, 0.0052333113, 0.0352884879, 0.0086300414])


def test_a_coarse_grid_stays_close_to_the_exact_fit():
    rng = np.random.default_rng(5)
    x = rng.integers(0, 2, 800)
    # Weibull shapes of 1 and 1.5 give a log hazard ratio of log 1.5 + 0.5 log t.
    sample = sample_of({"covariates": "x"}, t=rng.weibull(1 + x / 2), e=1, x=x)
    exact, coarse = (extensions.smooth_effect(sample, ["x"], "log t", n) for n in (10**7, 1))
    assert (exact.steps, coarse.steps) == (0, 8)
    assert (abs(exact.cox.coef - [np.log(1.5), 0.5]) < 2.5 * exact.cox.se).all()
    assert (abs(coarse.cox.coef - exact.cox.coef) < exact.cox.se).all()


def test_splitting_rows_changes_nothing():
    sample = veteran("karno,age")
    pieces, row, _ = sample.follow.split(np.array([30.0, 90, 400]))
    columns = {"karno": sample.x[row, 0], "age": sample.x[row, 1], "n": pieces.entry.clip(0)}
    split = sample_of(
        {"covariates": "karno,age", "entry": "n"}, t=pieces.time, e=1 * pieces.event, **columns
    )
    assert_allclose(split.model().coef, sample.model().coef)
