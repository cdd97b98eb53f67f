"""Both reports read a table alike: dates, outcomes, time 0, weights and `start`."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from kcorlib import InputError
from kcorlib.classical.curves import curve_table
from kcorlib.classical.loading import load_sample
from kcorlib.competing.loading import load_cohort

ENTERED = pd.to_datetime(["2020-01-15", "2020-02-03", "2020-03-20", "2020-04-01"])
DAYS = np.array([366, 30, 0, 731])
DATES = {"n": ENTERED, "t": ENTERED + pd.to_timedelta(DAYS, "D")}


@pytest.fixture(params=["survival", "competing"])
def load(request, tmp_path):
    """The follow-up and the warnings that one of the reports takes from a file."""

    def from_file(params=None, date_format=None, **columns):
        path, params = tmp_path / "people.csv", {"time": "t"} | (params or {})
        table = pd.DataFrame({"t": [5, 3, 8, 1], "e": [1, 0, 1, 1]} | columns)
        table.to_csv(path, index=False, date_format=date_format)
        if request.param == "survival":
            sample = load_sample(path, params | {"event": "e"})
            return sample.follow, " ".join(sample.warnings)
        cohort = load_cohort(path, params | {"cause": "e"})
        return cohort.sample.follow, " ".join(cohort.warnings)

    return from_file


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d-%b-%Y", "%Y%m%d", "%F 9:30"]
)
def test_dates_give_the_time_since_entry(load, form):
    assert list(load({"entry": "n"}, form, **DATES)[0].time) == list(DAYS)


@pytest.mark.parametrize(("unit", "days"), [("weeks", 7), ("Month", 30.4375), ("years", 365.25)])
def test_the_unit_of_dates(load, unit, days):
    assert_allclose(load({"entry": "n", "time_unit": unit}, **DATES)[0].time, DAYS / days)


def test_an_origin_makes_entry_delayed(load):
    follow, warnings = load({"entry": "n", "origin": "born"}, born="2020-01-01", **DATES)
    assert (list(follow.start), list(follow.time)) == ([14, 33, 91], [380, 63, 822])
    assert "no time at risk: 1. Events among them: 1" in warnings


def test_a_persons_rows_run_from_their_first_date():
    days = [date(2021, 1, 1), date(2021, 1, 11), date(2021, 3, 1), date(2021, 3, 6)]
    table = pd.DataFrame({"n": days[:3], "t": pd.to_datetime(days[1:]), "e": [0, 1, 1]}, [7, 8, 9])
    sample = load_sample(
        table.assign(id=list("aab")), {"time": "t", "entry": "n", "event": "e", "id": "id"}
    )
    assert (list(sample.follow.start), list(sample.follow.time)) == ([0, 10, 0], [10, 59, 5])
    assert (list(sample.table.index), sample.params.time_unit) == ([7, 8, 9], "days")


@pytest.mark.parametrize(
    ("params", "columns", "message"),
    [
        ({"time_unit": "hours"}, {}, "'hours' is no unit"),
        ({}, {"n": 0}, "column 'n': it does not hold dates"),
        ({}, {"n": "2021-01-01"}, "row 3 .*before that in 'n'"),
        ({}, {"n": ["2020-01-01"] * 3 + ["2020-02-30"]}, "row 5, column 'n': this is not a date"),
        ({}, {"n": "01/02/2019"}, "date_order"),
        ({}, {"n": "2019-05"}, "a month or a week"),
    ],
)
def test_dates_that_are_refused(load, params, columns, message):
    with pytest.raises(InputError, match=message):
        load({"entry": "n"} | params, **DATES | columns)


def test_date_order_settles_it(load):
    times = [
        load({"entry": "n", "date_order": order}, **DATES | {"n": "01/02/2019"})[0].time[0]
        for order in ("mdy", "dmy")
    ]
    assert times[0] - times[1] == 30


@pytest.mark.parametrize(
    ("labels", "params"),
    [
        (["TRUE", "FALSE", "True", "true"], {}),
        (["t", "f", "t", "t"], {}),
        (["FALSE", "TRUE", "FALSE", "FALSE"], {"event_value": "false"}),
        (["FALSE", "TRUE", "FALSE", "FALSE"], {"censored": 1}),
        ([0, 1, 0, 0], {"censored": 1}),
        ([2, 1, 2, 2], {"event_value": 2}),
        (["dead", "alive, well", "dead", "dead"], {"censored": "alive, well"}),
        (["dead", "lost", "dead", "dead"], {"censored": ["lost"], "event_value": "dead"}),
    ],
)
def test_codings_of_the_outcome(load, labels, params):
    assert list(load(params, e=labels)[0].event) == [True, False, True, True]


def test_several_marks_of_censoring(load):
    follow, _ = load({"censored": "alive, lost"}, e=["dead", "lost", "alive", "dead"])
    assert list(follow.event) == [True, False, False, True]


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"censored": "Alive"}, "no row has 'Alive'"),
        ({"censored": "alive", "event_value": "dead"}, "row 3: this is neither"),
        ({"censored": "dead", "event_value": "dead"}, "both"),
    ],
)
def test_codings_that_are_refused(load, params, message):
    with pytest.raises(InputError, match=message):
        load(params, e=["dead", "lost", "alive", "dead"])


def test_the_awkward_logical_file(reference):
    path = reference / "awkward" / "survival" / "logical.csv"
    sample = load_sample(path, {"time": "t", "event": "dead"})
    assert list(sample.follow.event) == list(pd.read_csv(path).dead)


@pytest.mark.parametrize("params", [{}, {"entry": "n"}])
def test_an_event_at_time_0_is_kept(load, params):
    follow, warnings = load(params, t=[0, 3, 8, 1], n=[0, 0, 0, 0.5])
    assert (len(follow), follow.at_risk([0])[0]) == (4, 3 if params else 4)
    assert "left out" not in warnings


def test_the_curve_at_time_0():
    table = pd.DataFrame({"t": [0, 1, 2, 3], "e": 1, "n": 0})
    sample = load_sample(table, {"time": "t", "event": "e", "entry": "n"})
    assert curve_table(sample.groups, [0]).loc[0, ["at_risk", "survival"]].tolist() == [4, 0.75]


def test_start_and_weights_of_0_leave_out_the_same_rows(load):
    follow, warnings = load({"start": 1, "weight": "w"}, w=[1.5, 1, 0, 1])
    assert (list(follow.start), list(follow.time), follow.robust) == ([1, 1], [5, 3], True)
    assert "a weight of 0: 1" in warnings


def test_entry_before_time_0_is_allowed_and_said(load):
    follow, warnings = load({"entry": "n"}, n=[-2, 0, 0, 0])
    assert follow.start[0] == -2
    assert "enter before time 0: 1" in warnings


def test_a_spreadsheets_day_numbers_are_not_taken_for_times_in_silence(load):
    assert "day numbers" in load({"entry": "n"}, n=44_000, t=44_001 + DAYS)[1]
