"""Clusters and weights, against R. S is the Surv() of each data set."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from kcorlib import InputError
from kcorlib.base.arrays import Z
from kcorlib.classical import curves, effects, loading, rates
from kcorlib.classical.loading import load_sample
from kcorlib.classical.logrank import compare_groups
from kcorlib.lifetimes import rsurvival
from kcorlib.lifetimes.rsurvival import dataset
from tests.classical.helpers import heart, sample_of

EYES = {"time": "futime", "event": "status", "covariates": "trt,age", "group": "trt"}
VETERANS = dataset("veteran").assign(w=lambda t: 1 + t.index % 4, s=lambda t: t.w / 3 + 0.25)
MODEL = {"time": "time", "event": "status", "covariates": "trt,karno", "group": "trt"}


def same_fit(sample, wanted):
    """`wanted` is c(coef(f), sqrt(diag(vcov(f))), f$wald.test)."""
    table = effects.coefficients(sample, sample.model())
    assert_allclose([*table.coef, *table.se, sample.model().wald().chisq], wanted, rtol=1e-7)


@pytest.fixture(scope="module")
def eyes():
    return load_sample(dataset("retinopathy"), EYES | {"cluster": "id", "id": "id"})


def test_two_eyes(eyes):
    # coxph(S ~ trt + age, retinopathy, cluster = id)
    same_fit(eyes, [-0.78214887073, 0.0040343376903, 0.14837009117, 0.006255914249, 27.825737622])
    # coxph(S ~ trt, retinopathy, cluster = id)$rscore
    tests = compare_groups(eyes.follow, eyes.group_codes)
    assert tests.chisq[0] == pytest.approx(26.341354295)
    assert tests.chisq[1:].isna().all()
    assert effects.model_tests(eyes.model()).chisq.notna().tolist() == [False, True, False]
    assert effects.coefficients(eyes, eyes.model()).profile_low.isna().all()


def test_differences_between_groups_allow_for_clusters_that_span_them(eyes):
    # u <- rowsum(residuals(survfit(S ~ trt), times = 60, type = "auc") * (2 * trt - 1), id);
    # sqrt(sum(u^2)); and likewise for the log of the risk by 36
    means = curves.mean_and_median(eyes.groups, 60).loc[1]
    se = (means.mean_difference_high - means.mean_difference) / Z
    assert_allclose([means.mean_difference, se], [10.076909063, 1.9262070045])
    risk = rates.risks(eyes.groups, 36).loc[1]
    se = np.log(risk.relative_risk_high / risk.relative_risk) / Z
    assert_allclose([risk.relative_risk, se], [0.57908797331, 0.1318608696])
    # The sandwich, by id, of glm(status ~ trt + offset(log(futime)), poisson)
    table = rates.rates(eyes.groups)
    ends = [table.rate_high[0] / table.rate[0], table.rate_ratio_high[1] / table.rate_ratio[1]]
    assert_allclose(np.log(ends) / Z, [0.10606709873, 0.15384345358])


def test_repeated_events_make_people_the_clusters():
    # coxph(S ~ age + steroids + strata(sex), cgd, cluster = id)
    columns = {"entry": "tstart", "time": "tstop", "event": "status", "id": "id"}
    sample = load_sample(dataset("cgd"), columns | {"covariates": "age,steroids", "strata": "sex"})
    same_fit(sample, [-0.02639378068, 1.0168841949, 0.015854292226, 0.79905382764, 4.8149486263])
    assert "more than one event" in sample.warnings[0]
    assert not heart("age", id="id").model().robust


def test_the_awkward_recurrent_file(reference):
    # coxph(Surv(start, stop, event) ~ arm, cluster = id)
    columns = {"entry": "start", "time": "stop", "event": "event", "id": "id", "covariates": "arm"}
    sample = load_sample(reference / "awkward" / "survival" / "recurrent.csv", columns)
    same_fit(sample, [0.4534692442, 0.70664613007, 0.4118050844])
    assert "rests on 20 clusters" in sample.warnings[-1]


@pytest.mark.parametrize("scale", [1, 1000])
def test_sampling_weights(scale):
    # coxph(S ~ trt + karno, weights = s, robust = TRUE); the same with ~ trt, for $rscore
    params = MODEL | {"weight": "s", "weight_type": "sampling"}
    sample = load_sample(VETERANS.assign(s=VETERANS.s * scale), params)
    same_fit(sample, [0.10593226635, -0.035474824277, 0.19842879534, 0.0048423173722, 53.819347606])
    assert compare_groups(sample.follow, sample.group_codes).chisq[0] == pytest.approx(0.06973143)
    # summary(survfit(S ~ trt, weights = s, robust = TRUE), times = 100)
    table = curves.curve_table(sample.groups, [100])
    wanted = [0.49090707158, 0.34023096136, 0.064133776343, 0.06189342615]
    assert_allclose([*table.survival, *table.se], wanted)


def test_weights_and_clusters_together():
    # coxph(S ~ trt + age, retinopathy, cluster = id, weights = 1 + id %% 3 / 2)
    table = dataset("retinopathy").assign(w=lambda t: 1 + t.id % 3 / 2)
    sample = load_sample(table, EYES | {"cluster": "id", "weight": "w"})
    same_fit(sample, [-0.82843838473, 0.0054161531449, 0.1481686982, 0.0064645413513, 31.297751415])


def test_frequency_weights_are_repeated_rows():
    # coxph(S ~ trt + karno, veteran[rep(1:137, w), ])
    sample = load_sample(VETERANS, MODEL | {"weight": "w"})
    same_fit(
        sample, [0.081708168787, -0.036226079613, 0.11631861975, 0.0033491713045, 117.05041423]
    )
    # coxph(S ~ trt + karno, veteran, weights = w, ties = "breslow")
    sample = load_sample(VETERANS, MODEL | {"weight": "w", "ties": "breslow"})
    same_fit(sample, [0.081909072446, -0.035710601381, 0.11616904055, 0.003347847634, 113.82519798])


def test_frequencies_too_many_to_repeat_give_the_same_description(monkeypatch):
    repeated = load_sample(VETERANS, MODEL | {"weight": "w"})
    monkeypatch.setattr(loading, "MOST_REPEATED", 100)
    sample = load_sample(VETERANS, MODEL | {"weight": "w"})
    # coxph(S ~ trt + karno, veteran, weights = w)
    same_fit(
        sample, [0.085368466717, -0.035929786691, 0.11619625245, 0.0033488157627, 115.15117163]
    )
    assert "counts tied rows" in sample.warnings[-1]
    for describe in (
        lambda s: compare_groups(s.follow, s.group_codes),
        lambda s: curves.curve_table(s.groups),
        lambda s: curves.mean_and_median(s.groups),
        lambda s: rates.rates(s.groups).drop(columns="rows"),
        lambda s: rates.risks(s.groups, 90),
        lambda s: rates.life_tables(s.groups, 500),
    ):
        pd.testing.assert_frame_equal(describe(sample), describe(repeated), check_dtype=False)


def test_copies_of_a_person_with_one_event_are_independent_people():
    table = dataset("heart").assign(w=lambda t: 1 + t.id % 2)
    params = {"entry": "start", "time": "stop", "event": "event", "id": "id", "weight": "w"}
    sample = load_sample(table, params)
    assert (sample.people, sample.follow.robust) == (103 + 52, False)


def test_too_few_clusters_are_refused():
    with pytest.raises(InputError, match=r"more clusters than coefficients.*there are 2"):
        load_sample(VETERANS, MODEL | {"cluster": "prior"})


def test_separation_within_clusters_keeps_an_honest_interval():
    columns = {"t": np.arange(1, 13), "e": 1, "x": [0] * 6 + [1] * 6, "c": np.arange(12) // 2}
    alone, clustered = (
        sample_of({"covariates": "x"} | p, **columns) for p in ({}, {"cluster": "c"})
    )
    assert clustered.model().firth
    assert clustered.model().se[0] >= alone.model().se[0] * (1 - 1e-9)


def test_the_page_gives_no_test_that_assumes_independence_unmarked(cells, tmp_path):
    table = dataset("retinopathy").assign(w=lambda t: 1 + t.id % 3 / 2)
    more = {"cluster": "id", "weight": "w", "strata": "laser", "selection": "forward"}
    _, html = cells(table, str(tmp_path), **EYES | more)
    assert not re.search(r"\bnan\b", html)
    for words in ("robust log-rank test", "No selection was run", "only a guide", "is left out"):
        assert words in html
    assert "Wilcoxon" not in html
    cox = pd.read_csv(tmp_path / "tables" / "cox.csv")
    assert set(cox.variance) == {"robust"}
    for name in ("model_tests", "term_tests", "rank_tests"):
        tests = pd.read_csv(tmp_path / "tables" / f"{name}.csv")
        assert tests.note[tests.p.isna()].str.contains("assumes independent").all()


@pytest.mark.parametrize("late", [False, True])
def test_a_large_curves_variance_from_a_grid_is_near_the_exact_one(monkeypatch, late):
    rng = np.random.default_rng(1)
    frailty = rng.gamma(1, size=1000).repeat(4)
    columns = {"t": rng.exponential(1 / frailty), "e": rng.integers(0, 5, 4000) > 0}
    columns |= {"c": np.arange(4000) // 4, "n": rng.uniform(-3, 1, 4000).clip(0)}
    table = pd.DataFrame(columns).query("t > n")
    groups = sample_of({"cluster": "c", "entry": "n" if late else None}, **table).groups

    def intervals():
        curve = curves.curve_table(groups, [0.2, 1, 5])[["se", "low", "high", "hazard_se"]]
        medians = curves.mean_and_median(groups)[["median_low", "median_high"]]
        return np.append(curve, medians)

    exact = intervals()
    monkeypatch.setattr(rsurvival, "ROBUST_CURVE_WORK", 0)
    assert_allclose(intervals(), exact, rtol=0.02)
