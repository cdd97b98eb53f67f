"""The keys that fit a real file to a layout, and the choice of the reference cohort."""

import json

import pandas as pd
import pytest

from kcorlib import InputError, kcor_sin, load_study
from kcorlib.base.settings import load_settings
from kcorlib.base.spreadsheets import write_csv
from kcorlib.cohorts.params import Params
from tests.helpers import QUICK, count_table
from tests.readers.samples import COUNTS, ENROLL, KRF, enrolled, read, refusal, warned
from tests.readers.test_files import FORMS

TABLE = count_table({1940: 1e-3, 1950: 1e-3}, "birth_year")


def test_a_count_table_with_its_own_names_reads_back(tmp_path):
    table = TABLE.assign(covid_deaths=TABLE.deaths // 2)
    names = dict(zip(table, ["Rok", "Dávka", "Týden", "Živí", "Úmrtí", "C19"], strict=True))
    own = table.rename(columns=names).assign(Kraj="Praha, město", all_deaths=1)
    columns = {role: name for role, name in names.items() if role != "covid_deaths"}
    params = QUICK | {"columns": columns | {"causes": {"covid": "C19"}}}
    params |= {"where": {"kraj": "Praha, město"}, "column_names": [*own]}
    pd.concat([own, own.assign(Kraj="Brno")]).to_csv(tmp_path / "a.csv", index=False, header=False)
    study = load_study(tmp_path / "a.csv", params)
    assert study.provenance.account == {"used": 640, "not chosen by where": 640}
    write_csv(study.table("counts"), tmp_path / "counts.csv")
    for name in ("a.csv", "counts.csv"):
        assert read(tmp_path / name, **params).counts.equals(read(table).counts)


def test_ages_and_sizes_in_a_count_table():
    table = TABLE.replace({"birth_year": {1940: "72-80", 1950: "62-70"}}).assign(at_risk=50_000)
    columns = {"age": "birth_year", "age_on": "2021-06-14", "enrolled": "at_risk"}
    assert read(table, columns=columns).counts.equals(read(TABLE).counts)


@pytest.mark.parametrize(
    ("table", "params"),
    [
        (TABLE.rename(columns={"at_risk": "Person-years"}), {}),
        (TABLE.rename(columns={"at_risk": "pyrs"}), {"columns": {"at_risk": "pyrs"}}),
        (TABLE.assign(at_risk=TABLE.at_risk / 52.18), {}),
        (pd.DataFrame({"Month": ["May"], "Count of deaths": 3, "Person-years": 900}), {}),
    ],
)
def test_person_years_are_named(table, params):
    assert "holds person-years" in refusal(table, **params)


def test_where_in_records(save):
    path = save(KRF + "9,1940,X,not a date\n")
    source = read(path, **ENROLL, where={"Sex": ["m", "W"], "YearOfBirth": [1942.0, "1949"]})
    assert enrolled(source) == {"0": 1, "1": 1}
    assert source.provenance.account == {"used": 2, "not chosen by where": 7}
    assert warned(source, "no row has 'W'")
    assert enrolled(read(save(KRF), **ENROLL, where={"CensorDate": None})) == {"0": 2, "1": 1}
    assert "no row has 'W' in the column 'Sex'" in refusal(path, **ENROLL, where={"Sex": "W"})
    assert "Did you mean 'Sex'?" in refusal(path, **ENROLL, where={"Sexx": "M"})


def test_where_shows_the_code_page(save):
    path = save(COUNTS.replace("Zürich", "Plzeň").encode("cp1250"))
    assert set(read(path, where={"stratum": "Plzeň"}).counts.stratum) == {"Plzeň"}


@pytest.mark.parametrize("text", [COUNTS, KRF], ids=["counts", "records"])
def test_a_file_with_no_header(save, tmp_path, text):
    header, body = text.split("\n", 1)
    message, expected = refusal(save(body), **ENROLL), read(save(text), **ENROLL).counts
    assert "no header" in message
    assert "1941" not in message
    rows = pd.read_csv(save(body), header=None, dtype=str)
    rows.to_excel(tmp_path / "book.xlsx", header=False, index=False)
    files = [save(body, "a.csv"), save(FORMS["semicolons"](body), "b.csv"), save(text, "c.csv")]
    for data in (*files, tmp_path / "book.xlsx", rows):
        assert read(data, **ENROLL, column_names=header).counts.equals(expected)
    assert read(files[0], **ENROLL, column_names={"a.*": header}).counts.equals(expected)


def test_the_day_of_each_persons_age():
    people = pd.DataFrame({"age": 71, "on": ["2021-03-01", "2023-03-01", ""], "died": "2021-07-01"})
    columns = {"death": "died", "doses": "jab", "age": "age", "age_on": "on"}
    source = read(people.assign(jab=""), **ENROLL, columns=columns, band_years=1)
    assert set(source.counts.stratum) == {"1949", "1951"}
    assert source.provenance.account["unknown birth year"] == 1


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"deaths": "a", "doses": "b"}, "doses is a column of records, and deaths of a count"),
        ({"death": "a"}, "records need death, and doses or dose_date"),
        ({"death": "a", "dose_date": "b"}, "dose_date needs id"),
        ({"death": "a", "doses": "b", "age": "c", "age_on": "1.1.2021"}, "as in 2021-01-01"),
        ({"week": "week", "dose": "week"}, "one column two uses"),
    ],
)
def test_a_mapping_that_makes_no_sense(columns, cause):
    assert cause in refusal(TABLE, columns=columns)


@pytest.mark.parametrize(
    "text",
    [
        "follow_up_end: {a.csv: 2022-11}\ncolumn_names: {b.csv: [id, '', died]}\nallow: totals",
        "where: {Town: 'Praha, 2', sex: [1, 2], gone: ~}\nreference_dose: 2\ncolumn_names: a, b",
        "columns: {death: a, dose_date: b, id: c, age: d, age_on: b, product: e}\nsince_dose: yes",
        "columns: {age: d, age_on: 2021-01-01, causes: {covid: C}}\nproduct_names: {1: A}",
    ],
)
def test_the_keys_survive_a_run_record(save, text):
    params = load_settings(Params, save(text, "params.yml"))
    record = json.dumps({"format_version": 1, "params": params.model_dump(mode="json")})
    assert load_settings(Params, save(record, "run.json")) == params != Params()


def study_of(doses, **params):
    one = TABLE.query("birth_year == 1940 and dose == 0")
    return load_study(pd.concat(one.assign(dose=dose) for dose in doses), QUICK | params)


@pytest.mark.parametrize(
    "doses",
    [
        ["Unvaccinated", "1", "2", "10"],
        ["not vaccinated", "boosted"],
        ["Never-vaccinated", "1 dose"],
        ["none", "high", "low"],
        ["placebo", "active"],
        ["Control group", "A"],
        ["0.25", "0.5", "1"],
        ["0,25", "0,5"],
        ["0", "-1", "1"],
        ["dose 0", "booster", "dose 2", "dose 10"],
    ],
)
def test_the_unexposed_are_the_reference_and_numbers_are_in_order(doses):
    study = study_of(doses[::-1])
    assert (study.stratum().doses, study.stratum().pairs[0][1]) == (tuple(doses), doses[0])
    assert not study.provenance.warnings


def test_a_reference_that_the_labels_do_not_show():
    assert warned(study_of(["red", "blue"]), "'blue' was taken as the reference")
    assert warned(study_of(["1", "2", "neočkovaní"]), "'1' was taken")
    study = study_of(["red", "blue", "green"], reference_dose="red")
    assert study.stratum().pairs == (("blue", "red"), ("green", "red"), ("green", "blue"))
    assert not study.provenance.warnings
    with pytest.raises(InputError, match="Did you mean 'red'"):
        study_of(["red", "blue"], reference_dose="read")


def test_kcor_sin_keeps_every_cohort_and_the_callers_weeks():
    sizes = {"large": 10**8, "small": 10**4}
    rows = [(t, name, n // 1000, n) for name, n in sizes.items() for t in range(1, 61)]
    table = pd.DataFrame(rows, columns=["week", "cohort_id", "deaths", "at_risk"])
    result = kcor_sin(table, (20, 46))
    assert result.fits[["cohort_id", "t0"]].values.tolist() == [["large", 33], ["small", 33]]
    assert result.kcor.kcor.tolist() == pytest.approx([1] * 60)
    alone = kcor_sin(table[table.cohort_id == "small"], (20, 46))
    assert (alone.fits.beta.tolist(), len(alone.curves), len(alone.kcor)) == ([0], 60, 0)
    with pytest.warns(UserWarning, match="not fixed cohorts"):
        kcor_sin(table.assign(at_risk=table.at_risk * table.week), (20, 46))
