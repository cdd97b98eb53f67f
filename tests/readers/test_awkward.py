"""The made-up inputs that the release got wrong. Right values are from their README."""

import pytest

from kcorlib import load_study
from kcorlib.base.weeks import parse_week
from tests.helpers import QUICK
from tests.readers.samples import ENROLL, enrolled, read, refusal, warned


@pytest.fixture
def awkward(reference):
    return reference / "awkward" / "kcor"


def anchored(data, **params):
    study = load_study(data, QUICK | {"methods": ["gamma"]} | params)
    return study.results(study.stratum()).kcor.query("t == 52").anchored.item()


def test_two_cities(awkward):
    message = refusal(awkward / "two_cities", **ENROLL)
    assert "the people of b.csv" in message
    assert "`follow_up_end: {b.csv: 2022-W11}`" in message
    ends = {"a.csv": "2024-27", "b.csv": "2022-11"}
    assert anchored(awkward / "two_cities", **ENROLL, follow_up_end=ends) == pytest.approx(1, 0.03)


def test_a_series_that_stops_early(awkward):
    message = refusal(awkward / "series_stops_early.csv")
    assert "stratum s000 and dose 1" in message
    assert "`follow_up_end: 2023-W29`" in message
    assert not read(awkward / "series_stops_early.csv", follow_up_end="2023-29").provenance.warnings


def test_running_totals(awkward):
    path = awkward / "cumulative_deaths.csv"
    assert "running totals" in refusal(path)
    for params in ({"cumulative_deaths": True}, {"columns": {"deaths": "deaths_week"}}):
        source = read(path, **params)
        assert source.counts.query("dose == '0'").deaths.sum() == 3103
        assert not source.provenance.warnings


def test_moving_groups(awkward):
    path = awkward / "moving_groups.csv"
    assert "not fixed cohorts" in refusal(path)
    assert "`allow: [moving_groups]`" in refusal(path)
    (caution,) = read(path, allow="moving_groups").provenance.cautions
    assert "not fixed cohorts" in caution


def test_copies_of_the_same_people(awkward):
    source = read(awkward / "mc_copies.xlsx")
    assert enrolled(source) == {"0": 10_000, "2": 40_000}
    assert warned(source, "Only copy 0 was read")


def test_a_stray_label(awkward, save):
    assert "row 75, column 'dose': '2*'" in refusal(awkward / "stray_label.csv")
    mended = save((awkward / "stray_label.csv").read_text().replace("2*", "2"))
    assert anchored(mended, quiet_window="2021-40:2022-30") == pytest.approx(0.97, abs=0.005)


def test_a_total_among_the_doses(awkward):
    source = read(awkward / "total_dose.csv")
    assert enrolled(source) == {"0": 50_000, "1": 50_000}
    assert warned(source, "'Total'")


def test_doses_in_words(awkward):
    study = load_study(awkward / "text_doses.csv", QUICK)
    assert study.stratum().pairs == (("1", "unvaccinated"), ("2", "unvaccinated"), ("2", "1"))
    assert not study.provenance.warnings


def test_overlapping_causes(awkward):
    source = read(awkward / "overlapping_causes.csv")
    assert (source.counts.deaths >= source.counts.filter(like="_deaths").sum(axis=1)).all()
    assert warned(source, "covid_deaths and respiratory_deaths overlap")


def test_a_row_per_vaccination(awkward):
    path, columns = awkward / "long_records.csv", {"id": "id", "death": "death"}
    source = read(path, **ENROLL, columns=columns | {"dose_date": "vdate"})
    assert enrolled(source) == {"0": 134, "2": 266}
    assert "`dose_date`" in refusal(path, **ENROLL, columns=columns | {"doses": "vdate"})


def test_the_1904_calendar(awkward):
    assert set(read(awkward / "counts_1904.xlsx").counts.enrollment) == {parse_week("2021-24")}


def test_formulas_with_no_stored_value(awkward):
    assert "cell B4: it is a formula" in refusal(awkward / "formula_deaths.xlsx", **ENROLL)


def test_a_value_beyond_the_header(awkward):
    assert "row 3: 7 cells" in refusal(awkward / "ragged_long2.csv")


def test_carriage_returns_and_a_line_feed_in_quotes(awkward):
    assert read(awkward / "mac_lf_in_quote.csv").counts.deaths.tolist() == [1, 2]
