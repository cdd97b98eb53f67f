"""Agreement with the original program, on public Czech data."""

import pandas as pd
import pytest

from kcorlib.base.weeks import parse_week, week_label
from tests.readers.samples import read, refusal, warned


@pytest.mark.parametrize("mrna_only", [False, True])
def test_the_sample_gives_the_reference_cohorts(reference, mrna_only):
    source = read(reference / "czech" / "records_sample.csv", mrna_only=mrna_only)
    expected = pd.read_csv(reference / "czech" / "records_sample_cohorts.csv", dtype=str)
    expected = expected[expected.mrna_only == str(mrna_only)].drop(columns="mrna_only")
    cohorts = source.counts.groupby(["enrollment", "stratum", "dose"], as_index=False).agg(
        enrolled=("at_risk", "first"), deaths=("deaths", "sum")
    )
    cohorts["enrollment"] = [week_label(week).replace("W", "") for week in cohorts.enrollment]
    assert cohorts.enrollment.nunique() == 7
    ours = cohorts[cohorts.enrollment.isin(expected.enrollment)].astype(str)
    assert ours.values.tolist() == expected.values.tolist()
    account = source.provenance.account
    assert (sum(account.values()), account["repeats a person"]) == (9999, 383)
    assert source.provenance.incomplete_from is None


def test_covid_deaths_and_sex_in_the_sample(reference):
    path = reference / "czech" / "records_sample.csv"
    rows = pd.read_csv(path, dtype=str).fillna("")
    rows = rows[(rows.Infekce <= "1") & rows.RokNarozeni.between("1920", "2009")]
    covid = rows[(rows.Umrti != "") & (rows.DatumUmrtiLPZ >= "2021-13")]
    counts = read(path, enrollments=["2021-13"], by_sex=True).counts
    ours = counts[counts.covid_deaths > 0].groupby("sex").covid_deaths.sum()
    assert ours.to_dict() == covid.Pohlavi.map({"1": "M", "2": "F"}).value_counts().to_dict()


def test_the_sample_after_a_spreadsheet_took_weeks_for_months(reference):
    rows = pd.read_csv(reference / "czech" / "records_sample.csv", dtype=str)
    assert "formatted as text" in refusal(
        rows.replace(r"^(202\d-0\d|202\d-1[012])$", r"\1-01", regex=True)
    )


def test_the_workbook_equals_the_1940s_of_the_count_table(reference):
    workbook = read(reference / "czech" / "workbook_1940s.xlsx")
    counts = read(reference / "czech" / "counts.csv").counts
    expected = counts[counts.stratum == "1940"].reset_index(drop=True)
    pd.testing.assert_frame_equal(workbook.counts, expected)
    assert sum(workbook.provenance.account.values()) == 2 * 19_280


def test_what_the_national_counts_warn_of(reference):
    path = reference / "czech" / "counts.csv"
    source = read(path)
    assert source.provenance.incomplete_from == parse_week("2024-36")
    assert warned(source, "to 37 in 2024-W41")
    assert warned(source, "1,587,166 at dose 0 and 1 at dose 1")
    assert len(source.provenance.warnings) == 2
    assert warned(read(path, quiet_window="2023-01:2024-36"), "the quiet window reaches")
    assert warned(read(path, report_after_weeks=140), "the report week of 2022-W06 reaches")
    cut = read(path, follow_up_end="2024-35", enrollments="2021-24").provenance
    assert cut.incomplete_from is None
    assert sum(cut.account.values()) == 51_232
    assert cut.account["used"] * 6 == cut.account["after follow_up_end"] * 168  # weeks in each
