import pandas as pd
import pytest
from openpyxl import Workbook

from kcorlib import load_study
from kcorlib.base.spreadsheets import write_csv
from kcorlib.show import input as page
from tests.helpers import QUICK, count_table
from tests.readers.samples import COUNTS, read, refusal, series, warned

HEADER, *ROWS = COUNTS.splitlines(keepends=True)


def by_sex(table):
    return pd.concat([table.assign(sex="F"), table.assign(sex="M", deaths=0, at_risk=70)])


BANDS = count_table({1941: 2e-3, 1946: 1e-3, 1950: 1e-3}, "birth_year")
FREE = count_table({"=1+1": 1e-3, "all": 2e-3, "NA": 1e-3, "Plzeň; <b>": 1e-3})
ONE = count_table({"x": 1e-3}).drop(columns="stratum")


@pytest.mark.parametrize(
    ("data", "params"),
    [
        (None, {}),
        (BANDS, {}),
        (BANDS, {"band_years": 5}),
        (by_sex(BANDS), {"by_sex": True}),
        (FREE.replace({"dose": {0: "none", 1: "-A"}}), {}),
        (by_sex(FREE), {"by_sex": True}),
        (ONE, {}),
        (by_sex(ONE), {"by_sex": True}),
    ],
)
def test_written_counts_read_back_to_the_same_results(tmp_path, data, params):
    params = QUICK | params | {"methods": ["none"]}
    first = load_study(data, params)
    write_csv(first.table("counts"), tmp_path / "counts.csv")
    second = load_study(tmp_path / "counts.csv", params)
    for name in ("counts", "kcor"):
        pd.testing.assert_frame_equal(second.table(name), first.table(name))
    assert second.provenance.simulated == (data is None)


def test_missing_weeks_have_no_deaths(save):
    source = read(save(HEADER + ROWS[0] + ROWS[2] + ROWS[4]))
    assert series(source, "at_risk", dose="0") == [12000, 11988, 11988]
    assert series(source, "at_risk", dose="1") == [1499, 1499, 1497]
    assert series(source, "deaths", dose="1") == [0, 2, 0]
    assert "In 2 of 2 series of counts, some weeks have no row" in source.provenance.notes[0]


def test_the_number_at_risk_is_rebuilt_from_the_number_enrolled(save):
    text = "cohort_id,week,enrolled,deaths\na,2021-24,10,1\na,2021-26,{},2\na,2021-27,10,0\n"
    assert series(read(save(text.format(""))), "at_risk") == [10, 9, 9, 7]
    assert "row 3, column 'enrolled': it changes" in refusal(save(text.format(9)))


def test_a_rising_number_at_risk(save):
    assert not read(save(COUNTS)).provenance.warnings
    assert warned(read(save(COUNTS.replace("1497", "1600"))), "first in 2021-W26 (row 7)")


def test_groups_are_summed_but_duplicates_are_not(save):
    table = pd.read_csv(save(COUNTS))
    regions = pd.concat([table.assign(region="north"), table.assign(region="south")])
    source = read(regions.assign(line=range(12), flag=[0, 1, 0] * 2 + [1, 1, 0] * 2))
    assert series(source, "at_risk", dose="1") == [3000, 2998, 2994]
    (warning,) = source.provenance.warnings
    assert warning.startswith("Rows that differ only in 'region' were summed.")
    assert "row 8: it has the same stratum, dose and week as data.csv, row 3" in refusal(
        save(COUNTS + ROWS[1])
    )
    assert "the same" in refusal(pd.concat([table, table]).assign(line=range(12)))
    assert "count people twice" in refusal(regions.replace("south", "Total"))


def test_shards_of_counts_add_up(save, tmp_path):
    save(HEADER + "".join(ROWS[::2]), "rows/a.csv")
    save(HEADER + "".join(ROWS[1::2]), "rows/b.csv")
    assert read(tmp_path / "rows").counts.equals(read(save(COUNTS)).counts)
    save(COUNTS, "people/a.csv")
    save(COUNTS.replace(",1500,1", ",1501,2"), "people/b.csv")
    assert series(read(tmp_path / "people"), "deaths", dose="1") == [3, 4, 0]
    save(HEADER + ROWS[0], "rows/c.csv")
    assert "c.csv, row 2: it has the same" in refusal(tmp_path / "rows")


@pytest.mark.parametrize(
    ("weeks", "cause"),
    [
        (["2021-11", "2021-12", "2022-01"], "months, not weeks"),
        (["2021-06-01", "2021-07-01", "2021-08-01"], "months, not weeks"),
        (["2021-06-30", "2021-07-31", "2021-08-31"], "months, not weeks"),
        (["Nov-21", "Dec-21", "2021-13"], "formatted as text"),
        (["2021-11-01", "2021-12-01", "2021-13"], "formatted as text"),
        (["05/07/2021", "12/07/2021", "02/08/2021"], "date_order"),
        (["2021-06-14", "2021-06-15", "2021-06-16"], "sum days into weeks"),
        (["2021-24", "2021-25", "9999-26"], "row 3, column 'week': follow-up would be longer"),
    ],
)
def test_weeks_that_are_not_what_they_seem(weeks, cause):
    assert cause in refusal(pd.DataFrame({"week": weeks, "dose": 0, "at_risk": 9, "deaths": 0}))


@pytest.mark.parametrize(
    ("cell", "cause"), [("1.5", "not a whole number"), ("", "no count"), ("<5", "'<5' is not")]
)
def test_a_count_that_is_none(save, cell, cause):
    message = refusal(save(COUNTS.replace("1499,2", f"1499,{cell}")))
    assert "row 6, column 'deaths'" in message
    assert cause in message


def test_the_workbook_counts_nobody_twice(tmp_path):
    book = Workbook()
    for name in ("2021_24", "2021_24_summary", "2021_24_MFG_P"):
        sheet = book.create_sheet(name)
        sheet.append(["ISOweekDied", "YearOfBirth", "Sex", "Dose", "Dead", "Alive"])
        for year, alive in ((1940, 10), (1945, 20), (-1, 5), (-2, 35)):
            sheet.append(["2021-23", year, "F", 0, 0, 99])
            sheet.append(["2021-24", year, "F", 0, 1, alive])
    book.save(tmp_path / "book.xlsx")
    source = read(tmp_path / "book.xlsx")
    assert (series(source, "at_risk"), series(source, "deaths")) == ([30], [2])
    assert source.provenance.account == {
        "used": 2,
        "a total of other rows": 2,
        "before enrollment": 3,
        "unknown birth year": 1,
    }


def test_the_data_page_adds_up_and_marks_the_tail():
    table = count_table({1940: 2e-3, -1: 1e-3}, "birth_year")
    table.loc[table.week >= "2024-W20", "deaths"] = 0
    study = load_study(table, QUICK)
    assert page.account(study).parts[0].frame.Rows.tolist() == [320, 320, 640]
    cohorts = page.cohorts(study).frame
    assert (
        cohorts[["Enrolled", "No birth year", "Share"]].values.tolist()
        == [[50_000, 50_000, "50.0%"]] * 2
    )
    assert cohorts.Deaths.sum() == table.deaths[table.birth_year == 1940].sum()
    assert "incomplete from 2024-W20" in repr(page.opening(study))
    _, marked, _ = page.weekly_deaths(study).figures[0].axes[0].lines
    assert marked.get_xdata()[0] == table.week.tolist().index("2024-W20")
