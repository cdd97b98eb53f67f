"""Late entry, units of any size, and the reasons for a blank."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from kcorlib.base.arrays import Z
from kcorlib.base.errors import RunError
from kcorlib.classical import curves, effects, extensions
from kcorlib.classical.diagnostics import cumulative_paths, diagnose
from kcorlib.classical.loading import load_sample
from kcorlib.classical.logrank import compare_groups
from kcorlib.classical.purposeful import purposeful
from kcorlib.classical.selection import best_subsets
from kcorlib.lifetimes import rsurvival
from kcorlib.show.classical.models import coefficient_table
from tests.classical.helpers import heart, sample_of, simulated, veteran

GAP = {"entry": "entry", "time": "exit", "event": "died", "group": "arm"}


@pytest.fixture
def load(reference):
    return lambda name, params: load_sample(reference / "awkward" / "survival" / name, params)


def test_an_early_gap_warns_and_start_mends_it(load):
    sample = load("early_gap.csv", GAP)
    (warning,) = sample.warnings
    assert "for arm=A is nearly empty" in warning
    assert "--start 2," in warning
    notes = compare_groups(sample.follow, sample.group_codes).set_index("test").note
    assert notes[notes != ""].to_dict() == {
        "Peto–Peto": "its weight, the pooled curve, is 0 before the groups are at risk together"
    }
    # summary(survfit(Surv(entry, exit, died) ~ arm, start.time = 2), rmean = 12)$table
    later = load("early_gap.csv", GAP | {"start": 2})
    table = curves.mean_and_median(later.groups, 12)
    assert (later.warnings, table["median"][0]) == ((), 9)
    assert_allclose([*table["mean"], *table.mean_se], [9, 9.333333333, 1.118033989, 1.557538419])


def test_late_entry_into_a_full_risk_set_is_no_cause_for_a_warning():
    assert heart("age", id="id").warnings == ()


def test_the_start_that_is_offered_ends_the_warning():
    rng = np.random.default_rng(3)
    entry = rng.normal(65, 8, 600)
    columns = {"n": entry, "t": entry + rng.exponential(3, 600), "e": rng.integers(0, 2, 600)}
    (warning,) = sample_of({"entry": "n"}, **columns).warnings
    start = warning.split("--start ")[1].split(",")[0]
    assert float(start) < 55
    assert sample_of({"entry": "n", "start": start}, **columns).warnings == ()


def test_assets(load):
    # f <- coxph(Surv(t, e) ~ I(assets / 1e6) + listed); cox.zph(f, "rank"); exp(coef(f))
    sample = load("assets.csv", {"time": "t", "event": "e", "covariates": "assets,listed"})
    tests = diagnose(sample, sample.model()).proportional_hazards
    assert_allclose(tests.chisq, [2.111538572, 0.39957659313, 2.2093510801])
    table = effects.coefficients(sample, sample.model())
    assert_allclose(table.hazard_ratio, [1.0046128501**10, 0.93535402181])
    assert "per 10,000,000" in repr(coefficient_table(sample, sample.model(), table))


def every_statistic(scale, **params):
    columns = simulated(120, 7)
    columns |= {"a": 3 * columns["a"] * scale, "c": np.arange(120) // 2}
    sample = sample_of({"covariates": "a,b", "interactions": "a:b"} | params, **columns)
    cox = sample.model()
    found, ratios = diagnose(sample, cox), effects.coefficients(sample, cox)
    values = [
        ratios.p,
        ratios.coef / ratios.se,
        effects.model_tests(cox).chisq,
        effects.term_tests(sample).wald_chisq,
        effects.contrasts(sample, cox).p,
        found.proportional_hazards.chisq,
        found.displacement,
        [effect.test.chisq for effect in extensions.time_effects(sample, ["a"])],
        sample.firth().coef / sample.firth().se,
    ]
    if scale != 1 or params:
        assert 0.5 < ratios.hazard_ratio[0] < 2
    if not params:
        values += [ratios.profile_p, cumulative_paths(sample, cox, found).supremum]
        values += [best_subsets(sample).c_score, [step.chisq for step in purposeful(sample).steps]]
    return np.concatenate(values)


@pytest.mark.parametrize("params", [{}, {"cluster": "c"}], ids=["model", "robust"])
def test_no_fit_or_test_depends_on_the_units(params):
    wanted = every_statistic(1, **params)
    for scale in (1e-9, 1e9):
        assert_allclose(every_statistic(scale, **params), wanted, rtol=1e-5)


def test_times_in_a_huge_unit_are_not_tied():
    assert len(set(sample_of(t=np.arange(1, 6) * 1e-9, e=1).follow.time)) == 5


@pytest.mark.parametrize(
    ("columns", "note"),
    [
        ({"n": [0, 0, 5, 5], "t": [1, 2, 6, 7], "e": [1, 0, 1, 0]}, "never at risk together"),
        ({"n": 0, "t": [3, 3, 3, 3], "e": 1}, "everyone has the event"),
    ],
)
def test_a_blank_rank_test_gives_the_cause_that_applied(columns, note):
    sample = sample_of({"entry": "n", "group": "g"}, g=list("aabb"), **columns)
    assert compare_groups(sample.follow, sample.group_codes).note.str.contains(note).all()


def test_a_blank_test_of_proportional_hazards_gives_the_cause_that_applied(monkeypatch):
    sample = sample_of({"covariates": "x"}, t=3, e=[1, 1, 0, 1, 0, 0], x=[0, 1, 0, 1, 2, 1])
    assert "same time" in diagnose(sample, sample.model()).proportional_hazards.note.iloc[0]

    def broken(*_, **__):
        raise RuntimeError("out of order")

    sample = veteran("karno")
    monkeypatch.setattr(rsurvival.regression, "cox_zph", broken)
    assert "out of order" in diagnose(sample, sample.model()).proportional_hazards.note.iloc[0]
    monkeypatch.setattr(rsurvival.regression, "coxph_fit_raw", broken)
    with pytest.raises(RunError, match="out of order"):
        veteran("age").model()


def test_the_difference_in_restricted_means():
    # From summary(survfit(Surv(time, status) ~ trt, veteran), rmean = 365)$table
    gap, se = 112.40413319 - 118.97154158, np.hypot(13.020378321, 14.874766207)
    table = curves.mean_and_median(veteran(group="trt").groups, 365)
    found = table.loc[1, ["mean_difference", "mean_difference_low", "mean_difference_high"]]
    assert_allclose(found.astype(float), [gap, gap - Z * se, gap + Z * se])
    assert pd.isna(table.mean_difference[0])


def test_median_follow_up_is_by_person():
    # survfit(Surv(futime, 1 - status) ~ trt, retinopathy)
    columns = {"time": "futime", "event": "status", "group": "trt"}
    groups = load_sample(rsurvival.dataset("retinopathy"), columns).groups
    assert_allclose(curves.mean_and_median(groups).median_follow_up, [51.1, 50.63])
    # survfit(Surv(stop, 1 - event) ~ 1, heart[!duplicated(heart$id, fromLast = TRUE), ])
    assert curves.median_follow_up(heart(id="id").follow) == 916
