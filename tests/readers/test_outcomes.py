"""How records end: placeholders for no date, an end date with a status, and causes of death."""

import pandas as pd
import pytest

from tests.readers import honest
from tests.readers.samples import ENROLL, read, refusal, series, warned

PEOPLE = honest.records(2, 1_500).astype({"DeathDate": "str", "V1Date": "str"})
EXPECTED = read(PEOPLE, **ENROLL).counts


def noted(source, words):
    return any(words in note for note in source.provenance.notes)


@pytest.mark.parametrize(
    "value", ["9999-12-31", "31/12/9999", "0000-00-00", "99999999", "1900-01-01 00:00:00", "0"]
)
def test_a_usual_placeholder_is_no_date_and_is_counted(value):
    source = read(PEOPLE.fillna({"DeathDate": value, "V1Date": value}), **ENROLL)
    assert source.counts.equals(EXPECTED)
    assert noted(source, f"'DeathDate', '{value}' in {PEOPLE.DeathDate.isna().sum():,} rows")
    assert not source.provenance.warnings


def test_a_placeholder_beside_empty_cells_may_be_an_unknown_date():
    people = PEOPLE.assign(DeathDate=PEOPLE.DeathDate.mask(PEOPLE.index < 3, "9999-12-31"))
    assert warned(read(people, **ENROLL), "event whose date is unknown")


@pytest.mark.parametrize(("cell", "listed"), [("Alive", "ALIVE"), ("31.12.2030", "2030-12-31")])
def test_empty_values(cell, listed):
    people = PEOPLE.fillna({"DeathDate": cell})
    message = refusal(people, **ENROLL)
    assert "`empty_values" in message
    assert "bad_dates" not in message
    assert read(people, **ENROLL, empty_values=listed).counts.equals(EXPECTED)


# Enrollment 2021-W24 begins on 14 June.
ENDS = pd.DataFrame(
    [
        (1, None, "2021-06-15", "dead", "U07.1", "yes"),
        (2, None, "2021-06-22", "moved", None, "no"),
        (3, None, "2021-06-29", "Dead", "I21 u072", "1"),
        (4, None, None, "alive", None, None),
        (5, None, "2021-06-30", "dead", "C34", "0"),
        (6, "2021-03-01", "2021-06-01", "moved", None, None),
        (7, "2021-03-01", "2021-06-23", "dead", "XU07", "FALSE"),
    ],
    columns=["id", "jab", "end", "state", "icd", "covid"],
)
LAYOUTS = [{"doses": "jab"}, {"dose_date": "jab", "id": "id"}]


def with_status(layout, **columns):
    columns = layout | {"death": "end", "status": "state"} | columns
    return ENROLL | {"columns": columns, "dead_values": "dead"}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_end_date_with_a_status_and_causes_by_code(layout):
    causes = {
        "covid": {"column": "icd", "prefixes": "U07"},
        "Cancer": {"column": "icd", "values": ["c34", "U07.1"]},
    }
    source = read(ENDS, **with_status(layout, causes=causes))
    assert series(source, "at_risk", dose="0") == [5, 4, 3]
    assert series(source, "deaths") == [1, 0, 2, 0, 1, 0]
    assert series(source, "covid_deaths") == [1, 0, 1, 0, 0, 0]
    assert series(source, "cancer_deaths") == [0, 0, 1, 0, 0, 0]
    assert source.provenance.account["censored before the first enrollment"] == 1
    assert noted(source, "'moved' in 2 rows and 'alive' in 1 row")
    flagged = read(ENDS, **with_status(layout, causes={"covid": "covid"}))
    assert series(flagged, "covid_deaths") == series(source, "covid_deaths")


def test_a_status_or_a_cause_that_cannot_be_right():
    params = with_status(LAYOUTS[0])
    assert "no row has one of the `dead_values`" in refusal(ENDS, **params | {"dead_values": 1})
    assert "go together" in refusal(ENDS, **params | {"dead_values": None})
    undated = refusal(ENDS.replace("alive", "dead"), **params)
    assert "row 4, column 'state': this marks a death, but the row has no date" in undated
    assert warned(read(ENDS.replace("alive", None), **params), "is empty in 1 row")
    coded = refusal(ENDS, **with_status(LAYOUTS[0], causes={"covid": "icd"}))
    assert "prefixes: [U07]" in coded
    assert "U07.1" not in coded
    unmatched = with_status(LAYOUTS[0], causes={"flu": {"column": "icd", "prefixes": "J10"}})
    assert warned(read(ENDS, **unmatched), "No death is marked as one of flu_deaths")


def test_causes_in_a_file_of_deaths(tmp_path):
    deaths = ENDS[ENDS.state.str.lower() == "dead"][["id", "end", "icd"]]
    folder = honest.write(tmp_path, doses=ENDS[["id", "jab"]], deaths=deaths)
    causes = {"covid": {"column": "icd", "prefixes": ["U07"]}}
    source = read(folder, **ENROLL, columns=LAYOUTS[1] | {"death": "end", "causes": causes})
    assert series(source, "covid_deaths", dose="0") == [1, 0, 1]
