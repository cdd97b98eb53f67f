"""No way of losing the living, or the dead, passes unseen, and people who do all die are let be."""

import numpy as np
import pandas as pd
import pytest

from tests.readers import honest
from tests.readers.honest import label
from tests.readers.samples import ENROLL, read, refusal

PEOPLE = honest.records(3, 4_000).astype({"DeathDate": "str", "V1Date": "str", "V2Date": "str"})
DEAD = PEOPLE.DeathDate.notna()
FOURTH = PEOPLE.index % 4 == 0


def with_cells(column, rows, value):
    return PEOPLE.assign(**{column: PEOPLE[column].mask(rows, value)})


@pytest.mark.parametrize("seed", [500, 501])
@pytest.mark.parametrize("kind", honest.DYING_OUT)
def test_people_who_all_die_draw_no_alarm(kind, seed):
    people = honest.dying_out(seed, 3_000, kind)
    assert people.DeathDate.notna().mean() > 0.9
    assert read(people, **ENROLL).provenance.cautions == ()


@pytest.mark.parametrize(
    ("seed", "people", "kind"), [(411, 321, 2), (1059, 148, 2), (4911, 511, 3)]
)
def test_a_small_hospice_whose_deaths_bunch_by_chance_draws_no_alarm(seed, people, kind):
    table = honest.dying_out(seed, people, honest.DYING_OUT[kind])
    assert read(table, **ENROLL).provenance.cautions == ()


def test_the_unvaccinated_may_die_out_with_the_others():
    people = honest.dying_out(8, 400, "centenarians")
    source = read(people[people.V1Date.notna() | people.DeathDate.notna()], **ENROLL)
    assert (set(source.counts.dose), source.provenance.warnings) == ({"0", "1"}, ())


@pytest.mark.parametrize(
    ("people", "params"),
    [
        (PEOPLE[DEAD], {}),
        (PEOPLE[DEAD], {"follow_up_end": label(50)}),
        (PEOPLE[DEAD | (PEOPLE.index % 400 == 0)], {}),
        (PEOPLE[DEAD | ~(PEOPLE.V1Date < "2021-06-14")], {}),
        (PEOPLE.fillna({"DeathDate": "2023-10-01"}), {}),
        (PEOPLE.assign(CensorDate=np.where(DEAD, None, "2021-06-01")), {}),
        (with_cells("YearOfBirth", ~DEAD, 1900), {}),
    ],
    ids=["the dead", "cut short", "a few living", "one dose", "last day", "early", "born outside"],
)
def test_a_lost_denominator(people, params):
    assert "`allow: [lost_denominator]`" in refusal(people, **ENROLL, **params)


def test_a_count_table_of_the_dead_and_the_way_to_go_on():
    source = read(PEOPLE[DEAD], **ENROLL, allow=["lost_denominator", "missing_deaths"])
    assert "The living seem to be missing" in source.provenance.cautions[0]
    table = source.counts.assign(week=[label(t - honest.FIRST) for t in source.counts.week])
    assert "no sound denominator" in refusal(table.drop(columns=["enrollment", "sex", "stratum"]))


def test_the_living_may_end_on_a_day_after_the_follow_up():
    params = ENROLL | {"follow_up_end": label(100)}
    assert read(PEOPLE.fillna({"DeathDate": "2030-12-31"}), **params).counts.equals(
        read(PEOPLE, **params).counts
    )


DROP = {"bad_dates": "drop"}
BRANDS = {"V1Brand": np.where(FOURTH, "A", "B"), "V2Brand": "B"}


@pytest.mark.parametrize(
    ("people", "params", "words"),
    [
        (PEOPLE.fillna({"DeathDate": "Alive"}), DROP, "a date cannot be read"),
        (with_cells("DeathDate", DEAD & FOURTH, "unknown"), DROP, "a date cannot be read"),
        (PEOPLE.fillna({"V1Date": "unvaccinated"}), DROP, "a date cannot be read"),
        (PEOPLE.fillna({"V1Date": "2030-01-01"}), {}, "first dose after death"),
        (with_cells("YearOfBirth", DEAD & ~FOURTH, -1), {}, "unknown birth year"),
        (with_cells("YearOfBirth", ~FOURTH, -1), {}, "unknown birth year"),
        (PEOPLE.assign(**BRANDS), {"mrna_only": True, "mrna_products": "A"}, "mrna_products"),
        (PEOPLE.assign(cause=DEAD & FOURTH), {"where": {"cause": False}}, "by their outcome"),
        (PEOPLE, {"where": {"DeathDate": ""}}, "by their outcome"),
    ],
)
def test_rows_that_go_in_numbers_or_by_outcome(people, params, words):
    message = refusal(people, **ENROLL, **params)
    assert words in message
    assert "`allow: [dropped_rows]`" in message


def test_rows_that_go_by_chance_or_by_choice():
    source = read(with_cells("V1Date", PEOPLE.index % 20 == 0, "?"), **ENROLL, **DROP)
    assert source.provenance.account["a date cannot be read"] == 200
    for params in ({"where": {"YearOfBirth": 1920}}, {"birth_years": "1940-1949"}):
        assert read(PEOPLE, **ENROLL, **params).counts.stratum.nunique() == 1


@pytest.mark.parametrize(
    ("ids", "params", "words"),
    [
        (PEOPLE.index, {"where": {"cause": "covid"}}, "leaves out the deaths of"),
        (np.where(FOURTH, None, PEOPLE.index), {}, "rows have no ID"),
        (PEOPLE.index + 10_000 * FOURTH, {}, "match nobody"),
    ],
)
def test_deaths_that_do_not_reach_their_people(tmp_path, ids, params, words):
    deaths = pd.DataFrame({"id": ids, "died": PEOPLE.DeathDate})
    folder = honest.write(
        tmp_path,
        deaths=deaths.assign(cause=np.where(FOURTH, "covid", "other"))[DEAD],
        doses=pd.DataFrame({"id": PEOPLE.index, "given": PEOPLE.V1Date}).dropna(),
        population=pd.DataFrame({"id": PEOPLE.index}),
    )
    columns = {"id": "id", "death": "died", "dose_date": "given"}
    assert words in refusal(folder, **ENROLL, columns=columns, **params)
