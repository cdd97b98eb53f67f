import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from kcorlib import InputError
from kcorlib.competing import results
from kcorlib.competing.counts import spells
from kcorlib.competing.loading import load_cohort
from tests.competing.samples import KINDS
from tests.helpers import count_table

COLUMNS = {"time": "t", "cause": "c"}


@pytest.fixture
def load(tmp_path):
    def from_file(params=None, **columns):
        table = {"t": [1, 2, 3, 4, 5, 6], "c": [1, 2, 0, 1, 2, 0]} | columns
        pd.DataFrame(table).to_csv(tmp_path / "people.csv", index=False)
        return load_cohort(tmp_path / "people.csv", COLUMNS | (params or {}))

    return from_file


@pytest.mark.parametrize(
    ("params", "columns", "message"),
    [
        ({"entry": "e"}, {"e": [0, 0, 4, 0, 0, 0]}, "'t', row 4: the exit is before the entry"),
        ({}, {"t": [1, -2, 3, 4, 5, 6]}, "row 3: the time is negative"),
        ({}, {"t": ["2021-01-01"] * 6}, "it holds dates.*--entry"),
        ({}, {"t": [1, 2, 3, 4, 5, 15], "c": [1, 2, 0, 1, 2, 6]}, "row 7: this is a row of totals"),
        ({}, {"c": [0] * 6}, "there are no events"),
        ({}, {"c": [1, 2, 0, 1.5, 2, 0]}, "row 5: this is not the code of a cause"),
        ({}, {"c": ["dead", "alive"] * 3}, "give --censored alive"),
        ({"cause_names": {3: "stroke"}}, {}, "cause '3' has no events"),
        ({"weight": "w"}, {"w": [1, 0, 1, 1, 0, 1]}, "cause '2' has no events"),
        ({"covariates": "x"}, {"x": [1, None, 2, 3, None, 1]}, "cause '2' has no events once"),
        ({"weight": "w"}, {"w": [1, -1, 1, 1, 1, 1]}, "'w', row 3: the weight is negative"),
        ({"at": "3,7"}, {}, "at: time 7 is outside the fitted range, 0 to 6"),
        ({"start": 6}, {}, "no row has any time at risk"),
        ({"time_varying": "x"}, {}, "time_varying: 'x' is not among the covariates"),
        ({"covariates": "T"}, {}, "named twice"),
        ({"stratum": "1940"}, {}, "stratum: this applies only to a count table"),
        ({"cause": None}, {}, "--cause"),
    ],
)
def test_bad_input_names_the_cause(load, params, columns, message):
    with pytest.raises(InputError, match=message):
        load(params, **columns)


@pytest.mark.parametrize(
    ("params", "columns", "warning"),
    [
        ({}, {"c": [1, 3, 0, 1, 3, 0]}, "Cause 2 has no events"),
        ({}, {"c": [1, 0] * 3}, "Only cause 1 has events"),
        ({"event_value": 1}, {}, "'0' and '2' are all taken as censoring"),
        ({}, {"c": [1, 2] * 3}, "every value is taken as a cause"),
        ({"entry": "e"}, {"e": [1, 0, 0, 0, 0, 0]}, "no time at risk: 1. Events among them: 1"),
        ({}, {"t": [None, 2, 3, 4, 5, 6]}, "1 of 6 rows were dropped for missing values: t in 1"),
        ({"weight": "w"}, {"w": [2] * 6}, "taken as frequency weights"),
        ({"weight": "w"}, {"w": [2.5] * 6}, "taken as sampling weights"),
    ],
)
def test_what_is_assumed_or_left_out_is_said(load, params, columns, warning):
    assert warning in " ".join(load(params, **columns).warnings)


def test_text_causes_and_a_stated_weight_type_need_no_warning(load):
    params = {"censored": "alive", "weight": "w", "weight_type": "sampling"}
    cohort = load(params, c=["stroke", "cancer", "alive"] * 2, w=[2] * 6)
    assert (cohort.sample.causes, cohort.warnings) == (("cancer", "stroke"), ())
    assert (list(cohort.sample.cause), cohort.sample.weight_type) == ([2, 1, 0] * 2, "sampling")


def test_start_drops_earlier_follow_up(load):
    sample = load({"start": 2.5}).sample
    assert (list(sample.entry), list(sample.exit)) == ([2.5] * 4, [3, 4, 5, 6])


def test_the_example_is_rs_mgus2(mgus, expected):
    cohort = load_cohort()
    assert_array_equal(cohort.sample.x, mgus[["age", "male"]])
    table = results.incidence(cohort, [cohort.fit("cause_specific")])
    for cause in "12":
        ours = table[(table.model == "aalen_johansen") & (table.cause == cause)]
        assert_allclose(ours.cif, expected[f"aalen_johansen_cause_{cause}"], rtol=1e-6)


@given(st.lists(st.tuples(*[st.integers(0, 3)] * 2, st.integers(-3, 3)), min_size=1, max_size=8))
def test_spells_give_back_the_counts_when_people_leave_or_join(weeks):
    *deaths, leaving = np.array(weeks).T
    at_risk = 100 - np.append(0, np.cumsum(sum(deaths) + leaving)[:-1])
    rows = spells(at_risk, np.array(deaths))
    assert (rows.exit > rows.entry).all()
    for week, middle in enumerate(np.arange(len(weeks)) + 0.5):
        assert rows.weight[(rows.entry < middle) & (rows.exit >= middle)].sum() == at_risk[week]
        for code in (1, 2):
            here = (rows.exit == middle) & (rows.cause == code)
            assert rows.weight[here].sum() == deaths[code - 1][week]


def test_czech_incidence_by_dose_equals_deaths_over_enrolled(reference):
    path = reference / "czech" / "counts.csv"
    cohort = load_cohort(path, {"enrollment": "2021-24", "stratum": 1940, "at": 52, "knots": 16})
    assert any("incomplete" in warning for warning in cohort.warnings)
    assert not any("window" in warning for warning in cohort.warnings)
    table = results.incidence_by_group(cohort, [cohort.fit(kind) for kind in KINDS])
    counts = pd.read_csv(path).query("enrollment == '2021-24' and 1940 <= birth_year < 1950")
    for dose in (0, 1, 2):
        year = counts[(counts.dose == dose) & (counts.week < "2022-24")]
        share = year.covid_deaths.sum() / year.at_risk[year.week == "2021-24"].sum()
        ours = table[(table.group == f"dose={dose}") & (table.cause == "covid")].set_index("model")
        assert ours.cif["aalen_johansen"] == pytest.approx(share)
        assert_allclose(ours.cif, share, rtol=0.03)


def test_a_count_table_needs_a_cause_with_deaths():
    table = count_table({"a": 0.002}, n_weeks=20)
    with pytest.raises(InputError, match="no deaths by cause"):
        load_cohort(table)
    with pytest.raises(InputError, match="cause 'covid' has no events"):
        load_cohort(table.assign(covid_deaths=0))
    overlapping = load_cohort(table.assign(covid_deaths=table.deaths, flu_deaths=table.deaths))
    assert "flu_deaths" in " ".join(overlapping.warnings)
    assert (overlapping.sample.weight > 0).all()
