"""Ordinary files read like clean ones; damaged and outsized ones are refused."""

import gzip
import io
import lzma
import re
import zipfile
from datetime import date

import pandas as pd
import polars as pl
import pytest
import xlsxwriter
from openpyxl import Workbook

from kcorlib.base import limits
from kcorlib.base.settings import load_settings
from kcorlib.cohorts.params import Params
from kcorlib.readers.opening import formats
from tests.readers.samples import COUNTS, ENROLL, KRF, read, refusal, warned


def on_header(change):
    return lambda text: change(text.split("\n", 1)[0]) + "\n" + text.split("\n", 1)[1]


def on_days(form):
    return lambda text: re.sub(
        r"\d{4}-\d\d-\d\d", lambda day: format(date.fromisoformat(day[0]), form), text
    )


def on_weeks(form):
    return lambda text: re.sub(
        r"2021-(2\d)", lambda week: format(date.fromisocalendar(2021, int(week[1]), 3), form), text
    )


def zipped(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(f"{name}.csv", text)
    return content.getvalue()


def stored(write):
    def convert(text):
        content = io.BytesIO()
        write(pl.read_csv(text.encode(), try_parse_dates="V1Date" in text), content)
        return content.getvalue()

    return convert


FORMS = {
    **{
        name: lambda text, name=name: text.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "semicolons": lambda text: text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "no last line end": str.rstrip,
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "spaces and quotes": lambda text: '"' + text.replace(",", '", "').replace("\n", '"\n"') + '"',
    "shouted header": on_header(lambda line: line.upper().replace("_", " ").replace(",", " , ")),
    "title": lambda text: "Deaths, by week,,,\n\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n\n,,\n"),
    "short rows": lambda text: re.sub(",+\n", "\n", text).rstrip(),
    "joined files": lambda text: text + text.split("\n")[0],
    "NA": lambda text: re.sub(",(?=[,\n])", ",NA", text),
    "12.0": lambda text: re.sub(r",(-?\d+)(?=[,\n])", r",\1.0", text),
    "thousands": lambda text: re.sub(r",(\d+)(\d{3}),", r',"\1,\2",', text),
    "thousands points": lambda text: re.sub(r",(\d+)(\d{3}),", r",\1.\2,", text).replace(",", ";"),
    "reversed": lambda text: "\n".join([text.split("\n")[0], *text.split("\n")[:0:-1]]),
    **{f"weeks {f}": on_weeks(f) for f in ("%G-W%V", "%G_%V", "%G%V", "%Y-%m-%d", "%d.%m.%Y")},
    **{f"days {f}": on_days(f) for f in ("%d/%m/%Y", "%m/%d/%Y", "%d%b%Y", "%Y-%m-%d 10:30:00")},
    "gz": lambda text: gzip.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "zip": lambda text: zipped(data=text, README="About"),
    "parquet": stored(pl.DataFrame.write_parquet),
    "xlsx": stored(pl.DataFrame.write_excel),
}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    path, sources = tmp_path_factory.mktemp("clean") / "data.csv", {}
    for text in (COUNTS, KRF):
        path.write_bytes(text.encode())
        sources[text] = read(path, **ENROLL)
    return sources


@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_file_reads_like_a_clean_one(save, clean, form):
    assert any(FORMS[form](text) != text for text in (COUNTS, KRF))
    for text, expected in clean.items():
        source = read(save(FORMS[form](text)), **ENROLL)
        pd.testing.assert_frame_equal(source.counts, expected.counts)
        assert source.provenance.account.items() >= expected.provenance.account.items()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1250"])
def test_an_ordinary_params_file(save, encoding):
    text = "# Plzeň\r\nSkip Weeks: 3\r\n\r\ncolumns:\r\n\tDeath: úmrtí\r\n\tdoses: [dávka]\r\n"
    params = load_settings(Params, save(text.encode(encoding), "params.yml"))
    assert (params.skip_weeks, params.columns.death) == (3, "úmrtí")


def test_a_guessed_code_page_is_said_and_can_be_set(save):
    path = save(COUNTS.replace("Zürich", "Třebíč").encode("cp1250"))
    assert warned(read(path), "set `encoding`")
    source = read(path, encoding="windows-1250")
    assert (set(source.counts.stratum), source.provenance.warnings) == ({"Třebíč"}, ())


@pytest.mark.parametrize("size", [80, 97, 128])
@pytest.mark.parametrize("form", [str, FORMS["gz"]], ids=["plain", "packed"])
def test_rows_that_cross_blocks(save, monkeypatch, size, form):
    expected = read(save(KRF), **ENROLL)
    monkeypatch.setattr(formats, "BLOCK_BYTES", size)
    text = KRF.replace("Société", '"So,\n""ciété"""').replace(",B", ',5" B')
    for ending in (text, text.rstrip("\n")):
        assert read(save(form(ending)), **ENROLL).counts.equals(expected.counts)
    assert "row 10, column 'DeathDate'" in refusal(save(form(text + "9,1940,F,x\n")), **ENROLL)


def test_shards_add_up_exactly(save, tmp_path):
    expected, (header, *rows) = read(save(KRF), **ENROLL), KRF.splitlines(keepends=True)
    parts = [header + "".join(rows[i::3]) for i in range(3)]
    for name, content in {
        "a.csv": parts[0],
        "b.csv.gz": FORMS["gz"](parts[1]),
        "c.tsv": FORMS["tabs"](parts[2]),
        "d.csv": header,
        "README.txt": "About",
    }.items():
        save(content, f"shards/{name}")
    archive = save(zipped(a=parts[0], b=parts[1], c=parts[2]), "shards.zip")
    for data in (tmp_path / "shards", tmp_path / "shards" / "*.*sv*", archive):
        source = read(data, **ENROLL)
        assert source.counts.equals(expected.counts)
        assert source.provenance.account == expected.provenance.account
    save(COUNTS, "shards/e.csv")
    assert "e.csv: its layout (count table)" in refusal(tmp_path / "shards", **ENROLL)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "the file is empty"),
        ("<!DOCTYPE html>\n<p>Not found", "web page"),
        ("version https://git-lfs.github.com/spec/v1\noid sha256:4d7a\nsize 12\n", "Git LFS"),
        (KRF[:-4], "row 9: the file seems to be cut off"),
        (
            "YearOfBirth,V1Date,DeathDate\n1940,,2021-06-24\n1940,,2021-07-12\n1940,,2021-06-2",
            "row 4: the file seems",
        ),
        (KRF + "9,1940,F,,,,,,,,,,x\n", "row 10: 13 cells"),
        ("a,b\n1,2\n", "not one of a known layout"),
        (
            KRF.replace("4,1949", "4,1,949").replace("949,M,,,,,,", "949,M,,,,,,x"),
            "row 5: 10 cells",
        ),
        (KRF + '9,"1940\n10,1941\n', "row 10: a quote is opened"),
        (KRF.encode() + b"9,1940,\xff\n", "row 10: the text is not valid utf-8"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\n", "not text"),
        (FORMS["gz"](KRF)[:-20], "cut short"),
        (FORMS["xz"](KRF)[:-20], "cut short"),
        (FORMS["xlsx"](KRF)[:-200], "cut short"),
        (FORMS["parquet"](KRF)[:-20], "damaged"),
        (gzip.compress(KRF.encode() + b"9" * 40_000_000, 1), "row 10: a line is longer"),
    ],
    ids=lambda value: value if isinstance(value, str) and "," not in value else "file",
)
def test_a_file_that_cannot_be_read(save, content, cause):
    message = refusal(save(content), **ENROLL)
    assert message.startswith("data.csv")
    assert cause in message


def test_too_many_strata():
    table = pd.DataFrame({"stratum": range(limits.STRATA + 1), "week": "2021-24", "dose": 0})
    assert "5,001 strata" in refusal(table.assign(at_risk=1, deaths=0))


@pytest.fixture
def book():
    book = Workbook()
    for row in [[], ["A title"], *(line.split(",") for line in KRF.splitlines())]:
        book.active.append([None, *(cell or None for cell in row)])
    return book


def saved(book, save):
    book.save(path := save("", "book.xlsx"))
    return path


def test_a_failed_formula_is_not_a_living_person(book, save):
    book.active["E5"] = "#VALUE!"
    assert "row 5, column 'DeathDate'" in refusal(saved(book, save), **ENROLL)


@pytest.mark.parametrize("error", ["#SPILL!", "#CALC!"])
def test_an_error_of_a_newer_excel(book, save, error):
    for place in ("K9", "E5"):
        book.active[place], book.active[place].data_type = error, "e"
        if place == "K9":  # outside the columns that are read
            assert read(saved(book, save), **ENROLL).provenance.account["used"] == 4
    message = refusal(saved(book, save), **ENROLL)
    assert f"row 5, column 'DeathDate': this is a formula that failed with {error}" in message


def test_formulas_count_only_with_their_results(tmp_path):
    for name, results in (("stored.xlsx", (3, 0)), ("zeros.xlsx", (0, 0))):
        with xlsxwriter.Workbook(tmp_path / name) as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["week", "dose", "at_risk", "deaths"])
            for row, result in enumerate(results, 1):
                sheet.write_row(row, 0, ["2021-W24", row, 100])
                sheet.write_formula(row, 3, "=1+2", None, result)
    assert read(tmp_path / "stored.xlsx").counts.deaths.tolist() == [3, 0]
    assert "cell D2: it is a formula" in refusal(tmp_path / "zeros.xlsx")


def test_a_workbook_of_results_has_no_known_layout(save):
    book = Workbook()
    for name in ("2021_24", "2022_06"):
        book.create_sheet(name).append(["Dose", "YearOfBirth", "KCOR"])
    assert "none of its 2 sheets has a known layout" in refusal(saved(book, save))


def test_two_sheets_of_data(book, save):
    book.copy_worksheet(book.active).title = "Old"
    assert "Name one with `sheet`" in refusal(saved(book, save), **ENROLL)
    assert read(saved(book, save), **ENROLL, sheet="old").provenance.account["used"] == 4


def test_an_outsized_workbook(book, save, monkeypatch):
    book.active["XFD1048576"] = 1
    assert "limit of 100,000,000 cells" in refusal(saved(book, save), **ENROLL)
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10_000)
    assert "the workbook unpacks to" in refusal(saved(book, save), **ENROLL)
