"""The weekly counts of people who have no birth year, and so no stratum."""

import pandas as pd

from kcorlib import load_study
from kcorlib.base.spreadsheets import write_csv
from kcorlib.base.weeks import parse_week, week_label
from tests.helpers import QUICK
from tests.readers import honest
from tests.readers.samples import read

COLUMNS = ["enrollment", "dose", "week", "at_risk", "deaths"]


def test_they_are_counted_as_a_band_would_be_and_survive_the_cache(tmp_path):
    people, params = honest.records(1, 2_000), {"enrollments": ["2021-24", "2021-40"]}
    whole = read(people, **params)
    assert whole.provenance.unknown_birth_counts is None
    expected = whole.counts.query("birth_year == 1940")[COLUMNS].reset_index(drop=True)
    folder = honest.write(tmp_path, a=people.replace({"YearOfBirth": {1940: -1}}))
    for _ in ("parsed", "from the cache"):
        found = read(folder, **params, by_sex=True).provenance.unknown_birth_counts
        pd.testing.assert_frame_equal(found, expected)


def test_the_czech_counts_and_a_table_that_a_run_writes(reference, tmp_path):
    table = pd.read_csv(reference / "czech" / "counts.csv").query("enrollment == '2022-06'")
    table = table[(table.week <= "2022-20") & (table.dose < 3)]
    expected = table[table.birth_year.isna()].groupby(["dose", "week"])[["at_risk", "deaths"]].sum()
    study = load_study(table, QUICK | {"methods": ["none"]})
    found = study.provenance.unknown_birth_counts
    assert set(found.enrollment) == {parse_week("2022-06")}
    assert found[["at_risk", "deaths"]].values.tolist() == expected.values.tolist()

    placed = study.table("counts").query("stratum == 'all' or birth_year.notna()")
    weeks = {name: found[name].map(week_label) for name in ("enrollment", "week")}
    write_csv(pd.concat([placed, found.assign(stratum="no birth year", **weeks)]), tmp_path / "c")
    again = read(tmp_path / "c")
    pd.testing.assert_frame_equal(again.provenance.unknown_birth_counts, found)
    pd.testing.assert_frame_equal(again.counts, read(table).counts)
