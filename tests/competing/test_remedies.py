"""Each remedy that a count table is offered is followed, and the people are then the true ones."""

import re

import numpy as np
import pandas as pd
import pytest

from kcorlib import InputError, load_study
from kcorlib.competing.loading import load_cohort
from tests.readers import honest
from tests.readers.samples import ENROLL, pasted
from tests.readers.test_remedies import (
    CASES,
    COVID,
    PEOPLE,
    RARE_DOSES,
    TABLE,
    UNORDERED,
    as_text,
    columns,
    counted,
)


def with_cause(table):
    deaths = next(table[name] for name in ("weekly", "deaths", "n") if name in table)
    return table.assign(covid_deaths=deaths // 2)


COUNTS = with_cause(TABLE)


def said(data, **params):
    """The message that stops a run or, failing that, its warnings."""
    try:
        return " ".join(load_cohort(data, params).warnings)
    except InputError as error:
        return str(error)


def assert_true(cohort, truth=TABLE):
    """Each dose has the deaths and the people at risk of `truth`, in each of its weeks."""
    assert len(cohort.groups) == truth.dose.nunique()
    for dose, weeks in truth.groupby("dose"):
        follow = cohort.sample.follow[cohort.groups[f"dose={dose}"]]
        middles = np.arange(len(weeks)) + 0.5
        deaths = [follow.weights[follow.event & (follow.time == t)].sum() for t in middles]
        assert (list(follow.at_risk(middles)), deaths) == (list(weeks.at_risk), list(weeks.deaths))


@pytest.mark.parametrize(
    ("data", "params", "words", "remedy"),
    [pytest.param(*case, id=name) for name, *case in CASES if "week" in case[0]],
)
def test_a_setting_that_the_report_offers_too(data, params, words, remedy):
    message = said(with_cause(data), **params)
    assert words in message
    remedy = pasted(message, remedy) if isinstance(remedy, str) else remedy
    assert_true(load_cohort(with_cause(data), params | remedy))


def test_an_enrollment_and_a_stratum():
    halves = {sex: with_cause(counted(PEOPLE[PEOPLE.sex == sex])) for sex in "FM"}
    table = pd.concat(half.assign(stratum=sex) for sex, half in halves.items())
    assert "Choose one with --enrollment and --stratum" in said(table)
    assert_true(load_cohort(table, {"enrollment": "2021-24", "stratum": "M"}), halves["M"])
    assert "under `enrollment`. Give that week or a later one" in said(COUNTS, enrollment="2021-20")
    assert_true(load_cohort(COUNTS, {"enrollment": "2021-26"}), TABLE[TABLE.week >= "2021-W26"])


def test_rare_doses():
    table = with_cause(RARE_DOSES)
    assert "name others with `doses`" in said(table)
    assert_true(load_cohort(table, {"doses": "0,2"}), table[table.dose != "1"])
    table = pd.concat([table, table[table.dose == "0"].assign(dose="3")])
    assert "dose 1, 2. Name the doses to use with `doses`" in said(table)
    assert_true(load_cohort(table, {"doses": "0,1,2,3"}), table)


def test_the_reference_dose():
    table = with_cause(UNORDERED)
    assert "Choose it with `reference: {dose: LABEL}`" in said(table)
    cohort = load_cohort(table, {"reference": {"dose": "west"}})
    assert_true(cohort, table)
    assert cohort.sample.coding["dose"].levels[0] == "west"
    assert "Choose it" not in " ".join(cohort.warnings)


def test_a_file_that_ends_early(tmp_path):
    is_short = PEOPLE.id % 2 == 0
    short = PEOPLE[is_short].assign(died=PEOPLE.died.where(PEOPLE.died < "2022-01-10"))
    files = {"a": with_cause(counted(PEOPLE[~is_short])), "b": with_cause(counted(short))}
    folder = honest.write(tmp_path, **files)
    cohort = load_cohort(folder, pasted(said(folder), "follow_up_end"))
    assert_true(cohort, counted(PEOPLE.assign(left=np.where(is_short, 28, np.nan))))


def test_last_weeks_whose_deaths_are_incomplete():
    table = with_cause(counted(PEOPLE.assign(died=PEOPLE.died.where(PEOPLE.died < "2022-10-17"))))
    week = re.search(r"Set follow_up_end to (\S+)", said(table))[1]
    assert_true(load_cohort(table, {"follow_up_end": week}), TABLE[TABLE.week <= week])


def test_months_that_are_weeks_and_birth_years_out_of_range():
    table = COUNTS[COUNTS.week.between("2022-W01", "2022-W12")]
    bare = table.assign(week=table.week.str.replace("W", ""))
    assert_true(load_cohort(bare, pasted(said(bare), "weekly")), table)
    assert "change `birth_years`" in said(COUNTS.assign(birth_year=1910))
    assert_true(load_cohort(COUNTS.assign(birth_year=1910), {"birth_years": "1910-1919"}))


def test_people_who_join_need_no_remedy():
    table = COUNTS.assign(at_risk=COUNTS.at_risk + 900 * (COUNTS.week >= "2022"))
    cohort = load_cohort(table)
    assert_true(cohort, table)
    assert "told to go on" not in " ".join(cohort.warnings)


def test_going_on_past_a_false_alarm():
    twins = pd.concat([COUNTS.assign(region=name) for name in ("north", "Total")])
    cohort = load_cohort(twins, pasted(said(twins), "allow"))
    assert_true(cohort, TABLE.assign(at_risk=2 * TABLE.at_risk, deaths=2 * TABLE.deaths))


def test_a_key_that_only_the_report_takes(tmp_path):
    people = PEOPLE.assign(died=as_text(PEOPLE.died).fillna("Alive"), covid=1 * COVID)
    params = columns(causes={"covid": "covid"}, birth_year=None)
    params |= pasted(said(people, **params), "enrollment")
    message = said(people, **params)
    assert "does not take `empty_values`: run `kcor tables` with that" in message
    study = load_study(
        people, ENROLL | {"columns": params["columns"]} | pasted(message, "empty_values")
    )
    study.table("counts").to_csv(path := tmp_path / "counts.csv", index=False)
    assert_true(load_cohort(path), counted(PEOPLE, 77))
