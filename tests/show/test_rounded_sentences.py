"""What the pages and the checker's note say where rounding has left small groups out."""

import pandas as pd
import pytest

from kcorlib import load_study
from kcorlib.run.checker_note import checker_note
from kcorlib.show import overview, paper
from kcorlib.show.common.comparisons import comparison_cells
from kcorlib.show.opening.answers import kcor_reads
from kcorlib.show.opening.comparison import Leading
from tests.helpers import QUICK, count_table
from tests.show.screens import screen_of

PARAMS = QUICK | {"methods": "none", "round_counts": 10, "strata": ["all", 1930]}
VERSIONS = dict.fromkeys(["kcorlib", "numpy", "python"], "1")


@pytest.fixture(scope="module")
def counts():
    """A large band, one with 25 people at dose 2 and 4 at each other dose, and one of 6 people."""
    large = count_table({1940: 0.002}, "birth_year", enrolled=20_000)
    others = count_table({1930: 0}, "birth_year", enrolled=4)
    second_dose = count_table({1930: 0.003}, "birth_year", enrolled=25).query("dose == 1")
    young = count_table({1980: 0}, "birth_year", enrolled=3)
    return pd.concat([large, others, second_dose.assign(dose=2), young])


@pytest.fixture(scope="module")
def study(counts):
    return load_study(counts, PARAMS | {"pairs": [[1, 0]]})


def test_the_index_does_not_open_with_a_band_that_has_nobody_to_compare(study):
    assert "about 40,000 people" in screen_of(study).paragraphs[0]


def test_cohorts_that_were_left_out_are_not_about_0_people(study):
    scope = screen_of(study, study.stratum("2021-W24", "1930")).paragraphs[0]
    assert ": people born 1930–1939. Both cohorts’ sizes round to 0." in scope


def test_a_band_that_was_left_out_was_still_eligible(study):
    assert "birth year in 1920–2009 were eligible" in paper.methods(study).paragraphs[0]


def test_too_few_deaths_are_not_given_as_an_exact_number(counts):
    steps = counts.birth_year.eq(1930) & counts.dose.eq(2)
    table = counts.assign(
        deaths=counts.deaths.mask(steps, 10 * counts.week.eq("2023-W10")),
        at_risk=counts.at_risk.mask(steps, 30 - 10 * counts.week.gt("2023-W10")),
    )
    study = load_study(table, PARAMS | {"allow": ["missing_deaths"]})
    note = study.table("population").set_index("stratum").note["1930"]
    assert note == "the quiet weeks have, after rounding, only 10 deaths"


def test_the_checker_is_told_what_dosed_since_counts(counts, study):
    dosed = load_study(counts.assign(dosed_since=0), PARAMS)
    assert "dosed_since is a head count" in checker_note(dosed, {"counts": 1}, VERSIONS)
    assert "dosed_since" not in checker_note(study, {"counts": 1}, VERSIONS)


def test_no_page_quotes_a_ratio_that_rounding_swamps():
    study = load_study(count_table({"all": 6e-5}), PARAMS | {"strata": ["all"]})
    (row,) = overview.headlines(study).itertuples()
    assert row.anchored > 0
    assert comparison_cells(row)["Anchored KCOR"] == "lost in rounding"
    assert comparison_cells(row)["Plain KCOR"].startswith(f"{row.kcor:.2f}")
    assert kcor_reads(Leading(study, row)) == [
        "It gives no value here: too few died for rounded counts."
    ]
