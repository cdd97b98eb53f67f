"""Cohorts by product and deaths by time since dose, against loops over people."""

from collections import Counter
from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2

from kcorlib import load_study
from kcorlib.base.spreadsheets import write_csv
from kcorlib.base.weeks import parse_week, week_of
from kcorlib.cohorts.simulated.records import simulated_records
from kcorlib.show import since_dose as page
from tests.helpers import QUICK
from tests.readers.samples import COUNTS, ENROLL, KRF, enrolled, read, refusal, warned

NEVER = 10**9


def naive_products(people, enrollments, last):
    """People are (band, week of death, week of censoring, {dose: (week, product)})."""
    counts = Counter()
    for band, death, censor, doses in people:
        for start in enrollments:
            dose = max((n for n, (week, _) in doses.items() if week < start), default=0)
            label = f"{dose} {doses[dose][1] or 'unknown'}" if dose else "0"
            for week in range(start, min(death, censor, last) + 1):
                counts[start, band, label, week, "at_risk"] += 1
                counts[start, band, label, week, "deaths"] += week == death
    return +counts


def naive_since_dose(people, first, last, to_next_dose):
    alive, died, counts = Counter(), Counter(), Counter()
    for band, death, censor, _ in people:
        for week in range(first, min(death, censor, last) + 1):
            alive[band, week] += 1
            died[band, week] += week == death
    for band, death, censor, doses in people:
        for dose, (start, _) in doses.items():
            later = [week for n, (week, _) in doses.items() if n > dose and to_next_dose]
            for week in range(start, min(death, censor, last, *later) + 1):
                counts[dose, band, week - start, "at_risk"] += 1
                counts[dose, band, week - start, "deaths"] += week == death
                counts[dose, band, week - start, "expected"] += died[band, week] / alive[band, week]
    for (dose, _, since, name), n in list(counts.items()):
        counts[dose, "all", since, name] += n
    return +counts


def cells(table, keys, names):
    values = table.set_index(keys)[names].stack()
    return values[values > 0].to_dict()


def compare(source, people, enrollments, first, last, to_next_dose):
    keys = ["enrollment", "stratum", "dose", "week"]
    found = cells(source.counts, keys, ["at_risk", "deaths"])
    assert found == naive_products(people, enrollments, last)
    keys = ["dose", "stratum", "weeks_since_dose"]
    found = cells(source.provenance.since_dose, keys, ["at_risk", "deaths", "expected"])
    assert found == pytest.approx(dict(naive_since_dose(people, first, last, to_next_dose)))


FIRST, LAST = date(2020, 12, 14), date(2021, 2, 14)
DAYS = st.none() | st.dates(FIRST, date(2021, 3, 1))
DOSE = st.tuples(DAYS, st.sampled_from([None, "A", "B"]))
PERSON = st.tuples(st.sampled_from([1941, 1955]), DAYS, DAYS, DOSE, DOSE, DOSE)


@given(st.lists(PERSON, max_size=20), st.booleans())
def test_both_equal_a_loop_over_people(rows, to_next_dose):
    rows = [*rows, (1941, None, None, *[(None, None)] * 3)]
    table = pd.DataFrame(
        [(*row[:3], *row[3], *row[4], *row[5]) for row in rows],
        columns=["YearOfBirth", "DeathDate", "CensorDate"]
        + [f"V{n}{what}" for n in (1, 2, 3) for what in ("Date", "Brand")],
    )
    people = []
    for year, death, censor, *doses in rows:
        days = [day for day, _ in doses if day]
        if not (death and days and min(days) > death):
            given_ = {
                n: (week_of(day), product)
                for n, (day, product) in enumerate(doses, 1)
                if day and day <= (death or day)
            }
            ends = [week_of(day) if day else NEVER for day in (death, censor)]
            people.append((str(year // 10 * 10), *ends, given_))
    source = read(
        table,
        enrollments=["2020-53", "2021-03"],
        follow_up_end=str(LAST),
        cohorts_by="product",
        since_dose=True,
        censor_at_next_dose=to_next_dose,
    )
    enrollments = [parse_week("2020-53"), parse_week("2021-03")]
    compare(source, people, enrollments, week_of(FIRST), week_of(LAST), to_next_dose)


def test_both_equal_a_loop_over_the_czech_sample(reference):
    path = reference / "czech" / "records_sample.csv"
    rows = pd.read_csv(path, dtype=str).fillna("")
    rows = rows[(rows.Infekce <= "1") & rows.RokNarozeni.between("1920", "2009")]
    makers = {"CO01": "Pfizer", "CO02": "Moderna", "CO03": "AZ", "CO04": "Janssen"}
    people = []
    for born, death, weeks, codes in zip(
        rows.RokNarozeni,
        rows.DatumUmrtiLPZ,
        rows.filter(like="Datum_").to_numpy(),
        rows.filter(like="LatkaKod").to_numpy(),
        strict=True,
    ):
        death = parse_week(death) if death else NEVER
        given_ = zip(range(1, 8), weeks, codes, strict=True)
        doses = {n: (parse_week(w), makers.get(code, code)) for n, w, code in given_ if w}
        if not doses or min(doses.values())[0] <= death:
            people.append((born[:3] + "0", death, NEVER, doses))
    params = {"cohorts_by": "product", "since_dose": True, "product_names": {"co03": "AZ"}}
    params |= {"enrollments": "2022-06", "follow_up_end": "2022-26"}
    source = read(path, **params)
    compare(
        source, people, [parse_week("2022-06")], parse_week("2020-50"), parse_week("2022-26"), False
    )
    again = read(path, **params)  # from the cache
    pd.testing.assert_frame_equal(again.provenance.since_dose, source.provenance.since_dose)


def test_products_are_compared_at_the_same_dose_and_read_back(reference, tmp_path):
    params = QUICK | ENROLL | {"cohorts_by": "product", "methods": ["none"], "strata": [1940]}
    study = load_study(reference / "czech" / "records_sample.csv", params)
    pairs = study.stratum().pairs
    # At this enrollment more people have one dose than two, and Pfizer's is the commonest.
    assert (pairs[0], ("2 Moderna", "2 Pfizer") in pairs) == (("1 AstraZeneca", "1 Pfizer"), True)
    assert all(dose[0] == other[0] != "0" for dose, other in pairs)
    assert "who was offered which" in study.provenance.cautions[0]
    write_csv(study.table("counts"), tmp_path / "counts.csv")
    again = load_study(tmp_path / "counts.csv", params)
    pd.testing.assert_frame_equal(again.table("kcor"), study.table("kcor"))
    for reference_dose in ("0", "2 Moderna"):
        chosen = load_study(tmp_path / "counts.csv", params | {"reference_dose": reference_dose})
        assert chosen.stratum().pairs[0][1] == reference_dose


def test_a_later_dose_does_not_decide_the_product(save):
    source = read(save(KRF.replace("3-01,Société", "3-01,SOCIÉTÉ")), **ENROLL, cohorts_by="product")
    assert enrolled(source) == {"0": 2, "1 Société": 1, "2 Société": 1}


def test_what_the_two_features_need(save):
    columns = {"death": "DeathDate", "doses": "V1Date, V2Date", "products": "V1Brand"}
    assert "`products`" in refusal(save(KRF), **ENROLL, columns=columns, cohorts_by="product")
    assert warned(read(save(COUNTS), since_dose=True), "since_dose needs records")


def all_ages(deferral_weeks):
    records = simulated_records(200_000, np.random.default_rng(1), deferral_weeks)
    table = read(records, **ENROLL, since_dose=True).provenance.since_dose
    return table[table.stratum == "all"]


def test_no_effect_and_a_wave_give_a_flat_ratio_of_one():
    table = all_ages(0).query("1 <= weeks_since_dose <= 60")
    crude = table.deaths / table.at_risk
    assert crude.max() > 2 * crude.min()
    assert table.deaths.sum() / table.expected.sum() == pytest.approx(1, abs=0.015)
    pearson = ((table.deaths - table.expected) ** 2 / table.expected).sum()
    assert chi2.sf(pearson, len(table)) > 0.01
    assert ((table.ratio_low < 1) & (table.ratio_high > 1)).mean() > 0.93
    row = table.iloc[0]
    assert row.ratio_low * row.expected == pytest.approx(chi2.ppf(0.025, 2 * row.deaths) / 2)
    assert set(page.dips(table).frame["Dip lasts to"]) == {"none is clear"}


def test_the_page_finds_a_known_dip():
    # The ratio is about 1 − exp(−s / 3), which reaches 90% at s = 6.9.
    table = all_ages(3)
    assert set(page.dips(table).frame["Dip lasts to"]) <= {f"week {n}" for n in range(5, 10)}
    line = page.ratios(table).figures[1].axes[0].lines[0]
    assert line.get_ydata()[2] == pytest.approx(1 - np.exp(-1), abs=0.08)
