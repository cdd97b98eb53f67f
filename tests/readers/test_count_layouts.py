"""Count tables as offices lay them out, which must read as the plain table does."""

import numpy as np
import pandas as pd
import pytest

from tests.helpers import count_table
from tests.readers.samples import read, refusal, warned

TABLE = count_table({1940: 1e-3, 1950: 3e-4}, "birth_year", n_weeks=40)
TABLE = TABLE.assign(dose=TABLE.dose.map({0: "unvax", 1: "vax"}), covid_deaths=TABLE.deaths // 3)
EXPECTED = read(TABLE).counts


def wide(form):
    table = TABLE.pivot(index=["birth_year", "week"], columns="dose")
    table.columns = [form.format(count=count, dose=dose) for count, dose in table.columns]
    return table.reset_index()


@pytest.mark.parametrize("form", ["{dose}_{count}", "{dose} {count}"])
def test_a_wide_table_that_its_header_explains(form):
    source = read(wide(form))
    assert source.counts.equals(EXPECTED)
    assert not source.provenance.warnings


def test_a_wide_table_with_a_mapping():
    table = wide("{count} of {dose} people")

    def both(count):
        return {dose: f"{count} of {dose} people" for dose in ("unvax", "vax")}

    lists = {count: list(both(count).values()) for count in ("deaths", "at_risk", "covid_deaths")}
    causes = {"causes": {"covid": lists.pop("covid_deaths")}}
    labelled = {"deaths": both("deaths"), "at_risk": dict(reversed(both("at_risk").items()))}
    for columns in (lists, labelled):
        assert read(table, columns=columns | causes).counts.equals(EXPECTED)
    assert "name the same cohorts" in refusal(table, columns={"deaths": both("deaths")})
    table.loc[3, "deaths of vax people"] = 10**6
    assert "row 4, column 'deaths of vax people': deaths exceed" in refusal(table, columns=lists)


def test_year_and_week_in_columns_of_their_own():
    table = TABLE.assign(Year=TABLE.week.str[:4], week=TABLE.week.str[6:].astype(int))
    assert read(table).counts.equals(EXPECTED)
    assert warned(read(pd.concat([TABLE.assign(year=1), TABLE.assign(year=2)])), "only in 'year'")
    table = table.rename(columns={"Year": "rok"})
    assert read(table, columns={"year": "rok"}).counts.equals(EXPECTED)
    assert "as `year` under `columns`" in refusal(table)
    assert "months, not weeks" in refusal(table.query("week < 12"), columns={"year": "rok"})


@pytest.mark.parametrize("leaving", [0, 3])
def test_the_number_at_risk_at_the_end_of_the_week(leaving):
    left = np.random.default_rng(0).poisson(leaving, (4, 40)).cumsum(axis=1).ravel()
    table = TABLE.assign(at_risk=TABLE.at_risk - left)
    expected, late = read(table), table.assign(at_risk=table.at_risk - table.deaths)
    assert not expected.provenance.warnings
    source = read(late)
    assert source.counts.equals(expected.counts)
    assert ["counted at the week's end" in text for text in source.provenance.warnings] == [True]
    said = read(late, at_risk_counted="end")
    assert (said.counts.equals(expected.counts), said.provenance.warnings) == (True, ())
    assert warned(read(late, at_risk_counted="start"), "at risk rises")


SUM = TABLE.deaths.sum()


@pytest.mark.parametrize(
    ("above", "below", "reason"),
    [
        (",,ISO week,people,n,n\n", "", "units or a note"),
        ("(year),,,,,\n", "", "units or a note"),
        ("", "Source: the registry,,,,,\n", "units or a note"),
        ("", ",,Total,,1,\n", "a total of other rows"),
        ("", "Total,,4180,5,1,1\n", "a total of other rows"),
        ("", "Grand total,,,5,1,1\n", "a total of other rows"),
        ("", f",,Celkem,,{SUM},\n", "a total of other rows"),
        ("", f",,,,{SUM},\n", "a total of other rows"),
    ],
)
def test_units_totals_and_notes_round_the_counts(save, above, below, reason):
    header, body = TABLE.to_csv(index=False).split("\n", 1)
    source = read(save(f"{header}\n{above}{body}{below}"))
    assert source.counts.equals(EXPECTED)
    assert source.provenance.account == {"used": 160, reason: 1}


@pytest.mark.parametrize("row", ["1950,vax,,49000,7,1", "1950,vax,soon,49000,7,1", "1950,vax"])
def test_a_last_row_that_only_lacks_its_week_is_no_total(save, row):
    assert "row 162, column 'week'" in refusal(save(f"{TABLE.to_csv(index=False)}{row}\n"))


def test_a_pivot_table_and_json_are_named(save):
    pivot = TABLE.pivot_table("deaths", "dose", "week", "sum")
    assert "pivot table" in refusal(save(pivot.to_csv()))
    assert "pivot table" in refusal(pd.DataFrame({"Row Labels": ["x"], "Sum of deaths": 3}))
    for orient in ("records", "columns", "values"):
        assert "this is JSON" in refusal(save(TABLE.to_json(orient=orient, indent=1)))
