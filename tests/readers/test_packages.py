"""Stata, SPSS, SAS and R files. R wrote those in `packages/`, with the scripts beside them."""

import gzip
import lzma
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from kcorlib.base import limits
from kcorlib.base.errors import InputError
from kcorlib.base.settings import FileSettings
from kcorlib.classical.loading import load_sample
from kcorlib.competing.loading import load_cohort
from kcorlib.readers.people import read_people
from tests.readers.samples import COUNTS, ENROLL, read, refusal, series, warned

FOLDER = Path(__file__).parent / "packages"
LABELLED = ["people.dta", "people.sav", "people.rds", "people.RData"]
FILES = [*LABELLED, "people.xpt", "people.sas7bdat.gz", "people.txt"]
COLUMNS = {"birth_year": "born", "doses": "dose1", "death": "ended", "status": "status"}
RECORDS = ENROLL | {"columns": COLUMNS, "dead_values": 1}
PLAIN = FileSettings()


@pytest.mark.parametrize("name", FILES)
def test_records_with_their_dates_and_missing_values(name):
    source = read(FOLDER / name, **RECORDS)
    assert series(source, "at_risk", dose="0") == [3, 2, 2, 2]
    assert series(source, "deaths", dose="0") == [1, 0, 0, 0]
    assert series(source, "deaths", dose="1") == [0, 0, 1, 1]
    assert source.provenance.account == {"used": 5, "unknown birth year": 1}


@pytest.mark.parametrize("name", FILES)
def test_people_with_their_value_labels(name):
    people = read_people(FOLDER / name, ["ended", "town", "age", "status"], PLAIN, ["ended"])
    assert people.ended.iloc[0] == pd.Timestamp("2021-06-15")
    assert people.town.fillna("?").tolist() == ["Plzeň", "Brno", "?", "Brno", "Plzeň", "Brno"]
    np.testing.assert_array_equal(people.age, [81, 80, 90, 78, np.nan, 76])
    if name in LABELLED:
        assert people.status.tolist()[:3] == ["Dead", "Dead", "Alive"]
        assert people.attrs["value_labels"] == {"status": {"0": "Alive", "1": "Dead"}}
        by_label = read(FOLDER / name, **RECORDS | {"dead_values": "dead"})
        assert by_label.counts.deaths.sum() == 3
    assert people.attrs["warnings"] == ()


@pytest.mark.parametrize("suffix", ["dta", "sav", "xpt", "rds", "txt", "tsv"])
def test_the_cross_checks_read_six_people(reference, suffix):
    path = reference / "awkward" / "survival" / "packages" / f"six_people.{suffix}"
    sample = load_sample(path, {"time": "time", "event": "status"})
    cohort = load_cohort(path, {"time": "time", "cause": "status"})
    assert (len(sample.table), sample.table.status.sum()) == (6, 4)
    assert (len(cohort.sample.cause), np.count_nonzero(cohort.sample.cause)) == (6, 4)


@pytest.mark.parametrize("name", LABELLED)
def test_a_labelled_status_is_an_event_by_its_number(name):
    assert load_sample(FOLDER / name, {"time": "time", "event": "status"}).event_labels == ("Dead",)
    assert load_cohort(FOLDER / name, {"time": "time", "cause": "status"}).sample.causes == (
        "Dead",
    )


def test_a_count_table_and_a_date_with_an_unusual_display_format(tmp_path, save):
    table = pd.read_csv(save(COUNTS))
    days = table.assign(week=[22445.0, 22452.0, 22459.0] * 2)  # Stata's days since 1960
    pyreadstat.write_dta(days, tmp_path / "a.dta", variable_format={"week": "%tdDay_DD_Month"})
    assert read(tmp_path / "a.dta").counts.equals(read(table).counts)


def test_one_of_several_data_frames():
    path = FOLDER / "people.RData"
    with pytest.raises(InputError, match="Name the one to read with `sheet`"):
        read_people(path, ["town"], PLAIN)
    assert len(read_people(path, ["town"], FileSettings(sheet="towns"))) == 2
    with pytest.raises(InputError, match="'visits': it holds lists"):
        read_people(path, ["visits"], PLAIN)


def test_a_workspace_with_models_functions_and_odd_time_zones():
    path, columns = FOLDER / "work.RData", {"birth_year": "born", "doses": "dose1", "death": "died"}
    source = read(path, **ENROLL, columns=columns)
    assert series(source, "deaths", dose="0") == [0, 1, 0]
    assert series(source, "deaths", dose="1") == [0, 0, 1]
    assert source.provenance.warnings == ()
    assert warned(read(path, **ENROLL, columns=columns | {"censor": "seen"}), "no known time zone")
    assert "a matrix" in refusal(path, **ENROLL, columns=columns | {"sex": "pair"})


def test_an_r_file_that_is_too_large_or_cannot_be_parsed_is_to_be_saved_anew(monkeypatch, save):
    content = lzma.decompress((FOLDER / "work.RData").read_bytes())
    assert "saveRDS" in refusal(save(content[:-20], "work.RData"))
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 100)
    message = refusal(FOLDER / "work.RData")
    assert ("saveRDS" in message, "Unpack it" in message) == (True, False)


@pytest.mark.parametrize("name", FILES[:-1])
def test_the_limits_hold_and_a_cut_file_is_refused(name, monkeypatch, save):
    content = (FOLDER / name).read_bytes()
    assert "cut short" in refusal(save(content[:-90], name), **RECORDS)
    for limit in ("ROWS_IN_MEMORY", "COLUMNS", "UNPACKED_BYTES"):
        with monkeypatch.context() as patch:
            patch.setattr(limits, limit, 5)
            assert "limit" in refusal(save(gzip.compress(content), name), **RECORDS)


def test_a_sequence_that_r_stores_as_three_numbers_is_not_unfolded():
    assert "more than 20,000,000 rows" in refusal(FOLDER / "sequence.rds")


@pytest.mark.parametrize(
    ("name", "module"), [("people.dta", "pyreadstat"), ("people.rds", "rdata")]
)
def test_a_missing_reader_names_the_extra(name, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    assert "kcorlib[formats]" in refusal(FOLDER / name)


def test_row_names_and_what_only_resembles_them(save):
    header, *rows = COUNTS.splitlines()
    expected = read(save(COUNTS))

    def table(form, separator):
        lines = [header, *(form.format(n=n, row=row) for n, row in enumerate(rows, 1))]
        return save("\n".join(lines).replace(",", separator) + "\n")

    for separator in (" ", "   ", "\t", ","):
        assert read(table('"{n}0",{row}', separator)).counts.equals(expected.counts)
        assert read(table("{row}", separator)).counts.equals(expected.counts)
    padded = table('"{n}",{row}', " ").read_text("utf-8").replace("\n", "  \n")
    assert read(save(padded)).counts.equals(expected.counts)
    assert warned(read(table("{n},{row}", " ")), "taken as a row name")
    assert "6 cells, but the header has 5" in refusal(table("{row},{n}", ","))
