"""The order of levels, and the default reference that stored runs rely on."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import yaml

from kcorlib.classical.loading import load_sample
from kcorlib.competing.loading import load_cohort
from kcorlib.lifetimes.levels import in_order


@pytest.mark.parametrize(
    "levels",
    [
        # The first of each is the reference that commit 532675b chose.
        ("15-24", "5-14", "65+"),
        ("10", "5-9", "x"),
        ("site10", "site2", "site11"),
        ("5_14", "15_24", "105_114"),
        ("B", "a", "c"),
        ("-1", "2", "10"),
    ],
)
def test_the_reference_is_that_of_the_release_and_the_rest_are_in_natural_order(levels):
    table = pd.DataFrame({"t": np.arange(1, 31), "e": 1, "band": levels[::-1] * 10})
    params = {"time": "t", "covariates": "band", "categorical": "band", "group": "band"}
    sample = load_sample(table, params | {"event": "e"})
    assert sample.coding.terms == tuple(f"band={level}" for level in levels[1:])
    assert tuple(sample.groups) == levels
    assert load_cohort(table, params | {"cause": "e"}).sample.coding["band"].levels == levels


@pytest.mark.parametrize(
    "order",
    [
        "<=20, 20-50, >50",
        "<20, 20, >20",
        "age <5, age 5-14, age 15+",
        "under 5, 5 to 9, over 9, unknown",
        "up to 3, over 3 to 12, over 12",
        "(-inf; -2], (-2; 0], (0; 10]",
        "-10, -1.5, 0, 2e-05, 3",
        "Placebo, Low dose, High dose",
        "none, mild, moderate, severe, very severe",
        "never, former, current",
        "stage II, stage IV, stage V, stage IX",
        "adeno, large, smallcell, Squamous, other",
        "T-1, T-2, T-10",
        "<500, 500-999, 1,000-4,999, 5,000+",
        "under $900, $900 to $9,999, $10,000 to $1,000,000, over $1,000,000",
        "500-999, 1 000-4 999, 5 000+",
        "(5,100], (100,200], (200,1000], (1000,5000]",
    ],
)
def test_levels_are_listed_as_a_person_would(order):
    levels = order.split(", ")
    assert in_order(reversed(levels)) == levels


@pytest.mark.parametrize(
    ("levels", "reference", "expected"),
    [
        (["high", "low", "placebo"], {}, "placebo"),
        (["20-50", "<=20", ">50"], {}, "<=20"),
        (["20-50", "<=20", ">50"], {"arm": "20-50"}, None),
        (["B", "a", "c"], {}, None),
        (["control", "drug", "placebo"], {}, None),
    ],
)
def test_a_default_reference_that_looks_wrong_is_kept_and_named(levels, reference, expected):
    table = pd.DataFrame({"t": np.arange(1, 31), "e": 1, "arm": levels * 10})
    params = {"time": "t", "covariates": "arm", "reference": reference}
    sample = load_sample(table, params | {"event": "e"})
    assert sample.coding["arm"].levels[0] == levels[0]
    for loaded in (sample, load_cohort(table, params | {"cause": "e"})):
        said = [warning for warning in loaded.warnings if "`reference" in warning]
        assert [f'{{"arm": "{expected}"}}' in text for text in said] == [True] * bool(expected)


def test_the_first_level_of_an_r_factor_is_named_and_can_be_chosen(reference):
    path = reference / "awkward" / "71e5aee" / "survival" / "factor_order.rds"
    params = {"time": "time", "covariates": "chemo"}
    for load, key in ((load_cohort, "cause"), (load_sample, "event")):
        (warning,) = (w for w in load(path, params | {key: "ev"}).warnings if "chemo" in w)
        assert "'Gemcitabine', which the data list first" in warning
    setting = yaml.safe_load(warning.split("`")[1])
    chosen = load_sample(path, params | {"event": "ev"} | setting)
    # coxph(Surv(time, ev) ~ chemo)
    assert (np.exp(chosen.model().coef[0]), chosen.warnings) == (pytest.approx(0.961397736), ())


@pytest.mark.parametrize("kind", ["dta", "sav", "frame"])
@pytest.mark.parametrize(("first", "said"), [("West", True), ("East", False)])
def test_the_order_of_value_labels_and_of_categories(kind, first, said, tmp_path):
    labels = {2: first, 10: "North"}
    data = pd.DataFrame({"t": np.arange(1.0, 31), "e": 1.0, "area": [2.0, 10.0] * 15})
    if kind == "frame":
        data["area"] = pd.Categorical(data.area.map(labels), ["unused", *labels.values()])
    else:
        table, data = data, tmp_path / f"people.{kind}"
        getattr(pyreadstat, f"write_{kind}")(table, data, variable_value_labels={"area": labels})
    for load, key in ((load_sample, "event"), (load_cohort, "cause")):
        warnings = load(data, {"time": "t", key: "e", "covariates": "area"}).warnings
        assert any(f"'{first}', which the data list first" in text for text in warnings) == said


def test_a_category_of_numbers_is_not_fitted_as_a_number_in_silence(tmp_path):
    table = pd.DataFrame({"t": np.arange(1.0, 31), "e": 1.0, "stage": [1.0, 2.0, 3.0] * 10})
    labels = {"stage": {1: "1", 2: "2", 3: "4"}}
    pyreadstat.write_dta(table, path := tmp_path / "people.dta", variable_value_labels=labels)
    params = {"time": "t", "event": "e", "covariates": "stage"}
    (warning,) = load_sample(path, params).warnings
    chosen = load_sample(path, params | yaml.safe_load(warning.split("`")[1]))
    assert (chosen.coding.terms, chosen.warnings) == (("stage=2", "stage=4"), ())
