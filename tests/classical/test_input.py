"""Bad input gets a message with its cause and remedy, and is never misread."""

import numpy as np
import pandas as pd
import pytest

from kcorlib.base.errors import InputError
from kcorlib.classical import effects
from kcorlib.classical.loading import load_sample
from kcorlib.lifetimes.covariates import code_covariates
from kcorlib.lifetimes.params import PeopleParams
from tests.classical.helpers import sample_of

GOOD = {
    "t": [5, 3, 8, 1, 9, 4, 7, 2],
    "e": [1, 0, 1, 1, 0, 1, 1, 1],
    "a": [1.5, 2, 0, 4, 1, 3, 5, 2],
    "g": list("xyxyyxxy"),
}


@pytest.fixture
def load(tmp_path):
    def from_file(params, **changes):
        pd.DataFrame(GOOD | changes).to_csv(tmp_path / "people.csv", index=False)
        return load_sample(tmp_path / "people.csv", {"time": "t", "event": "e"} | params)

    return from_file


@pytest.mark.parametrize(
    ("params", "changes", "message"),
    [
        ({}, {"e": 0}, "people.csv, column 'e': there are no events.*Check"),
        ({}, {"e": [1, 2] * 4}, "column 'e': it is coded 1/2.*--event-value 2"),
        ({}, {"e": ["dead", "alive"] * 4}, r"row 2 \(and 7 more\): .* coded as text.*event-value"),
        ({}, {"e": [0, 1, 2, 1] * 2}, "row 4 .*neither 0 nor 1.*Recode"),
        (
            {"event_value": "Dead"},
            {"e": ["dead", "alive"] * 4},
            "no row has the event_value 'Dead'",
        ),
        ({}, {"t": [5, -3, 8, 1, 9, 4, 7, 2]}, "column 't', row 3: the time is negative. Measure"),
        ({}, {"t": "2021-01-05"}, "it holds dates.*--entry"),
        ({}, {"t": 0}, "every time is 0"),
        ({"entry": "a"}, {}, "column 't', row 5: the exit is before the entry"),
        ({"id": "g"}, {}, "overlaps in time.*--cluster"),
        ({"covariates": "a,c"}, {"c": 7}, "column 'c': it is constant.*Leave it out"),
        (
            {"covariates": "a,g,c"},
            {"c": np.multiply(GOOD["a"], 2) + 1},
            "'c' is collinear with 'a', so",
        ),
        (
            {"covariates": "c", "strata": "g"},
            {"c": GOOD["g"]},
            "'c=y' is constant within each stratum",
        ),
        ({"covariates": "a"}, {"a": None}, "every row lacks a value.*'a' is empty"),
        ({"covariates": "a"}, {"a": [*range(7), "lots"]}, "row 9.*not a number"),
        ({"covariates": "T"}, {}, "'t' is the time column"),
        ({"covariates": "g", "reference": {"g": "z"}}, {}, "no level 'z'"),
        ({"covariates": "g", "per": {"g": 2}}, {}, "'g' is a category"),
        ({"covariates": "a", "interactions": "a:g"}, {}, "'g' is not among the covariates"),
        ({"covariates": "g"}, {"g": list("xyxyyxXy")}, "row 8: this label differs .* only in case"),
        ({"event_value": "dead"}, {"e": ["dead", "Dead.", "dead", "no"] * 2}, "row 3: this label"),
        ({"group": "c"}, {"c": "same"}, "a group needs 2"),
        ({"periods": [50]}, {}, "holds no events"),
        ({"covariate": "a"}, {}, "Did you mean 'covariates'"),
    ],
)
def test_refusals(load, params, changes, message):
    with pytest.raises(InputError, match=message):
        load(params, **changes)


def test_a_covariate_that_no_event_informs(load):
    sample = load({"covariates": "c"}, e=[1, 1, 1, 0, 1, 1, 1, 1], c=[0, 0, 0, 1, 0, 0, 0, 0])
    with pytest.raises(InputError, match="at each event, 'c' is constant"):
        sample.model()


def test_a_contrast_with_an_unknown_level(load):
    sample = load({"covariates": "g", "contrasts": [{"of": {"g": "z"}, "against": {"g": "x"}}]})
    with pytest.raises(InputError, match="'g' has no level 'z'"):
        effects.contrasts(sample, sample.model())


@pytest.mark.parametrize(
    ("codes", "value"), [((1, 2), 2), ((2, 1), 1), (("alive", "dead"), "dead")]
)
def test_event_value_settles_the_coding(load, codes, value):
    sample = load({"event_value": value}, e=[codes[e] for e in GOOD["e"]])
    assert list(sample.follow.event) == GOOD["e"]


def test_missing_values_are_counted(load):
    gaps = {"a": [None, None, *GOOD["a"][2:]], "g": ["x", "", "", *GOOD["g"][3:]], "unused": None}
    missing = load({"covariates": "a,g"}, **gaps).missing
    assert (missing.rows, missing.dropped, missing.by_column) == (8, 3, {"a": 2, "g": 2})


def test_times_that_differ_by_rounding_are_tied():
    assert len(set(sample_of(t=[0.1 + 0.2, 0.3, 1], e=1).follow.time)) == 2


def test_a_coding_codes_new_rows_alike():
    table = pd.DataFrame(GOOD | {"k": [10, 2, 2, 1, 1, 10, 2, 1]})
    params = PeopleParams(categorical="k")
    coding, x = code_covariates(table, ["a", "g", "k"], params=params, interactions=[("a", "g")])
    assert coding.terms == ("a", "g=y", "k=2", "k=10", "a × g=y")
    assert coding.matrix(table[1:2]).tolist() == x[1:2].tolist() == [[2, 1, 1, 0, 2]]
    with pytest.raises(InputError, match="not fitted to"):
        coding.matrix(table.assign(g="new"))


def test_a_row_of_totals_is_no_person(load):
    totals = {name: [*GOOD[name][:-1], sum(GOOD[name][:-1])] for name in "te"}
    with pytest.raises(InputError, match="row 9: this is a row of totals"):
        load({"event_value": "1"}, **totals)
