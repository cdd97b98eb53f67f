from collections import Counter
from datetime import date, timedelta

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kcorlib.base.settings import load_settings
from kcorlib.base.weeks import week_label
from kcorlib.cohorts.params import Params
from tests.helpers import ROOT
from tests.readers.samples import ENROLL, KRF, read, refusal, series, warned


def test_eight_people_on_paper(save):
    source = read(save(KRF), **ENROLL)
    assert source.counts[["dose", "at_risk", "deaths"]].values.tolist() == [
        *(["0", 2, 1], ["0", 1, 0], ["0", 1, 0]),
        *(["1", 1, 0], ["1", 1, 0], ["1", 1, 1]),
        *(["2", 1, 0], ["2", 1, 0], ["2", 0, 0]),
    ]
    assert source.provenance.account == {
        "used": 4,
        "first dose after death": 1,
        "died before the first enrollment": 1,
        "unknown birth year": 1,
        "born outside 1920–2009": 1,
    }
    assert warned(source, "1 at dose 1")


# Sundays and Mondays round the ends of 2020, which has a week 53, and of 2021.
EDGES = [
    monday + timedelta(days)
    for monday in (date(2020, 12, 28), date(2021, 1, 4), date(2021, 12, 27), date(2022, 1, 3))
    for days in (-1, 0, 3, 4, 6, 7)
]
DAYS = st.none() | st.sampled_from(EDGES) | st.dates(date(2020, 12, 1), date(2022, 1, 20))
YEARS = st.sampled_from([None, 1919, 1920, 1929, 1930, 2009, 2010])
PERSON = st.tuples(YEARS, st.sampled_from("FM"), DAYS, DAYS, DAYS, DAYS, DAYS)
STARTS = [date(2020, 12, 28), date(2021, 1, 4), date(2022, 1, 3)]
LAST = date(2022, 1, 24)


def naive(people):
    at_risk, deaths = Counter(), Counter()
    for year, sex, death, censor, *doses in people:
        given = [day for day in doses if day]
        if not (year and 1920 <= year <= 2009) or (death and given and min(given) > death):
            continue
        for start in STARTS:
            dose = max((n for n, day in enumerate(doses, 1) if day and day < start), default=0)
            monday = start
            while monday <= LAST and not any(day and day < monday for day in (death, censor)):
                key = f"{start:%G-W%V}", str(year // 10 * 10), sex, str(dose), f"{monday:%G-W%V}"
                monday += timedelta(7)
                at_risk[key] += 1
                deaths[key] += bool(death and death < monday)
    return {key: (at_risk[key], deaths[key]) for key in at_risk}


@given(st.lists(PERSON, max_size=25))
def test_counts_equal_a_loop_over_people(people):
    people = [*people, (1940, "F", LAST, None, None, None, None)]
    columns = ["YearOfBirth", "Sex", "DeathDate", "CensorDate", "V1Date", "V2Date", "V3Date"]
    enrollments = [str(start) for start in STARTS]
    source = read(pd.DataFrame(people, columns=columns), enrollments=enrollments, by_sex=True)
    ours = {
        (week_label(r.enrollment), r.stratum, r.sex, r.dose, week_label(r.week)): (
            r.at_risk,
            r.deaths,
        )
        for r in source.counts.itertuples()
        if r.at_risk or r.deaths
    }
    assert ours == naive(people)
    assert sum(source.provenance.account.values()) == len(people)


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("2021-02-30", "not a week or a date"),
        ("yes", "not a week or a date"),
        ("2021-53", "does not exist"),
        ("44376", "day number"),
        ("Jun-21", "names a month"),
        ("2201-12-31", "limit of 2,600 weeks"),
        ("1021-01-01", "limit of 2,600 weeks"),
    ],
)
@pytest.mark.parametrize(
    ("old", "column"), [("2021-06-29", "DeathDate"), ("2021-06-13,S", "V1Date")]
)
def test_an_unreadable_date_stops_the_run_or_is_counted(save, cell, cause, old, column):
    path = save(KRF.replace(old, cell + old[10:]) + "9,1940,F,2021-06-30\n")
    message = refusal(path, **ENROLL)
    assert f"data.csv, row 3, column '{column}'" in message
    assert cause in message
    assert cell not in message
    source = read(path, **ENROLL, bad_dates="drop")
    assert source.provenance.account["a date cannot be read"] == 1
    assert series(source, "at_risk", dose="1") == []
    assert warned(source, "1 row with a date")


def test_a_far_censoring_date_is_no_censoring(save):
    path = save(KRF.replace("4,1949,M,,", "4,1949,M,,9999-12-31"))
    assert series(read(path, **ENROLL), "at_risk", dose="0") == [2, 1, 1]


def test_day_and_month_in_doubt(save):
    path = save("YearOfBirth,DeathDate,V1Date\n1940,08/07/2021,01/02/2021\n")
    assert "date_order: dmy" in refusal(path, **ENROLL)
    assert len(read(path, **ENROLL, date_order="dmy").counts) == 4
    assert len(read(path, **ENROLL, date_order="mdy").counts) == 8


def test_deaths_by_month_are_refused(save):
    rows = "".join(f"1940,2022-{month:02d},2021-03-15\n" for month in range(1, 13))
    path = save("YearOfBirth,DeathDate,V1Date\n" + rows)
    assert "months, not weeks" in refusal(path, **ENROLL)
    assert read(path, **ENROLL, weekly=True).counts.deaths.sum() == 12


@pytest.mark.parametrize(
    ("birth", "cells", "strata"),
    [
        ({"birth_year": "born"}, ["1949", "1950-1954"], ["1940", "1950"]),
        ({"birth_date": "born"}, ["1949-12-31", "01/02/1950"], ["1940", "1950"]),
        ({"age": "born", "age_on": "2021-06-14"}, ["70-79", "100+"], ["1920", "1940"]),
        ({}, ["x", "y"], ["all"]),
    ],
)
def test_a_column_mapping(birth, cells, strata):
    people = pd.DataFrame({"Born": cells, "Died On": "2021-06-30", "<jab>": "2021-06-01"})
    source = read(people, **ENROLL, columns={"death": "died_on", "doses": "<jab>"} | birth)
    assert source.counts.stratum.unique().tolist() == strata
    assert source.counts.groupby("dose").deaths.sum().to_dict() == {"1": 2}
    assert warned(source, "approximate") == ("age" in birth)


def test_the_shipped_params_files(save):
    people = save(
        "year_of_birth,date_of_death,dose_1_date,dose_2_date,dose_3_date\n"
        "1944,2022-03-01,2021-02-01,2021-03-01,2021-11-01\n"
    )
    registry = load_settings(Params, ROOT / "params" / "registry.yml")
    assert read(people, **registry.model_dump()).counts.dose.unique().tolist() == ["2", "3"]
    assert len(load_settings(Params, ROOT / "params" / "czech.yml").enrollments) == 7


def test_products_of_another_registry(save):
    assert "mrna_products" in refusal(save(KRF), **ENROLL, mrna_only=True)
    source = read(save(KRF), **ENROLL, mrna_only=True, mrna_products="SOCIÉTÉ")
    assert source.provenance.account["a product outside mrna_products"] == 2


def test_a_repeated_id_is_warned_of(save):
    assert not warned(read(save(KRF), **ENROLL), "ID")
    assert warned(read(save(KRF + "4,1949\n"), **ENROLL), "ID comes again in 1 row")


@pytest.mark.parametrize(
    ("params", "cause"),
    [
        ({}, "need enrollment weeks"),
        ({"enrollments": ["2021-24", "2023-01"]}, "before the enrollment 2023-W01"),
        (ENROLL | {"birth_years": [1800, 1810]}, "no row can be used"),
        (ENROLL | {"follow_up_end": "9999-01"}, "limit of 2,600 weeks"),
        (ENROLL | {"columns": {"death": "DeathDat", "doses": "V1Date"}}, "mean 'DeathDate'?"),
        (ENROLL | {"columns": {"death": "DeathDate", "doses": "V1Date", "age": "a"}}, "age_on"),
        (ENROLL | {"columns": {"death": "DeathDate", "doses": "V1Date"}, "by_sex": True}, "`sex`"),
    ],
)
def test_settings_that_do_not_fit_the_records(save, params, cause):
    assert cause in refusal(save(KRF), **params)
