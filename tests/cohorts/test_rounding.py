"""The rule for rounding counts, and the intervals that allow for it."""

from operator import itemgetter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kcorlib import InputError, load_study
from kcorlib.base.rounding import by_running_total, rounding_variance, with_rounding_noise
from kcorlib.cohorts.gaps import incomplete_tail
from kcorlib.cohorts.rounded_cells import round_cells
from kcorlib.methods import quantile
from kcorlib.trust.weekly import weekly_ratio
from tests.helpers import QUICK, STEADY, count_table, steady_counts, survivors
from tests.validation.rounded import disclosure_trial, sparse_trials, trials


def cohort(size, covid, other, censored):
    covid, other, censored = np.array([covid, other, censored])
    at_risk = survivors(size, covid + other + censored)
    columns = {"at_risk": at_risk, "deaths": covid + other, "covid_deaths": covid}
    return pd.DataFrame({"dose": "0", "week": range(len(covid))} | columns)


def test_a_case_on_paper():
    table = cohort(104, covid=[3, 7, 0, 0], other=[0, 0, 20, 0], censored=[0, 10, 0, 0])
    rounded = round_cells(table.assign(dosed_since=[0, 9, 14, 15]), ["dose"], "week", 10)
    # The marked deaths' total is 3 and then 10, so their one step is in either week.
    first = rounded.covid_deaths[0]
    expected = cohort(100, [first, 10 - first, 0, 0], [0, 0, 20, 0], [0, 10, 0, 0])
    pd.testing.assert_frame_equal(rounded, expected.assign(dosed_since=[0, 0, 10, 20]))


WEEKS = st.lists(st.tuples(*[st.integers(0, 12)] * 3), min_size=1, max_size=20)


@given(WEEKS, st.integers(0, 80), st.integers(2, 15), st.booleans())
def test_the_three_rules_hold_and_rounding_again_changes_nothing(weeks, spare, step, fixed):
    exact = cohort(int(np.sum(weeks)) + spare, *np.transpose(weeks))
    exact["dosed_since"] = exact.at_risk // 3
    rounded = round_cells(exact, ["dose"], "week", step, fixed=fixed)
    counts = rounded[["at_risk", "deaths", "covid_deaths", "dosed_since"]]
    assert ((counts % step == 0) & (counts >= 0)).all(axis=None)
    assert ((rounded.at_risk >= rounded.deaths) & (rounded.deaths >= rounded.covid_deaths)).all()
    again = round_cells(rounded, ["dose"], "week", step, fixed=fixed)
    pd.testing.assert_frame_equal(again, rounded)
    assert rounded.empty == (exact.at_risk[0] < step)
    exact = exact[: len(rounded)]
    assert not counts[exact.at_risk < step].any(axis=None)
    if not fixed:
        assert ((rounded.at_risk - exact.at_risk).abs() <= step / 2).all()
    if spare >= 5 * step:  # otherwise the last people may run out
        assert (rounded.covid_deaths - exact.covid_deaths).cumsum().abs().max() < step


def test_a_cohort_s_first_few_deaths_are_not_lost():
    one = cohort(1000, covid=[1, 0, 1], other=[0, 3, 0], censored=[0, 0, 0])
    many = pd.concat(one.assign(region=i, sex=None) for i in range(2000))
    weekly = round_cells(many, ["region", "sex", "dose"], "week", 10).groupby("week")
    assert list(weekly.deaths.mean()) == pytest.approx([1, 3, 1], abs=0.3)
    assert list(weekly.covid_deaths.mean()) == pytest.approx([1, 0, 1], abs=0.2)


def test_the_starts_follow_from_the_exact_counts_and_from_nothing_else():
    table = count_table({"a": 1e-4, "b": 1e-4}, enrolled=9000)

    def deaths(rows):
        return round_cells(rows, ["stratum", "dose"], "week", 10).deaths

    loner = table[:160].assign(stratum="A", at_risk=1, deaths=0)
    assert deaths(pd.concat([loner, table]).sample(frac=1, random_state=1)).equals(deaths(table))
    one_more = table.assign(at_risk=table.at_risk + (table.stratum == "b"))
    assert not deaths(one_more)[:320].equals(deaths(table)[:320])


def test_the_noise_that_replicates_get_is_a_little_more_than_that_of_rounding():
    rng = np.random.default_rng(1)
    exact = rng.poisson(20, (20_000, 12))
    real = (by_running_total(exact, 10, rng) - exact)[:, 4:8].sum(axis=1)
    drawn = (with_rounding_noise(exact, rounding_variance(10), rng) - exact)[:, 4:8].sum(axis=1)
    assert real.var() == pytest.approx(100 / 6, rel=0.05)
    assert 1 < drawn.var() / real.var() < 1.3
    assert abs(drawn.mean()) < 0.1


def widths(table, step):
    study = load_study(table, STEADY | {"round_counts": step, "methods": "none", "replicates": 999})
    results = study.results(study.stratum())
    early, cox = results.readings.iloc[0], results.classical.set_index("period").loc["anchor"]
    return np.log(early.high / early.low) / 3.92, cox.se


def test_intervals_widen_by_the_variance_of_rounding():
    # These counts are multiples of 25 already, so only the intervals change.
    table = steady_counts([(1940, dose, 10**6, 25) for dose in (0, 1)])
    exact, rounded = widths(table, None), widths(table, 25)
    assert exact == pytest.approx([np.sqrt(2 / 100)] * 2, rel=0.1)
    assert rounded == pytest.approx([np.sqrt(2 * (100 + 625 / 6) / 100**2)] * 2, rel=0.12)


def test_more_deaths_are_needed_for_a_finding():
    table = steady_counts([(1940, dose, 10**6, 10) for dose in (0, 1)])
    params = STEADY | {"methods": "none", "replicates": 39}
    exact, rounded = (
        load_study(table, params | {"round_counts": step}).table("findings").iloc[-1]
        for step in (None, 10)
    )
    assert (exact.finding, rounded.finding) == ("no_change_seen", "too_few_deaths")
    # 40² / (40 + 100/6) is 28 exact deaths' worth, and 50 are worth 37.
    assert rounded.note.endswith(
        "40 deaths, after rounding, in the early baseline, and 50 are needed"
    )


def test_the_quantile_fit_says_when_lumps_bias_it():
    table = count_table({"few": 2e-4, "some": 1e-3, "many": 5e-3})
    fits = load_study(table, QUICK | {"round_counts": 10, "methods": "quantile"}).table("fits")
    notes = fits.groupby("stratum").note.first()
    assert list(notes[["few", "some", "many"]]) == [quantile.TOO_LUMPY, quantile.LUMPY, ""]


def test_intervals_hold_the_method_s_own_value():
    table = trials(seed=7, datasets=12, methods="gamma", steps=[10])
    assert table.groupby("figure").holds.count().min() > 50
    assert table.groupby("figure").holds.mean().min() >= 0.87


@pytest.mark.parametrize("step", [1, 2.5, "ten"])
def test_the_step_is_a_whole_number_from_2(step):
    with pytest.raises(InputError, match="round_counts"):
        load_study(None, {"round_counts": step})


def test_a_weekly_band_holds_the_true_ratio_despite_the_lumps():
    study = load_study(count_table({str(n): 1e-4 for n in range(20)}), QUICK | {"round_counts": 20})
    bands = [weekly_ratio(s, ("1", "0"), itemgetter("deaths"), 160) for s in study.strata]
    _, low, high = np.hstack(bands)
    assert np.isfinite(low).mean() > 0.2
    assert np.mean(((low < 1) & (high > 1))[np.isfinite(low)]) >= 0.93


def test_no_number_is_given_where_rounding_swamps_it():
    table = count_table({"sparse": 1e-5, "thin": 4e-5, "dense": 1e-3})
    study = load_study(table, QUICK | {"round_counts": 10, "methods": "none", "replicates": 39})
    rates = study.table("rate_ratios").pivot(index="stratum", columns="period", values="ratio")
    given = rates.loc[["sparse", "thin", "dense"], ["report", "anchor_weeks"]].notna()
    # They expect 25, 100 and 2,500 deaths up to the report week, and 2, 8 and 200 in the anchor.
    assert given.to_numpy().tolist() == [[False, False], [True, False], [True, True]]
    risks = study.table("risks").set_index("stratum")
    assert risks.risk.isna().to_dict() == {"dense": False, "sparse": True, "thin": False}
    assert risks.note["sparse"].startswith("too few deaths for rounded counts")


def test_sparse_bands_pool_without_bias_and_their_intervals_hold():
    table = sparse_trials(seed=5, datasets=8, replicates=0, weekly=[0.25])
    risks = table.query("figure == 'risk' and stratum == 'standardized' and step == 10")
    assert risks.over_exact.mean() == pytest.approx(1, abs=0.15)
    assert sparse_trials(seed=5, datasets=2, replicates=79, weekly=[3]).holds.mean() >= 0.9


def test_one_table_gives_back_no_week_s_deaths():
    rng = np.random.default_rng(1)
    learned = pd.DataFrame(disclosure_trial(rng, 0.25, 10, 1, False) for _ in range(20))
    assert list(learned.mean()) == pytest.approx([0.1, 0, 0], abs=0.03)


def test_lumps_are_not_taken_for_missing_deaths():
    rng, at_risk = np.random.default_rng(0), np.full(160, 10**5)
    weekly = by_running_total(rng.poisson(0.25, (40, 12, 160)), 25, rng).sum(axis=1)
    assert any(incomplete_tail(deaths, at_risk) for deaths in weekly)
    assert not any(incomplete_tail(deaths, at_risk, 12 * 25 * 0.25 * 13) for deaths in weekly)
