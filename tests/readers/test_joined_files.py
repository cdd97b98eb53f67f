"""What each joined file holds, what it calls its columns, and how its doses are numbered."""

import unicodedata
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import yaml

from kcorlib import load_study
from tests.readers import honest
from tests.readers.samples import ENROLL, enrolled, pasted, read, refusal, said, series, warned
from tests.readers.test_linked import COLUMNS, DEATHS, DOSES, LONG, PARAMS, PEOPLE, POPULATION


@pytest.fixture(scope="module")
def expected():
    return read(PEOPLE, **PARAMS).counts


@pytest.fixture
def awkward(reference):
    """Read one of the reference registries, with changes to its params."""

    def load(name, reader=read, **changes):
        folder = reference / "awkward" / "71e5aee" / "registries" / name
        params = yaml.load((folder / "kcor.yml").read_text("utf-8"), yaml.BaseLoader)
        params["columns"] = params.get("columns", {}) | changes.pop("columns", {}) or None
        return reader(folder / params.pop("data"), **params | changes)

    return load


@pytest.mark.parametrize("seed", range(6))
def test_an_honest_registry_in_any_layout_is_its_people(tmp_path, seed):
    files, params, truth = honest.linked(seed, 1_500)
    source, plain = read(honest.write(tmp_path, **files), **ENROLL, **params), read(truth, **ENROLL)
    pd.testing.assert_frame_equal(source.counts, plain.counts)
    assert source.provenance.warnings == plain.provenance.warnings


@pytest.mark.parametrize("days_late", [0, 2])
def test_deaths_that_pass_for_doses(tmp_path, expected, days_late):
    register = DEATHS.assign(given=pd.to_datetime(DEATHS.DeathDate) + pd.Timedelta(days=days_late))
    people = POPULATION.merge(DEATHS, how="left")
    folder = honest.write(tmp_path, doses=DOSES, people=people, ons=register[["id", "given"]])
    message = refusal(folder, **LONG)
    assert f"ons.csv: {len(DEATHS)} of its {len(DEATHS)} doses fall on or within days" in message
    source = read(folder, **LONG, **pasted(message, "files"))
    pd.testing.assert_frame_equal(source.counts, expected)
    assert "ons.csv holds deaths" in source.provenance.notes[0]
    allowed = read(folder, **LONG, allow=["doses_at_death", "dropped_rows"])
    assert "Dates of death seem to be counted as doses" in allowed.provenance.cautions[0]


def test_deaths_that_pass_for_doses_where_few_are_known_otherwise(tmp_path, expected):
    in_hospital = DEATHS[::4]
    register = DEATHS.rename(columns={"DeathDate": "given"})
    people = POPULATION.merge(in_hospital, how="left")
    folder = honest.write(tmp_path, doses=DOSES, people=people, ons=register)
    message, n = refusal(folder, **LONG), len(in_hospital)
    assert f"ons.csv: {n} of its {n} doses of people who are known to have died" in message
    assert read(folder, **LONG, **pasted(message, "files")).counts.equals(expected)


def test_deaths_with_a_date_of_registration_named_like_the_doses(tmp_path, expected):
    register = DEATHS.assign(given=pd.to_datetime(DEATHS.DeathDate) + pd.Timedelta(days=20))
    folder = honest.write(tmp_path, doses=DOSES, people=POPULATION, ons=register)
    told = pasted(refusal(folder, **LONG), "files")
    assert read(folder, **LONG, **told).counts.equals(expected)


def test_the_remedies_for_a_file_with_no_named_column(tmp_path, expected):
    late = DOSES[100:].rename(columns={"given": "NAME"})
    honest.write(tmp_path, doses=DOSES[:100], more=late, people=POPULATION, deaths=DEATHS)
    message = refusal(tmp_path, **LONG, files={"more.csv": {"holds": "details"}})
    as_ends, as_doses = message.split("for the end of observation")
    assert pasted(as_ends, "files") == {
        "files": {"more.csv": {"holds": "details", "censor": "NAME"}}
    }
    assert read(tmp_path, **LONG, **pasted(as_doses, "files")).counts.equals(expected)


def test_a_name_that_an_earlier_pattern_hides(tmp_path, expected):
    honest.write(tmp_path, doses=DOSES, people=POPULATION, deaths=DEATHS)
    name, pattern = {"deaths.csv": {"holds": "deaths"}}, {"dea*": {"id": "id"}}
    assert "'deaths.csv' would never be used" in refusal(tmp_path, **LONG, files=pattern | name)
    assert read(tmp_path, **LONG, files=name | pattern).counts.equals(expected)


def test_vaccinations_with_no_date(tmp_path, save):
    doses = pd.concat([DOSES[7:], DOSES[:7].assign(given=None)])
    honest.write(tmp_path / "joined", doses=doses, people=POPULATION, deaths=DEATHS)
    assert "The vaccinations have no date in 7 rows" in said(tmp_path / "joined", **LONG)
    source = read(save(HISTORIES + "a,1940,,,\n"), **ENROLL, columns=COLUMNS)
    assert "a dated dose also have 1 row with no date" in " ".join(source.provenance.notes)


def test_claims_that_repeat_after_more_than_a_week(tmp_path, expected):
    first = PEOPLE[PEOPLE.V2Date.isna() & PEOPLE.DeathDate.isna()].dropna(subset="V1Date")[:60]
    again = first[["id"]].assign(given=first.V1Date + timedelta(days=9))
    honest.write(tmp_path, doses=pd.concat([DOSES, again]), people=POPULATION, deaths=DEATHS)
    (warning,) = read(tmp_path, **LONG).provenance.warnings
    assert warning.startswith(f"60 of {len(DOSES) + 60:,} doses come within 13 days")
    source = read(tmp_path, **LONG, **pasted(warning, "same_dose_days"))
    assert (source.counts.equals(expected), source.provenance.warnings) == (True, ())


def test_a_column_of_deaths_among_the_doses():
    columns = {"death": "DeathDate", "doses": ["V1Date", "V2Date", "registered"]}
    message = refusal(PEOPLE.assign(registered=PEOPLE.DeathDate), **ENROLL, columns=columns)
    assert f"column 'registered': {len(DEATHS)} of its {len(DEATHS)} doses" in message


def test_a_file_of_other_events_with_the_same_date_column(tmp_path):
    files = {"doses": DOSES.assign(lot="A"), "tests": DOSES[:50].assign(result="negative")}
    folder = honest.write(tmp_path, **files, people=POPULATION, deaths=DEATHS)
    (warning,) = read(folder, **LONG).provenance.warnings
    assert "tests.csv and doses.csv both seem to hold vaccinations" in warning
    assert read(folder, **LONG, **pasted(warning, "files")).provenance.warnings == ()


def test_names_that_only_files_gives(tmp_path, expected):
    folder = honest.write(
        tmp_path,
        doses=DOSES.set_axis(["patient", "date"], axis=1),
        deaths=DEATHS.set_axis(["who", "date"], axis=1),
        people=POPULATION[["id", "YearOfBirth"]],
        sexes=POPULATION[["id", "Sex"]],
    )
    files = {
        "doses.csv": {"id": "patient", "Dose date": "date"},
        "dea*": {"id": "who", "death": "date"},
        "people.csv": {"id": "id", "birth_year": "YearOfBirth"},
        "sexes.csv": {"id": "id", "sex": "Sex"},
    }
    pd.testing.assert_frame_equal(read(folder, **PARAMS, files=files).counts, expected)
    assert "Did you mean 'doses.csv'" in refusal(folder, **PARAMS, files=files | {"dose.csv": {}})
    assert "does not say who is in" in refusal(folder, **PARAMS, files=files, where={"sex": "F"})
    files["doses.csv"]["holds"] = "deaths"
    assert "only for a file that holds vaccinations" in refusal(folder, **PARAMS, files=files)


def test_a_file_that_is_said_to_hold_deaths_must_date_them(tmp_path):
    deaths = DEATHS.rename(columns={"DeathDate": "given"})
    folder = honest.write(tmp_path, doses=DOSES, people=POPULATION, deaths=deaths)
    message = refusal(folder, **LONG, files={"deaths.csv": {"holds": "deaths"}})
    assert "`files: {deaths.csv: {holds: deaths, death: NAME}}`" in message


def test_a_part_of_the_population_that_gives_no_deaths(tmp_path):
    north, south = POPULATION[:1500].merge(DEATHS, how="left"), POPULATION[1500:]
    folder = honest.write(tmp_path, doses=DOSES, north=north, south=south)
    message = refusal(folder, **LONG)
    assert "only one has the column 'DeathDate'" in message
    assert "could never die" in refusal(folder, **LONG, **pasted(message, "files"))


def test_observation_that_ends_just_before_a_death(tmp_path, expected):
    last_month = pd.to_datetime(DEATHS.DeathDate) - pd.offsets.MonthEnd()
    files = {"doses": DOSES, "people": POPULATION, "deaths": DEATHS}
    params = LONG | {"files": {"ends.csv": {"holds": "details", "censor": "end"}}}
    honest.write(tmp_path, **files, ends=DEATHS[["id"]].assign(end=last_month))
    assert "within a month after the person's censoring date" in said(tmp_path, **params)
    honest.write(tmp_path, ends=DEATHS.rename(columns={"DeathDate": "end"}))
    source = read(tmp_path, **params)
    assert (source.counts.equals(expected), source.provenance.warnings) == (True, ())
    honest.write(tmp_path, ends=DEATHS[["id"]].assign(end="")[:0])
    assert "ends.csv holds further details, but there is no row" in said(tmp_path, **params)


def test_own_names_in_files_of_people_and_of_counts(tmp_path, expected):
    south = PEOPLE[1500:].rename(columns={"DeathDate": "dod"})
    folder = honest.write(tmp_path / "people", north=PEOPLE[:1500], south=south)
    columns = {"birth_year": "YearOfBirth", "sex": "Sex", "death": "DeathDate"}
    params = {"columns": columns | {"doses": ["V1Date", "V2Date"]}}
    source = read(folder, **PARAMS, **params, files={"south.csv": {"death": "dod"}})
    pd.testing.assert_frame_equal(source.counts, expected)

    table = honest.counts(0, 1_000, 20).query("sex == 'F'")
    north, south = (table[table.region == region] for region in ("north", "south"))
    folder = honest.write(tmp_path / "counts", a=north, b=south.rename(columns={"deaths": "dead"}))
    assert read(folder, files={"b.csv": {"deaths": "dead"}}).counts.equals(read(table).counts)


HISTORIES = """\
id,YearOfBirth,given,DeathDate,dose_no
a,1940,2021-03-01,,2
a,1940,2021-05-01,,3rd
b,1940,2021-01-01,,1
b,1940,2021-01-03,,1
b,1940,2021-04-01,,
c,1940,2021-02-01,2021-07-01,Dose 1
c,1940,2021-04-01,,1
d,1940,2021-06-21,,2
e,1940,,,0
"""
NUMBERED = ENROLL | {"columns": COLUMNS | {"dose_number": "dose_no"}}


def test_doses_take_the_numbers_of_their_column(save):
    source = read(save(HISTORIES), **NUMBERED)
    assert enrolled(source) == {"0": 2, "1": 1, "2": 1, "3": 1}
    assert source.provenance.account == {
        "used": 7,
        "repeats a dose of a few days before": 1,
        "repeats the number of an earlier dose": 1,
    }
    assert warned(source, "For 1 person, a dose that has no row may have come before")
    header, *rows = HISTORIES.splitlines(keepends=True)
    assert read(save("".join([header, *rows[::-1]])), **NUMBERED).counts.equals(source.counts)


@pytest.mark.parametrize("day", ["2021-02-01", "2021-03-01", "2021-03-07"])
def test_numbers_that_contradict_the_dates(save, day):
    words = "For 1 person, a dose is dated before one with a lower number, or within 6 days"
    assert not warned(read(save(HISTORIES), **NUMBERED), words)
    assert warned(read(save(HISTORIES.replace("2021-05-01", day)), **NUMBERED), words)


@pytest.mark.parametrize("cell", ["booster", "0", "99", "2.5"])
def test_a_cell_that_is_no_number_of_a_dose(save, cell):
    path = save(HISTORIES.replace("3rd", cell))
    assert "row 3, column 'dose_no': this is not a dose's number" in refusal(path, **NUMBERED)
    assert enrolled(read(path, **NUMBERED, empty_values=cell))["3"] == 1


@pytest.mark.parametrize(("span", "doses"), [(0, "3"), (1, "3"), (2, "2"), (90, "1")])
def test_the_span_within_which_rows_are_one_dose(save, span, doses):
    rows = [row for row in HISTORIES.splitlines() if row[0] in "ibe"]
    path = save("\n".join([*rows, "f,1940,,2021-07-01,\n"]))
    source = read(path, **ENROLL, columns=COLUMNS, same_dose_days=span)
    assert enrolled(source) == {"0": 2, doses: 1}


def test_labels_that_look_alike_are_one():
    product = "Société A-1"
    others = [unicodedata.normalize("NFD", product), "Ｓociété Ａ－１", "SOCIÉTÉ\xa0 A–1\u200b"]
    people = PEOPLE.assign(V1Brand=product, V2Brand=product)
    plain = read(people, **PARAMS, cohorts_by="product").counts
    dosed = people.index[people.V2Date.isna() & people.V1Date.notna()][:30]
    people.loc[dosed, "V1Brand"] = others * 10
    people.loc[dosed, "Sex"] = people.Sex.map({"F": "Ｆ", "M": "ｍａｌｅ"})
    assert read(people, **PARAMS, cohorts_by="product").counts.equals(plain)

    table = honest.counts(0, 1_000, 20).query("sex == 'F' and birth_year == 1940")
    table = table.assign(stratum=product, dose="Dose " + table.dose.astype(str))
    table = table.drop(columns="birth_year").reset_index(drop=True)
    plain = read(table).counts
    table.loc[3, "stratum"], table.loc[30, "dose"], table.loc[50, "region"] = (
        others[1],
        "dose 1",
        "ｎorth",
    )
    assert read(table).counts.equals(plain)


@pytest.mark.parametrize("form", ["%d%b%Y:00:00:00", "%d%b%y:13:45:10.000", "%d%b%Y:09:30"])
def test_the_times_of_sas(expected, form):
    dates = {
        name: pd.to_datetime(PEOPLE[name]).dt.strftime(form) for name in PEOPLE.filter(like="Date")
    }
    people = PEOPLE.assign(**{name: cells.str.upper() for name, cells in dates.items()})
    assert read(people, **PARAMS).counts.equals(expected)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_date_in_three_columns(tmp_path, expected, suffix):
    died = pd.to_datetime(PEOPLE.DeathDate).dt
    people = PEOPLE.drop(columns="DeathDate").assign(y=died.year, m=died.month, d=died.day)
    path = tmp_path / f"people.{suffix}"
    columns = {"birth_year": "YearOfBirth", "sex": "Sex", "doses": ["V1Date", "V2Date"]}

    def saved(table):
        (table.to_csv if suffix == "csv" else table.to_excel)(path, index=False)
        return path

    params = PARAMS | {"columns": columns | {"death": "y + m + d"}}
    assert read(saved(people), **params).counts.equals(expected)
    assert "`year + month + day`" in refusal(path, **PARAMS, columns=columns | {"death": "y"})
    # 2021-7 must not pass for a week.
    people.loc[DEATHS.index[0], "d"] = np.nan
    assert "column 'y + m + d': this is not" in refusal(saved(people), **params)


@pytest.mark.parametrize(("second_day", "as_one"), [("2025-02-15", True), ("2029-02-15", False)])
def test_a_recorded_band_of_ages_stays_whole(second_day, as_one):
    rows = [
        (age, day, "2021-07-01" if i == 0 else None, "2021-03-01" if i % 2 else None)
        for i in range(4)
        for age in ("70-79", "80-89", "90+")
        for day in ("2024-11-15", second_day)
    ]
    people = pd.DataFrame(rows, columns=["age", "on", "died", "d1"])
    columns = {"age": "age", "age_on": "on", "death": "died", "doses": "d1"}
    for table in (people, people[::-1]):
        source = read(table, **ENROLL, columns=columns)
        first = source.counts[source.counts.week == source.counts.enrollment]
        sizes = {"1930": 8, "1940": 8, "1950": 8} if as_one else {"1930": 12, "1940": 8, "1950": 4}
        assert first.groupby("stratum").at_risk.sum().to_dict() == sizes
        assert any("as of February 2025" in note for note in source.provenance.notes) == as_one


def test_a_count_table_that_starts_before_its_enrollment():
    deaths = np.array([5, 3, 4, 2, 6])
    weeks = [honest.label(t) for t in range(-2, 3)]
    table = pd.concat(pd.DataFrame({"dose": d, "week": weeks, "deaths": deaths}) for d in (0, 1))
    at_risk = table.assign(at_risk=np.tile(1000 - deaths.cumsum() + deaths, 2))
    running = at_risk.assign(deaths=np.tile(deaths.cumsum(), 2))
    for data, params in (
        (at_risk, {}),
        (table.assign(enrolled=1000), {}),
        (running, {"cumulative_deaths": True}),
    ):
        source = read(data, **ENROLL, **params)
        assert series(source, "at_risk", dose="1") == [992, 988, 986]
        assert series(source, "deaths", dose="1") == [4, 2, 6]
        assert source.provenance.account == {"used": 6, "before enrollment": 4}
    assert "the counts begin in 2021-W22" in refusal(at_risk, enrollments="2021-20")
    assert "Give one week" in refusal(at_risk, enrollments=["2021-23", "2021-24"])


def test_the_reference_registries_that_hold_the_same_people(awkward):
    plain = awkward("sas_datetime")
    told = pasted(awkward("deaths_as_doses", refusal), "files")
    for source in (
        awkward("deaths_as_doses", **told),
        awkward("id_names", files={"patients.csv": {"id": "Id"}}),
        awkward("next_day"),
    ):
        assert source.counts.equals(plain.counts)
    assert enrolled(awkward("rdata_glm")) == {"0": 146, "1": 39, "2": 193, "3": 168}  # by R
    censored = awkward("omop_censor")
    assert enrolled(censored) == enrolled(plain)
    assert censored.counts.week.max() == honest.FIRST + 158  # the week of 30 June 2024
    assert not warned(awkward("false_disagree"), "disagree")


def test_the_other_reference_registries(awkward):
    assert warned(awkward("dose_number"), "the column 'dose_number' gives another number")
    numbered = awkward("dose_number", columns={"dose_number": "dose_number"})
    assert enrolled(numbered) == {"1": 181, "2": 221, "3": 135}
    assert set(awkward("early_rows").counts.enrollment) == {honest.FIRST - 11}
    study = awkward("age_bands", lambda data, **params: load_study(data, params))
    ratio = study.table("products").query("stratum == 'all'").iloc[0]
    assert ratio.low < 1 < ratio.high
