"""`adjust_for` in the readers: the counts of each cell, and columns that cannot be used."""

import numpy as np
import pandas as pd
import pytest

from kcorlib import InputError, load_study
from kcorlib.base import limits
from kcorlib.base.spreadsheets import write_csv
from kcorlib.show import input as data_page
from tests.readers import registry
from tests.readers.samples import pasted, read, refusal, said

PARAMS = registry.PARAMS | {"replicates": 0}
ADJUSTED = PARAMS | {"adjust_for": registry.WITHIN}
LINKED = {"columns": registry.COLUMNS | {"id": "id", "dose_date": "dose1"}}


@pytest.fixture(scope="module")
def people():
    return registry.people(1, 2500)


@pytest.fixture(scope="module")
def counts(people):
    return load_study(people, ADJUSTED).table("counts")


@pytest.fixture(scope="module")
def rounded_site(people, tmp_path_factory):
    path = tmp_path_factory.mktemp("sites") / "north.csv"
    params = PARAMS | {"adjust_for": ["sex", "care_home"], "round_counts": 5}
    write_csv(load_study(people, params).table("counts"), path)
    return path


def in_three_files(people, folder):
    people[["id", "born", *registry.WITHIN]].to_csv(folder / "people.csv", index=False)
    people[["id", "dose1"]].dropna().to_csv(folder / "doses.csv", index=False)
    people[["id", "died", "covid"]].dropna().to_csv(folder / "deaths.csv", index=False)
    return folder


def test_counts_equal_a_plain_loop_over_people(people, counts):
    cells = counts[counts.stratum != "all"].set_index(["stratum", *registry.WITHIN, "dose", "week"])
    for name, expected in registry.by_plain_loop(people, registry.WITHIN).items():
        assert cells[name][cells[name] > 0].to_dict() == expected


def test_both_layouts_of_records_give_the_same_counts(people, counts, tmp_path):
    linked = load_study(in_three_files(people, tmp_path), ADJUSTED | LINKED)
    pd.testing.assert_frame_equal(linked.table("counts"), counts)


def test_counts_read_back_and_sum_to_the_plain_ones(people, counts, tmp_path):
    write_csv(counts, tmp_path / "counts.csv")
    again = load_study(tmp_path / "counts.csv", ADJUSTED)
    pd.testing.assert_frame_equal(again.table("counts"), counts)
    assert again.provenance.warnings == ()
    summed = load_study(tmp_path / "counts.csv", PARAMS)
    plain = load_study(people, PARAMS).table("counts")
    pd.testing.assert_frame_equal(summed.table("counts"), plain)
    offered = pasted(" ".join(summed.provenance.warnings), "adjust_for")
    followed = load_study(tmp_path / "counts.csv", PARAMS | offered)
    truth = load_study(people, PARAMS | {"adjust_for": ["region", "care_home"]})
    pd.testing.assert_frame_equal(followed.table("readings"), truth.table("readings"))


def test_spellings_and_the_order_of_rows_change_nothing(people, counts):
    odd = people.index % 3 == 0
    untidy = people.assign(
        region=people.region.mask(odd, people.region.replace({"north": "NORTH ", "": "null"}))
    )
    found = load_study(untidy[::-1].rename(columns={"care_home": "Care Home"}), ADJUSTED)
    pd.testing.assert_frame_equal(found.table("counts"), counts)


def test_an_empty_value_is_counted_on_the_data_page(people):
    table = data_page.cohorts(load_study(people, ADJUSTED)).parts[1].frame
    enrolled = people[~(people.died < pd.Timestamp(registry.ENROLLED_ON))]
    shown = table[table.Column == "region"].set_index("Value").Enrolled.to_dict()
    assert shown == enrolled.region.replace("", "(empty)").value_counts().to_dict()


def test_a_gap_in_the_population_is_not_filled_from_the_vaccinations(people, counts, tmp_path):
    folder = in_three_files(people, tmp_path)
    doses = people[["id", "dose1", "region"]].dropna().replace("", "north")
    doses.to_csv(folder / "doses.csv", index=False)
    pd.testing.assert_frame_equal(load_study(folder, ADJUSTED | LINKED).table("counts"), counts)


@pytest.mark.parametrize(
    ("filled", "words"),
    [
        (lambda p: p.region.replace("", "east").where(p.died.notna()), "nearly all of whom die"),
        (lambda p: np.where(p.died.notna(), "yes", "no"), "nearly all of whom die"),
        (lambda p: p.region.replace("", "east").where(p.died.isna()), "hardly any of whom die"),
        (lambda p: p.region.replace("", "east").where(p.dose1.notna()), "have a dose, or die"),
        (lambda p: p.dose1.notna().astype(int), "have a dose, or die"),
    ],
)
def test_a_column_that_is_filled_in_later_stops_the_run(people, filled, words):
    records, params = people.assign(later=filled(people)), PARAMS | {"adjust_for": ["later"]}
    message = refusal(records, **params)
    assert "'later' of adjust_for seems to be filled in after enrollment" in message
    assert words in message
    allowed = read(records, **params | pasted(message, "allow")).provenance
    assert "filled in after enrollment" in allowed.cautions[0]


def test_honest_columns_draw_no_further_stop_or_warning():
    for seed, n in enumerate([150, 400, 1000, 6000]):
        records = registry.people(seed, n)
        assert said(records, **ADJUSTED) == said(records, **PARAMS)


def test_a_site_of_the_dosed_alone_may_have_regions_of_its_own(people, tmp_path):
    people.assign(region="north").to_csv(tmp_path / "a.csv", index=False)
    dosed = people[people.dose1.notna()]
    dosed.assign(region="south").to_csv(tmp_path / "b.csv", index=False)
    assert "filled in" not in said(tmp_path, **PARAMS, adjust_for=["file", "region"])
    assert "filled in" in refusal(tmp_path, **PARAMS, adjust_for=["region"])


def test_too_many_values_stop_the_run_and_are_not_shown(people, counts, monkeypatch):
    records = people.assign(name="person-" + people.id.astype(str))
    for rows, words in ((records, "more than the limit of 2,000"), (records[:900], "values among")):
        message = refusal(rows, **PARAMS, adjust_for=["name"])
        assert words in message
        assert "person-" not in message
    monkeypatch.setattr(limits, "CELLS", 11)
    for data in (people, counts):
        assert "more than the limit of 11 cells" in refusal(data, **ADJUSTED)


@pytest.mark.parametrize(
    ("column", "words"),
    [
        ("DCCI", "recorded only at an infection"),
        ("Birth Year", "lower band_years"),
        ("dose", "have a 'dose' of their own"),
        ("regoin", "the column 'regoin' is missing"),
    ],
)
def test_names_that_cannot_be_used(people, counts, column, words):
    for data in (people, counts):
        assert words in refusal(data, **PARAMS, adjust_for=[column])


def test_the_simulated_population_has_no_columns():
    with pytest.raises(InputError, match="the simulated population has no such column"):
        load_study(None, {"adjust_for": ["sex"]})


def test_a_column_that_tells_nobody_apart_is_warned_of(people):
    warnings = said(people.assign(region=""), **ADJUSTED)
    assert "Everybody has the same value of 'region'" in warnings
    assert "care_home" not in warnings


def test_a_value_called_all_is_no_total_in_a_run_s_own_counts(counts, tmp_path):
    own = counts.replace({"region": {"north": "all"}})
    write_csv(own, tmp_path / "counts.csv")
    again = read(tmp_path / "counts.csv", **ADJUSTED).counts
    assert again.deaths.sum() == counts.deaths[counts.stratum == "all"].sum()
    assert "looks like a total" in refusal(own[own.columns[::-1]], **ADJUSTED)


def test_sites_may_differ_in_their_other_columns_and_enrollments(people, counts, tmp_path):
    plain = load_study(people, PARAMS | {"enrollments": ["2021-24", "2021-30"]}).table("counts")
    write_csv(counts, tmp_path / "split.csv")
    write_csv(plain, tmp_path / "whole.csv")
    pooled = read(tmp_path, adjust_for=["file"])
    first = pooled.counts[pooled.counts.enrollment == pooled.counts.enrollment.min()]
    deaths = counts.deaths[counts.stratum == "all"].sum()
    assert first.groupby("file", observed=True).deaths.sum().tolist() == [deaths, deaths]
    assert "2021-W30 has nobody from split.csv" in " ".join(pooled.provenance.warnings)


@pytest.mark.parametrize(
    ("kept", "words"),
    [
        (["sex", "care_home"], "The intervals allow for that"),
        (["sex"], "The intervals are too narrow"),
        (["care_home"], "The intervals are too narrow"),
    ],
)
def test_summing_a_site_s_rounded_cells_is_warned_of(rounded_site, kept, words):
    assert words in said(rounded_site, adjust_for=["file", *kept])
