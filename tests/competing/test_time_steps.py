"""The step of the times, where a few of them are off it."""

import numpy as np
import pandas as pd
import pytest
import yaml

from kcorlib.competing import predict
from kcorlib.competing.loading import load_cohort
from tests.competing.simulations import weibull_people

COLUMNS = {"time": "time", "cause": "cause"}


def with_strays(people, rows, count, digits, seed=0):
    """`count` of the `rows`, moved back by a part of a step of 6."""
    rng = np.random.default_rng(seed)
    moved = people.copy()
    chosen = rng.choice(people.index[rows], count, replace=False)
    moved.loc[chosen, "time"] -= rng.uniform(1, 5, count).round(digits)
    return moved


@pytest.fixture(scope="module")
def visits():
    """Cause 1 is seen every six months, and cause 2 on its day."""
    people = weibull_people(np.random.default_rng(5), 700)
    months = 6 * people.time
    return people.assign(time=months.where(people.cause != 1, 6 * np.ceil(people.time)).round(3))


def test_one_unscheduled_visit(reference):
    params = COLUMNS | {"covariates": "era,x", "censoring_group": "era"}
    ratios = []
    for name in ("visits_regular.csv", "visits_one_unscheduled.csv"):
        cohort = load_cohort(reference / "awkward" / "71e5aee" / "survival" / name, params)
        assert cohort.sample.resolution == (6, 0)
        ratios.append(np.exp(predict.coefficients(cohort.fit("cause_specific"), "1").coef[0]))
    assert ratios == pytest.approx([1.09, 1.09], abs=0.01)
    (warning,) = cohort.warnings
    assert warning.startswith("Of the 206 events of cause '1', 205 lie on steps of 6.")


@pytest.mark.parametrize("digits", [0, 1, 3])
@pytest.mark.parametrize("count", [1, 2, 15])
def test_a_few_strays_leave_the_step(visits, count, digits):
    for seed in range(5):
        people = with_strays(visits, visits.cause == 1, count, digits, seed)
        assert load_cohort(people, COLUMNS).sample.resolution == (6, 0)


def test_with_many_strays_there_is_no_step_and_the_remedy_gives_it(visits):
    people = with_strays(visits, visits.cause == 1, (visits.cause == 1).sum() // 4, 3)
    cohort = load_cohort(people, COLUMNS)
    (warning,) = cohort.warnings
    assert "too few to take the step for them all" in warning
    told = load_cohort(people, COLUMNS | yaml.safe_load(warning.split("`")[1]))
    assert (told.sample.resolution, told.warnings) == ((6, 0), ())


@pytest.mark.parametrize("code", [0, 1, 3])
def test_one_stray_among_shared_steps_changes_nobody_elses_interval(visits, code):
    people = visits.assign(time=6 * np.ceil(visits.time / 6))
    people.loc[people.index[people.cause == 2][:5], "cause"] = 3
    stray = with_strays(people, people.cause == code, 1, 1)
    before, after = (load_cohort(table, COLUMNS).sample for table in (people, stray))
    assert after.resolution == before.resolution == (6, 6, 6)
    assert (np.abs(after.earliest - before.earliest) > 0.5).sum() <= 1


def test_a_stray_among_calendar_months(visits):
    people = visits.assign(time=(np.ceil(visits.time / 6) * 30.4375).round())
    people.loc[people.index[people.cause == 2][0], "time"] = 45
    assert load_cohort(people, COLUMNS).sample.resolution == pytest.approx([30.44, 30.44], rel=0.01)


def test_few_events_and_a_stray_are_given_no_invented_step():
    people = pd.DataFrame({"time": [4.7, 6, 6, 12, 12, 18, 24, 30], "cause": 1})
    assert load_cohort(people, COLUMNS).resolution == 0


@pytest.mark.parametrize("shape", [0.3, 1, 8])
def test_whole_numbers_are_given_no_coarser_step(shape):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        time = np.ceil(rng.choice([3, 20, 400]) * rng.weibull(shape, 300))
        cohort = load_cohort(pd.DataFrame({"time": time, "cause": 1}), COLUMNS)
        assert cohort.resolution in (0, 1)
        assert not any("lie on steps" in warning for warning in cohort.warnings)


@pytest.mark.parametrize(("mean_visits", "steps"), [(0.4, {0, 6}), (0.8, {6}), (2, {6})])
def test_a_stray_among_forty_events_at_the_first_few_visits(mean_visits, steps):
    for seed in range(5):
        time = 6 * np.ceil(np.random.default_rng(seed).exponential(mean_visits, 40))
        people = pd.DataFrame({"time": time, "cause": 1})
        people = with_strays(people, people.cause == 1, 1, 1, seed)
        assert load_cohort(people, COLUMNS).resolution in steps


@pytest.mark.parametrize("early", [0.7, 1.3, 1.5])
def test_forty_visits_that_are_early_alike_are_given_no_invented_step(visits, early):
    people = visits.copy()
    people.loc[people.index[people.cause == 1][:40], "time"] -= early
    cohort = load_cohort(people, COLUMNS)
    assert cohort.sample.resolution == (0, 0)
    assert '`resolution: {"1": 6.0}`' in cohort.warnings[0]
