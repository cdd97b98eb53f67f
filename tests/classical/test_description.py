"""Curves, rank tests, and rates, against algebra and R."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import survdiff

from kcorlib.base.arrays import Z
from kcorlib.classical import curves, rates
from kcorlib.classical.logrank import compare_groups, rank_tests
from kcorlib.lifetimes import rsurvival
from tests.classical.helpers import heart, sample_of, simulated, veteran

DAYS = [2, 72, 51, 60, 33, 27, 14, 24, 4, 21]


def chisq(sample):
    return rank_tests(sample.follow, sample.group_codes).set_index("test").chisq


def test_ten_complete_times_give_binomial_estimates():
    sample = sample_of(t=DAYS, e=1)
    curve, share = curves.survival_curve(sample.follow), np.arange(9, -1, -1) / 10
    assert_allclose(curve.survival, share, atol=1e-15)
    assert_allclose(curve.se[:-1], np.sqrt(share * (1 - share) / 10)[:-1])
    assert (curve.survival_na > curve.survival).all()
    assert curves.mean_and_median(sample.groups)["mean"][0] == pytest.approx(np.mean(DAYS))


def test_ten_censored_times_match_the_notes():
    sample = sample_of(t=DAYS, e=[1, 1, 0, 1, 0, 1, 1, 1, 1, 0])
    curve = curves.survival_curve(sample.follow).query("events > 0")
    assert list(curve.at_risk) == [10, 9, 8, 6, 5, 2, 1]
    assert list(curve.survival.round(4)) == [0.9, 0.8, 0.7, 0.5833, 0.4667, 0.2333, 0]
    assert list(curve.se.round(4))[:-1] == [0.0949, 0.1265, 0.1449, 0.1610, 0.1658, 0.1846]
    assert curve.survival_na_low.iloc[0] == pytest.approx(np.exp(-0.1 - Z * 0.1))
    # The median is 27, between t = 24 and t = 60.
    wanted = (60 - 24) / (7 / 12 - 7 / 30) * 0.1657753946805
    assert curves.mean_and_median(sample.groups).median_se[0] == pytest.approx(wanted)


def test_the_median_se_holds_in_a_large_sample():
    # For n unit exponentials it is 1 / (2 f(median) √n) = 1 / √n.
    sample = sample_of(t=np.random.default_rng(1).exponential(size=10_000), e=1)
    assert curves.mean_and_median(sample.groups).median_se[0] == pytest.approx(0.01, rel=0.08)


def test_restricted_mean_and_median_by_group():
    # summary(survfit(Surv(time, status) ~ trt, veteran, conf.type = "log-log"), rmean = 365)$table
    table = curves.mean_and_median(veteran(group="trt").groups, 365)
    wanted = [
        [118.97154158, 13.020378321, 103, 54, 126],
        [112.40413319, 14.874766207, 52.5, 43, 90],
    ]
    assert_allclose(table[["mean", "mean_se", "median", "median_low", "median_high"]], wanted)


def test_delayed_entry():
    # summary(survfit(Surv(start, stop, event) ~ 1, heart), times = c(100, 1000), rmean = 1000)
    table = curves.curve_table(heart().groups, [100, 1000])
    wanted = [[50, 0.494008259840, 0.049946257316], [9, 0.205081358438, 0.049389546092]]
    assert_allclose(table[["at_risk", "survival", "se"]], wanted)
    assert curves.mean_and_median(heart().groups, 1000)["mean"][0] == pytest.approx(360.275071275)


def test_nothing_is_said_past_the_end_of_follow_up():
    sample = sample_of(t=[1, 2, 3, 4], e=[1, 0, 0, 0])
    assert_allclose(curves.curve_table(sample.groups, [0.5, 4, 5]).survival, [1, 0.75, np.nan])
    assert curves.mean_and_median(sample.groups, 5)[["mean", "median"]].isna().all(axis=None)


@pytest.mark.parametrize(("name", "code"), [("Wilcoxon", "gb"), ("Tarone–Ware", "tw")])
def test_weighted_tests_match_statsmodels(name, code):
    sample = veteran(group="celltype")
    wanted = survdiff(sample.follow.time, sample.follow.event, sample.group_codes, code)[0]
    assert chisq(sample)[name] == pytest.approx(wanted)


def test_peto_prentice_on_paper():
    # Events at 1 (a), 2 (b), 3 (a), with 4, 3, 2 at risk: weights 4/5, 3/5, 2/5.
    sample = sample_of({"group": "g"}, t=[1, 2, 3, 4], e=[1, 1, 1, 0], g=list("abab"))
    weight = np.array([4, 3, 2]) / 5
    excess, variance = [1 / 2, -1 / 3, 1 / 2], [1 / 4, 2 / 9, 1 / 4]
    wanted = (weight @ excess) ** 2 / (weight**2 @ variance)
    assert chisq(sample)["Peto–Prentice"] == pytest.approx(wanted)


def test_rank_tests_within_strata_and_with_entry():
    # survdiff(Surv(time, status) ~ celltype + strata(trt), veteran), and with rho = 1
    sample = veteran(group="celltype", strata="trt")
    tests = compare_groups(sample.follow, sample.group_codes).query("stratified").set_index("test")
    assert_allclose(tests.chisq[["Log-rank", "Peto–Peto"]], [22.782119935, 18.905128498])
    # coxph(Surv(start, stop, event) ~ transplant, heart, ties = "exact")$score
    assert chisq(heart(group="transplant"))["Log-rank"] == pytest.approx(0.17508583967)


def test_groups_that_are_never_at_risk_together_are_not_tested():
    assert chisq(veteran(group="trt", strata="trt")).isna().all()


def test_relative_risk_5_and_odds_ratio_5_2():
    cells = [6, 594, 20, 380]
    columns = {"e": [1, 0, 1, 0], "t": [0.5, 1, 0.5, 1], "exposed": [0, 0, 1, 1]}
    sample = sample_of({"group": "exposed"}, **{k: np.repeat(v, cells) for k, v in columns.items()})
    row = rates.risks(sample.groups, 1).iloc[1]
    assert (row.relative_risk, round(row.odds_ratio, 1)) == (pytest.approx(5), 5.2)
    katz, woolf = np.sqrt(1 / 20 - 1 / 400 + 1 / 6 - 1 / 600), np.sqrt(sum(1 / n for n in cells))
    assert row.relative_risk_high == pytest.approx(5 * np.exp(Z * katz))
    assert row.odds_ratio_low == pytest.approx(20 * 594 / (380 * 6) * np.exp(-Z * woolf))


def test_rates():
    # poisson.test(64, with(veteran, sum(time[trt == 1])))$conf.int
    table = rates.rates(veteran(group="trt").groups)
    assert_allclose(
        table.loc[0, ["rate_low", "rate_high"]].tolist(), [0.0062036247384, 0.0102865413731]
    )
    assert table.rate_ratio[1] == pytest.approx(7945 / 8718)


def test_row_order_never_matters():
    table = pd.DataFrame(simulated(200, 3)).round(1).assign(g=np.arange(200) % 3)
    a, b = (sample_of({"group": "g"}, **t) for t in (table, table.sample(frac=1, random_state=1)))
    assert_allclose(chisq(a), chisq(b))
    pd.testing.assert_frame_equal(rates.life_tables(a.groups), rates.life_tables(b.groups))


def test_aalen_johansen_weights_are_frequencies():
    time, cause, count = np.array([[1, 2, 2, 3, 4], [1, 2, 0, 1, 0], [3, 5, 2, 4, 6]])
    single = rsurvival.aalen_johansen(
        time.repeat(count), cause.repeat(count), cluster=np.arange(count.sum())
    )
    pd.testing.assert_frame_equal(rsurvival.aalen_johansen(time, cause, weight=count), single)
