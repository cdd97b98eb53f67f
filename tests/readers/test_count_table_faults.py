"""Honest inputs draw no alarm, and each kind of wrong table is stopped or mended."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from kcorlib import load_study
from kcorlib.base.spreadsheets import write_csv
from tests.helpers import QUICK, count_table, survivors
from tests.readers import honest
from tests.readers.honest import FIRST, label
from tests.readers.samples import ENROLL, enrolled, read, refusal, warned

SIZES = [3, 40, 500, 5_000, 50_000, 2_000_000]
SUMMED = (
    "Rows that differ only in 'region' were summed. Summing unlike groups can invent a change. To "
    "compare within them, put `adjust_for: [region]` in the params file."
)


def check_honest_counts(folder, seed, people):
    rng, table = np.random.default_rng(seed), honest.counts(seed, people)
    expected = table.groupby(["birth_year", "dose", "week"]).deaths.sum().tolist()
    if seed % 2:
        # As some registries write them: only the weeks with a death, and the first and the last.
        table = table[(table.deaths > 0) | table.week.isin([label(0), label(119)])]
    source = read(honest.shards(folder, table, rng))
    assert source.counts.deaths.tolist() == expected
    assert enrolled(source) == {
        str(dose): n
        for dose, n in table[table.week == label(0)].groupby("dose").at_risk.sum().items()
    }
    assert (source.provenance.warnings, source.provenance.cautions) == ((SUMMED,), ())


def check_honest_records(folder, seed, people, order):
    table = honest.records(seed, people)
    params = {"enrollments": ["2021-24", "2021-40"], "follow_up_end": label(119)}
    source = read(honest.shards(folder, table, np.random.default_rng(seed), order), **params)
    pd.testing.assert_frame_equal(source.counts, read(table, **params).counts)
    first = source.counts[source.counts.enrollment == FIRST]
    assert (first.deaths.sum(), sum(enrolled(source).values())) == (table.DeathDate.count(), people)
    harmless = (
        "follow_up_end is later",
        "There are no deaths at all" if order == "DeathDate" else "-",
    )
    assert [w for w in source.provenance.warnings if not w.startswith(harmless)] == []


@pytest.mark.parametrize("seed", [1000, 1001])
@pytest.mark.parametrize("people", SIZES)
def test_honest_counts_in_random_shards(tmp_path, seed, people):
    check_honest_counts(tmp_path, seed + 2 * people, people)


@pytest.mark.parametrize("order", [None, "DeathDate", "V2Date", "YearOfBirth"])
@pytest.mark.parametrize("people", [30, 1_000, 20_000])
def test_honest_records_in_random_or_sorted_shards(tmp_path, people, order):
    check_honest_records(tmp_path, 1000 + people + len(order or ""), people, order)


TABLE = honest.counts(1, 50_000)
PEOPLE = honest.records(1, 20_000)
DIED = pd.to_datetime(PEOPLE.DeathDate)
SPANS = {"ends early": (80, 119), "starts late": (0, 29), "has a hole": (50, 59)}


@pytest.mark.parametrize("span", SPANS)
@pytest.mark.parametrize(
    ("column", "value", "who"),
    [
        ("region", "south", "region south"),
        ("sex", "M", "sex M"),
        ("birth_year", 1940, "birth year 1940"),
        ("dose", 2, "dose 2"),
    ],
)
def test_rows_that_are_missing_for_one_part(column, value, who, span):
    first, last = map(label, SPANS[span])
    message = refusal(TABLE[~((TABLE[column] == value) & TABLE.week.between(first, last))])
    assert (
        f"the people of {who}, enrolled 2021-W24, have no deaths from {first} to {last}" in message
    )
    assert (f"`follow_up_end: {label(79)}`" in message) == (span == "ends early")


def test_what_is_not_analysed_is_not_judged():
    early = (TABLE.region == "south") & (TABLE.week >= label(80))
    table = pd.concat(
        [TABLE[~early].assign(enrollment=label(0)), TABLE.assign(enrollment=label(1))]
    )
    assert "enrolled 2021-W24" in refusal(table)
    for params in ({"enrollments": label(1)}, {"follow_up_end": label(79)}):
        assert read(table, **params).provenance.warnings == (SUMMED,)
    assert read(table, where={"region": "north"}).provenance.warnings == ()


def test_a_few_last_weeks_only_warn():
    source = read(TABLE[~((TABLE.region == "south") & (TABLE.week >= label(118)))])
    assert warned(source, "Deaths may be missing: the people of region south")


def without_deaths(rows):
    return PEOPLE.assign(DeathDate=PEOPLE.DeathDate.mask(rows))


@pytest.mark.parametrize(
    ("missing", "who"),
    [
        ((PEOPLE.Sex == "M") & (DIED >= "2023-01-02"), "the people of sex M"),
        ((PEOPLE.YearOfBirth == 1940) & (DIED >= "2022-06-06"), "the people of stratum 1940"),
        (DIED < "2021-12-06", "all people"),
    ],
    ids=["a sex", "a band", "the register starts late"],
)
def test_deaths_that_are_missing_from_records(missing, who):
    assert f": {who}, enrolled 2021-W24, have no deaths" in refusal(
        without_deaths(missing), **ENROLL
    )


@pytest.mark.parametrize(
    ("missing", "words"),
    [
        (DIED < "2022-03-07", "have no deaths from 2021-W24"),
        ((DIED >= "2022-06-06") & (PEOPLE.index % 500 > 0), "follow_up_end: {b.csv: 2022-W22}"),
        ((DIED >= "2022-06-06") & (PEOPLE.index % 17 > 0), "have only"),
    ],
    ids=["starts late", "stragglers", "a trickle"],
)
def test_a_file_that_is_followed_differently(tmp_path, missing, words):
    message = refusal(honest.write(tmp_path, a=PEOPLE, b=without_deaths(missing)), **ENROLL)
    assert "the people of b.csv" in message
    assert words in message


def test_a_part_with_no_deaths_at_all(tmp_path):
    young = PEOPLE[PEOPLE.YearOfBirth == 1990].assign(DeathDate=None)
    assert not read(honest.write(tmp_path, a=PEOPLE, b=young), **ENROLL).provenance.warnings
    honest.write(tmp_path, b=PEOPLE.assign(DeathDate=None))
    assert warned(read(tmp_path, **ENROLL), "no deaths at all among the people of b.csv")
    table = TABLE.assign(deaths=TABLE.deaths.where(TABLE.region == "north", 0))
    assert warned(read(table), "no deaths at all among the people of region south")


def test_an_end_for_each_file_is_censoring(tmp_path):
    folder = honest.write(tmp_path / "towns", a=PEOPLE[::2], b=PEOPLE[1::2])
    censored = PEOPLE.assign(CensorDate=[None, date(2022, 6, 5)] * 10_000)
    params = QUICK | ENROLL | {"follow_up_end": {"b.*": "2022-22"}}
    expected = read(censored, **ENROLL).counts
    pd.testing.assert_frame_equal(read(folder, **params).counts, expected)
    write_csv(load_study(folder, params).table("counts"), tmp_path / "counts.csv")
    pd.testing.assert_frame_equal(read(tmp_path / "counts.csv", **params).counts, expected)
    assert "'c.csv' is not one of" in refusal(folder, **ENROLL, follow_up_end={"c.csv": "2022-22"})
    assert "'soon' is not a week" in refusal(folder, follow_up_end={"b.csv": "soon"})
    assert "'soon' is not a week" in refusal(folder, follow_up_end="soon")


def test_an_end_for_each_file_of_counts(tmp_path):
    north, south = (TABLE[TABLE.region == name] for name in ("north", "south"))
    for name, table in (("north", north), ("south", south[south.week < label(80)])):
        honest.write(tmp_path / name, counts=table.drop(columns="region"))
    assert "{south/counts.csv: 2022-W51}" in refusal(tmp_path / "*" / "*.csv")
    counts = read(tmp_path / "*" / "*.csv", follow_up_end={"south/counts.csv": label(70)}).counts
    expected = pd.concat([north, south[south.week <= label(70)]]).groupby("week").at_risk.sum()
    assert counts.groupby("week").at_risk.sum().tolist() == expected.tolist()


def test_each_enrollment_has_its_own_tail():
    table = count_table({"x": 2e-3})
    cut = table.assign(deaths=table.deaths.where(table.week < label(100), table.deaths // 5))
    short = cut[cut.week.between(label(10), label(110))].assign(enrollment=label(10))
    source = read(pd.concat([table.assign(enrollment=label(0)), short]))
    assert source.provenance.tails == {FIRST + 10: FIRST + 100}
    assert warned(source, f"Deaths of those enrolled {label(10)} look incomplete from {label(100)}")


TWO = count_table({"x": 1e-3})
WEEK = np.tile(np.arange(160), 2)


@pytest.mark.parametrize(
    ("at_risk", "stops"),
    [
        (TWO.at_risk + 100 * WEEK * (2 * TWO.dose - 1), True),
        (TWO.at_risk + 8_000 * (WEEK > 30) * TWO.dose, True),
        (50_000, True),
        (TWO.at_risk + 5 * (WEEK // 20), False),
        (TWO.at_risk.round(-3), False),
    ],
    ids=["moving", "one intake", "never falls", "a few late joiners", "rounded"],
)
def test_cohorts_that_are_not_fixed(at_risk, stops):
    table = TWO.assign(at_risk=at_risk)
    source = read(table, allow=["moving_groups"])
    assert warned(source, "at risk rises")
    assert bool(source.provenance.cautions) == stops
    if stops:
        assert "not fixed cohorts" in refusal(table)


def running(table, start=0):
    return table.assign(deaths=start + table.groupby(["stratum", "dose"]).deaths.cumsum())


@pytest.mark.parametrize(
    "table",
    [TWO, TWO.drop(columns="at_risk").assign(enrolled=50_000), count_table({"x": 4e-6})],
    ids=["at risk", "enrolled", "sparse"],
)
def test_running_totals(table):
    assert "`cumulative_deaths: true`" in refusal(running(table))
    assert read(running(table), cumulative_deaths=True).counts.equals(read(table).counts)
    assert "a running total falls" in refusal(table, cumulative_deaths=True)


def test_running_totals_that_began_before_enrollment(tmp_path):
    table, params = running(TWO, 5_000), QUICK | {"cumulative_deaths": True}
    assert "running totals" in refusal(table)
    assert "from before enrollment" in refusal(table, **params)
    expected = read(TWO.assign(enrollment=label(1))).counts
    study = load_study(table.assign(enrollment=label(1)), params)
    write_csv(study.table("counts"), tmp_path / "counts.csv")
    assert read(tmp_path / "counts.csv", **params).counts.equals(expected)


def test_deaths_that_only_rise_are_weekly_if_the_survivors_say_so():
    deaths = np.arange(1, 41)
    weeks = list(map(label, range(40)))
    table = pd.DataFrame({"week": weeks, "dose": 0, "deaths": deaths})
    assert not read(table.assign(at_risk=survivors(10**5, deaths))).provenance.warnings


@pytest.mark.parametrize(
    ("column", "rows", "value"),
    [
        ("dose", 160, "l"),
        ("dose", slice(240, None), "one"),
        ("stratum", 319, "X"),
        ("stratum", 7, "y"),
    ],
)
def test_a_stray_label(column, rows, value):
    table = count_table({"x": 1e-5}).astype({"dose": str})
    if column == "dose":
        table["at_risk"] -= 20 * WEEK  # as by censoring
    table.loc[rows, column] = value
    message = refusal(table)
    assert f"column '{column}'" in message
    assert f"'{value}'" in message
    assert "would split one cohort in two" in message


THREE = TABLE.query("region == 'north' and sex == 'F'").drop(columns=["region", "sex"])


def with_total(table, column, name, rows=slice(None)):
    keys = [c for c in table if c not in (column, "at_risk", "deaths")]
    total = table[rows].groupby(keys, as_index=False)[["at_risk", "deaths"]].sum()
    return pd.concat([table, total.assign(**{column: name})])


@pytest.mark.parametrize(
    ("name", "lowest"), [("All doses", 0), ("Celkem", 0), ("Ever vaccinated", 1), ("1+", 1)]
)
def test_a_total_of_doses_is_left_out(name, lowest):
    table = with_total(THREE, "dose", name, THREE.dose >= lowest)
    source = read(table)
    assert source.counts.equals(read(THREE).counts)
    assert source.provenance.account["a total of other rows"] == 480
    assert name in enrolled(read(table, allow="totals"))


def test_any_dose_is_a_cohort_and_a_country_among_its_regions_is_not():
    assert set(enrolled(read(TWO.replace({"dose": {0: "none", 1: "any"}})))) == {"none", "any"}
    assert "'Czechia' looks like a total" in refusal(with_total(TABLE, "region", "Czechia"))


def test_a_cause_that_does_not_fit_is_left_out():
    table = TWO.assign(a_deaths=TWO.deaths + 1, b_deaths=TWO.deaths // 2, c_deaths=TWO.deaths // 3)
    source = read(table)
    assert list(source.counts.filter(like="_deaths")) == ["b_deaths", "c_deaths"]
    assert warned(source, "a_deaths is more than all deaths")


def test_counts_that_were_written_from_a_wrong_table_open_with_the_key_in_the_message(tmp_path):
    params = QUICK | {"allow": ["missing_deaths"]}
    study = load_study(TWO[:-50], params)
    write_csv(study.table("counts"), tmp_path / "counts.csv")
    assert "`allow: [missing_deaths]`" in refusal(tmp_path / "counts.csv")
    again = load_study(tmp_path / "counts.csv", params)
    assert again.table("counts").equals(study.table("counts"))
    assert again.provenance.cautions == study.provenance.cautions != ()


def test_a_brief_gap_in_records_only_warns_with_several_enrollments():
    weeks = [label(t) for t in range(60) if t != 40 for _ in range(100)]
    people = pd.DataFrame({"YearOfBirth": 1940, "DeathDate": [*weeks, *[""] * 50_000]})
    people["V1Date"] = np.where(people.index % 2, "2021-01-04", "")
    source = read(people, enrollments=[label(0), label(10)])
    assert warned(source, "Deaths may be missing")
    assert source.counts.enrollment.nunique() == 2
