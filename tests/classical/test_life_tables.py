"""Life tables, against algebra, R and known means."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from kcorlib.classical import rates
from kcorlib.classical.loading import load_sample
from kcorlib.show.classical import description
from tests.classical.helpers import sample_of, veteran
from tests.classical.test_description import DAYS


def test_deaths_in_the_middle_of_their_intervals_give_the_notes_formulas():
    # Of 40, 4 die at 0.5 and 9 at 3, and the rest live 10 beyond 5.
    follow = sample_of(t=np.repeat([0.5, 3, 15], [4, 9, 27]), e=1).follow
    table = rates.life_table(follow, [0, 1, 5])
    assert_allclose(table.q, [0.1, 0.25, 1])
    assert_allclose(table.q[:2], rates.probability(table.rate[:2], [1, 4]))
    assert_allclose(table.l, [100_000, 90_000, 67_500])
    assert_allclose(table.L, [95_000, 315_000, 675_000])
    assert_allclose(table.e, [10.85, 11, 10])


def test_the_ten_patients_of_the_notes():
    tables = rates.life_tables(sample_of(t=DAYS, e=1).groups)
    assert_allclose(tables.query("start == 0").e, 30.8)


@settings(max_examples=15)
@given(st.lists(st.integers(1, 3000), min_size=1, max_size=40), st.sampled_from([None, 70, 1000]))
def test_with_nobody_censored_life_expectancy_is_the_mean(days, step):
    tables = rates.life_tables(sample_of(t=days, e=1).groups, step)
    assert_allclose(tables.query("start == 0").e, np.mean(days))


def test_early_deaths(reference):
    path = reference / "awkward" / "71e5aee" / "survival" / "early_deaths.csv"
    tables = rates.life_tables(load_sample(path, {"time": "days", "event": "died"}).groups)
    assert_allclose(tables.query("start == 0").e, 409.288)  # mean(days)
    assert tables.query("table == 'abridged'").l.iloc[1] == pytest.approx(100_000 * 118 / 500)


def test_censored_people_count_for_the_time_that_they_were_seen():
    table = rates.life_table(veteran().follow, [0, 100, 200])
    # fit <- survfit(Surv(time, status) ~ 1, veteran); summary(fit, times = c(99.5, 199.5))$surv
    assert_allclose(table.l[1:], [42573.5146, 21385.7129])
    # survival:::survmean(fit, rmean = 200)
    assert table.L[:2].sum() == pytest.approx(9284898.911)


def test_life_expectancy_recovers_a_known_mean_under_delayed_entry():
    rng = np.random.default_rng(2)
    age, entry = 80 * rng.weibull(5, 60_000), np.maximum(rng.uniform(-15, 95, 60_000), 0)
    age, entry = age[age > entry], entry[age > entry]
    sample = sample_of(
        {"entry": "n"}, t=np.minimum(age, entry + 15), e=1 * (age < entry + 15), n=entry
    )
    tables = rates.life_tables(sample.groups).query("start == 0").set_index("table")
    assert list(tables.end) == [1, 5]
    assert_allclose(tables.e, 80 * 0.9181687, atol=0.4)  # Γ(1.2)


@pytest.mark.parametrize("entry", [94, 94.3])
def test_a_table_begins_where_people_enter(entry):
    rng = np.random.default_rng(3)
    sample = sample_of({"entry": "n"}, n=entry, t=entry + rng.exponential(4, 4000), e=1)
    first_rows = rates.life_tables(sample.groups).drop_duplicates("table")
    assert list(first_rows.start) == [entry, entry]
    assert_allclose(first_rows.e, np.mean(sample.follow.time) - entry)


def test_a_life_table_leaves_out_what_it_cannot_know():
    none_in_the_last = sample_of(t=[0.5, 3], e=[1, 0]).follow
    assert rates.life_table(none_in_the_last, [0, 1]).e.isna().all()
    gap = sample_of({"entry": "n"}, n=[0, 0, 2], t=[0.5, 1, 3], e=[1, 0, 1]).follow
    assert rates.life_table(gap, [0, 1, 2]).e.isna().all()
    assert_allclose(rates.life_table(sample_of(t=[0.25], e=1).follow, [0, 1]).e, [0.25, np.nan])


def test_a_life_expectancy_from_one_early_death_says_so():
    sample = sample_of({"entry": "n"}, n=[0, *[1.1] * 12], t=[1.05, *range(4, 16)], e=1)
    shown = description.life_table(sample, rates.life_tables(sample.groups, 1))
    assert "falls to 0 at its first event" in shown.parts[-1].frame.Note.iloc[0]
