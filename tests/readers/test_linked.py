"""Records with a row per vaccination give the counts of the same people with a row each."""

import numpy as np
import pandas as pd
import pytest

from kcorlib.readers.records import per_vaccination
from tests.readers import honest
from tests.readers.samples import ENROLL, enrolled, read, refusal, warned

COLUMNS = {"id": "id", "dose_date": "given", "death": "DeathDate", "birth_year": "YearOfBirth"}
PARAMS = {"enrollments": ["2021-24", "2021-40"], "by_sex": True}
LONG = PARAMS | {"columns": COLUMNS | {"sex": "Sex"}}

PEOPLE = honest.records(2, 3_000).rename_axis("id").reset_index()
_EVERY = PEOPLE.melt(["id", "YearOfBirth", "Sex", "DeathDate"], value_name="given")
ROWS = _EVERY[_EVERY.given.notna() | (_EVERY.variable == "V1Date")].drop(columns="variable")
DOSES = ROWS.loc[ROWS.given.notna(), ["id", "given"]]
DEATHS = PEOPLE.loc[PEOPLE.DeathDate.notna(), ["id", "DeathDate"]]
POPULATION = PEOPLE[["id", "YearOfBirth", "Sex"]]


@pytest.fixture(scope="module")
def expected():
    return read(PEOPLE, **PARAMS).counts


def test_rows_in_any_order_and_any_files(tmp_path, expected, monkeypatch):
    monkeypatch.setattr(per_vaccination, "_ROWS_AT_ONCE", 1_000)
    source = read(honest.shards(tmp_path, ROWS, np.random.default_rng(0)), **LONG)
    pd.testing.assert_frame_equal(source.counts, expected)
    assert (source.provenance.account["used"], source.provenance.warnings) == (len(ROWS), ())


def test_deaths_and_the_population_in_files_of_their_own(tmp_path, expected):
    strangers = {"id": ["x", "y", ""], "given": "2021-03-01", "DeathDate": "2022-01-05"}
    folder = honest.write(
        tmp_path,
        doses=pd.concat([DOSES, DOSES[:5], pd.DataFrame(strangers)[["id", "given"]]]),
        # As a spreadsheet might have left the IDs.
        deaths=pd.concat([DEATHS.astype({"id": float}), pd.DataFrame(strangers)[list(DEATHS)][:1]]),
        people=POPULATION.assign(id=POPULATION.id.map("{:05d}".format)),
    )
    source = read(folder, **LONG)
    pd.testing.assert_frame_equal(source.counts, expected)
    assert source.provenance.account == {
        "used": len(DOSES) + len(DEATHS) + len(POPULATION),
        "no ID": 1,
        "repeats a dose of the same day": 5,
        "a row of vaccinations that matches nobody": 2,
        "a row of deaths that matches nobody": 1,
    }
    assert warned(source, f"1 of {len(DEATHS) + 1} rows of deaths match nobody")
    assert "people.csv holds the population" in source.provenance.notes[0]


def test_without_unvaccinated_people_there_is_no_dose_0(tmp_path, expected):
    vaccinated = ROWS[ROWS.given.notna()]
    folder = honest.write(tmp_path, doses=vaccinated.drop(columns="DeathDate"), deaths=DEATHS)
    with_the_dead = ROWS[ROWS.given.notna() | ROWS.DeathDate.notna()]
    for data, params in (
        (folder, LONG),
        (with_the_dead, LONG),
        (PEOPLE[PEOPLE.V1Date.notna()], PARAMS),
    ):
        source = read(data, **params)
        assert warned(source, "there is no dose 0")
        assert source.counts.equals(expected[expected.dose != "0"].reset_index(drop=True))
    first, died = pd.to_datetime(PEOPLE.V1Date), pd.to_datetime(PEOPLE.DeathDate)
    late = ((first >= "2021-10-04") | ((first >= "2021-06-14") & (died < "2021-10-04"))).sum()
    assert source.provenance.account["no dose before an enrollment, and there is no dose 0"] == late


def test_where_takes_whole_people_out(tmp_path):
    folder = honest.write(tmp_path, doses=DOSES, deaths=DEATHS, people=POPULATION)
    source = read(folder, **LONG, where={"sex": "f"})
    assert source.counts.equals(read(PEOPLE[PEOPLE.Sex == "F"], **PARAMS).counts)
    assert (set(source.provenance.account), source.provenance.warnings) == (
        {"used", "not chosen by where"},
        (),
    )
    assert "no file has the column 'town'" in refusal(folder, **LONG, where={"town": "A"})


def test_files_that_cannot_be_joined(tmp_path):
    deaths = DEATHS.assign(id="P" + DEATHS.id.astype(str))
    folder = honest.write(tmp_path, doses=DOSES, deaths=deaths, people=POPULATION)
    assert "write their IDs alike" in refusal(folder, **LONG)
    honest.write(tmp_path, deaths=DEATHS.assign(id="1.23457E+11"))
    assert "deaths.csv, row 2, column 'id': a spreadsheet has rounded" in refusal(folder, **LONG)
    honest.write(tmp_path, deaths=DEATHS, more=DOSES.rename(columns={"given": "date"}))
    assert "more.csv: it has no named column" in refusal(folder, **LONG)
    assert "no file has the column 'DeathDate'" in refusal(folder / "[dp][oe][so]*.csv", **LONG)


def test_a_population_whose_deaths_are_not_given(tmp_path):
    folder = honest.write(tmp_path, doses=ROWS[ROWS.given.notna()], people=POPULATION)
    assert "nobody who is unvaccinated could ever die" in refusal(folder, **LONG)


ON_PAPER = """\
id,YearOfBirth,given,DeathDate,make
a,1950,2021-04-01,2021-07-09,M
a,1949,2021-03-01,2021-06-30,P
b,1941,2021-03-01,,P
b,1941,2021-03-01,,M
c,1942,2021-03-01,2021-06-16,P
c,,2021-06-14,,M
d,1943,,,
e,1944,2021-03-01,,P
e,1944,2021-02-30,,P
"""


def test_people_whose_rows_disagree(save):
    columns = COLUMNS | {"product": "make"}
    params = ENROLL | {"columns": columns, "bad_dates": "drop", "cohorts_by": "product"}
    source = read(save(ON_PAPER), **params)
    assert enrolled(source) == {"0": 1, "1 P": 1, "1 unknown": 1, "2 M": 1}
    assert source.counts.query("dose == '2 M'")[["stratum", "deaths"]].values.tolist() == [
        ["1940", n] for n in (0, 0, 1)
    ]
    assert warned(
        source, "on the date of death for 1, on the birth year for 1 and on a dose's product for 1"
    )
    assert source.provenance.account["a date cannot be read"] == 2
    header, *rows = ON_PAPER.splitlines(keepends=True)
    assert read(save("".join([header, *rows[::-1]])), **params).counts.equals(source.counts)


def test_an_age_at_each_dose(save):
    # Born in the second half of 1949: 71 in March 2021, and 72 that December.
    path = save("id,age,given,died\na,72,2021-12-20,2022-01-05\na,71,2021-03-01,\nb,,,\n")
    columns = {"id": "id", "dose_date": "given", "death": "died", "age": "age", "age_on": "given"}
    source = read(path, **ENROLL, columns=columns, band_years=1)
    assert set(source.counts.stratum) == {"1949"}
    assert not warned(source, "disagree")
