"""The made-up inputs that the release got wrong. Right values are from their README."""

import re

import pytest
import yaml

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


RECORDS = {"birth_year": "born", "death": "died", "doses": ["dose1"]}


def by_dose(source, column="deaths"):
    return source.counts.groupby("dose")[column].sum().tolist()


def test_a_list_of_the_dead(awkward):
    assert "no sound denominator" in refusal(awkward / "deaths_only.csv", **ENROLL, columns=RECORDS)


@pytest.mark.parametrize("bad_dates", ["stop", "drop"])
def test_a_placeholder_for_the_living(awkward, bad_dates):
    source = read(awkward / "alive_placeholder.csv", **ENROLL, columns=RECORDS, bad_dates=bad_dates)
    assert enrolled(source) == {"0": 1_000, "1": 1_000}
    assert by_dose(source) == [200, 100]


def test_an_end_date_with_a_status(awkward):
    path, columns = awkward / "end_date_status.csv", RECORDS | {"death": "end_date"}
    assert "name the `status`" in refusal(path, **ENROLL, columns=columns)
    params = ENROLL | {"columns": columns | {"status": "status"}}
    assert by_dose(read(path, **params, dead_values=[1])) == [2_400, 1_200]
    assert "die in the one week" in refusal(path, **params, dead_values=[0])


def test_two_columns_of_deaths(awkward):
    path, columns = (
        awkward / "two_death_columns.csv",
        RECORDS | {"causes": {"covid": "covid_death"}},
    )
    assert "`death: [died, covid_death]`" in refusal(path, **ENROLL, columns=columns)
    source = read(path, **ENROLL, columns=columns | {"death": ["died", "covid_death"]})
    assert by_dose(source) == [200, 100]
    assert by_dose(source, "covid_deaths") == pytest.approx([200 / 3, 100 / 3], abs=1)


def test_a_pair_of_columns_for_each_cohort(awkward):
    source = read(awkward / "wide_table.csv")
    assert enrolled(source) == {"unvax": 10_000, "vax": 10_000}
    assert by_dose(source) == [1_200, 600]


def test_people_counted_at_the_end_of_the_week(awkward):
    source = read(awkward / "end_of_week.csv")
    assert enrolled(source)["0"] == 20_000
    assert ["counted at the week's end" in text for text in source.provenance.warnings] == [True]


def test_three_of_four_towns_end_early(awkward):
    message = refusal(awkward / "four_towns", **ENROLL, columns=RECORDS)
    (line,) = re.findall("`(follow_up_end: .*?)`", message)
    settled = yaml.safe_load(line)
    assert len(settled["follow_up_end"]) == 3
    assert not read(
        awkward / "four_towns", **ENROLL, columns=RECORDS, **settled
    ).provenance.warnings
