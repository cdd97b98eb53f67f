"""Later doses, current dose, month of the last dose and sex, against a loop over people."""

from collections import Counter
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from kcorlib import load_study
from kcorlib.base.spreadsheets import write_csv
from kcorlib.base.weeks import parse_week, week_label, week_of
from tests.helpers import QUICK
from tests.readers.samples import COUNTS, ENROLL, KRF, read, refusal, series, warned

NEVER = date.max
WEEKS = ["2020-53", "2021-03", "2021-09"]
ENROLLMENTS, LAST = list(map(parse_week, WEEKS)), parse_week("2021-12")
PARAMS = {"enrollments": WEEKS, "follow_up_end": "2021-12", "current_dose": True}
COLUMNS = {"birth_year": "born", "sex": "sex", "death": "died", "censor": "left"}
COLUMNS |= {"causes": {"covid": "covid"}}


def people(seed, in_order):
    """Dates so close that doses share weeks with each other, with deaths and with censoring."""
    rng = np.random.default_rng(seed)

    def day(chance):
        drawn = date(2020, 11, 20) + timedelta(int(rng.integers(140)))
        return drawn if rng.random() < chance else None

    for i in range(400):
        days = [day(0.6) for _ in range(3)]
        if in_order:  # as a row for each vaccination numbers them
            days = [*sorted(set(filter(None, days))), None, None, None][:3]
        person = {"id": i, "born": rng.choice([1941, 1955]), "sex": rng.choice(["F", "M"])}
        person |= {"died": (died := day(0.4)), "left": day(0.2), "covid": bool(died) and i % 3 == 0}
        for n, given in enumerate(days, 1):
            person |= {f"day{n}": given, f"make{n}": rng.choice(["A", "B"]) if given else None}
        yield person


def by_person(rows):
    doses = {"doses": ["day1", "day2", "day3"], "products": ["make1", "make2", "make3"]}
    return pd.DataFrame(rows), COLUMNS | doses


def by_vaccination(rows):
    long = [
        {k: p[k] for k in ("id", "born", "sex", "died", "left", "covid")}
        | {"day": p[f"day{n}"], "make": p[f"make{n}"]}
        for p in rows
        for n in (1, 2, 3)
        if p[f"day{n}"] or n == 1
    ]
    return pd.DataFrame(long), COLUMNS | {"id": "id", "dose_date": "day", "product": "make"}


def looped(rows, by_sex):
    dosed, current, months, sexes = Counter(), Counter(), Counter(), Counter()
    for p in rows:
        death, band, sex = p["died"] or NEVER, str(p["born"] // 10 * 10), p["sex"]
        days = {n: p[f"day{n}"] for n in (1, 2, 3) if p[f"day{n}"]}
        if days and min(days.values()) > death:
            continue
        weeks = {n: week_of(day) for n, day in days.items() if day <= death}
        leaves = min(week_of(death), week_of(p["left"] or NEVER))

        def before(week, weeks=weeks):
            return max((n for n in weeks if weeks[n] < week), default=0)

        for start in [start for start in ENROLLMENTS if start <= leaves]:
            n = before(start)
            dose, month = (f"{n} {p[f'make{n}']}", f"{days[n]:%Y-%m}") if n else ("0", "")
            sexes[start, dose, sex] += 1
            months[start, band, sex, dose, month, 0, "enrolled"] += 1
            if leaves <= LAST:
                event = "died" if leaves == week_of(death) else "censored"
                months[start, band, sex, dose, month, leaves - start, event] += 1
            for week in range(start, min(leaves, LAST) + 1):
                dosed[start, band, sex * by_sex, dose, week] += before(week) > n
        for week in range(ENROLLMENTS[0], min(leaves, LAST) + 1):
            for n in (before(week), before(week + 1)):
                cell = f"{band} {sex}", week_label(week), str(n), n > 0 and week - weeks[n] < 4
                current[*cell, "person_weeks"] += 0.5
            current[*cell, "deaths"] += week == week_of(death)
            current[*cell, "covid_deaths"] += week == week_of(death) and p["covid"]
    return +dosed, +current, months, sexes


def filled(table, n_keys):
    values = table.set_index(list(table.columns[:n_keys]))
    values = values.stack() if values.shape[1] > 1 else values.iloc[:, 0]
    assert values.index.is_unique
    return values[values != 0].to_dict()


@pytest.mark.parametrize(
    ("layout", "seed", "by_sex"),
    [(by_person, 1, False), (by_person, 2, True), (by_vaccination, 3, False)],
)
def test_every_count_equals_a_loop_over_people(layout, seed, by_sex, tmp_path):
    rows = list(people(seed, in_order=layout is by_vaccination))
    table, columns = layout(rows)
    table.to_csv(path := tmp_path / "records.csv", index=False)
    params = PARAMS | {"columns": columns, "cohorts_by": "product", "by_sex": by_sex}
    params["allow"] = ["dropped_rows"]  # many of these doses follow a death
    params["same_dose_days"] = 0  # and some follow each other closely
    dosed, current, months, sexes = looped(rows, by_sex)
    for source in (read(path, **params), read(path, **params)):  # the second is from the cache
        keys, found = ["enrollment", "stratum", "sex", "dose", "week"], source.provenance
        assert filled(source.counts[[*keys, "dosed_since"]], 5) == dosed
        assert filled(found.current_dose, 4) == current
        assert filled(found.by_month, 7) == months
        assert (
            found.enrolled_by_sex is None if by_sex else filled(found.enrolled_by_sex, 3) == sexes
        )


def test_later_doses_and_causes_read_back_beside_people_with_no_birth_year(tmp_path):
    table, columns = by_person(list(people(4, in_order=True)))
    table["born"] = table.born.astype("Int64").mask(table.id < 15)
    params = QUICK | PARAMS | {"methods": ["none"], "allow": ["dropped_rows"]}
    study = load_study(table, params | {"columns": columns})
    for name in ("counts", "counts_no_birth_year"):
        write_csv(study.table(name), tmp_path / f"{name}.csv")
    again = load_study(tmp_path / "counts*.csv", params)
    assert again.table("counts").dosed_since.any()
    assert again.all_strata[0].causes == ["covid_deaths"]
    for name in ("counts", "counts_no_birth_year"):
        pd.testing.assert_frame_equal(again.table(name), study.table(name))


def with_column(name, values):
    lines = zip(COUNTS.splitlines(), [name, *values], strict=True)
    return "".join(f"{line},{value}\n" for line, value in lines)


def test_a_count_table_may_give_later_doses(save):
    text = with_column("Dosed since", [0, 5, 9, 0, 1499, 1497])
    assert series(read(save(text)), "dosed_since") == [0, 5, 9, 0, 1499, 1497]
    mapped = read(save(text.replace("Dosed since", "more")), columns={"dosed_since": "more"})
    assert series(mapped, "dosed_since", dose="0") == [0, 5, 9]
    # A week with no row keeps the count before it, as far as there are people left.
    gap = read(save(text.replace("Zürich,1,2021-26,1497,0,1497\n", "")))
    assert series(gap, "dosed_since", dose="1") == [0, 1499, 1497]
    assert "dosed_since" not in read(save(with_column("dosed_since", [""] * 6))).counts


@pytest.mark.parametrize(
    ("cell", "words"),
    [(1500, "more than the number at risk"), (-1, "negative"), (0.5, "whole"), ("", "no count")],
)
def test_later_doses_lie_between_0_and_the_number_at_risk(save, cell, words):
    message = refusal(save(with_column("dosed_since", [0, 5, 9, 0, cell, 7])))
    assert "row 6, column 'dosed_since'" in message
    assert words in message


def test_later_doses_that_only_some_files_give_are_left_out(save):
    save(with_column("dosed_since", [0] * 6), "parts/a.csv")
    source = read(save(COUNTS.replace("Zürich", "Bern"), "parts/b.csv").parent)
    assert "dosed_since" not in source.counts
    assert any("Only some files" in note for note in source.provenance.notes)


def test_a_count_table_says_what_needs_records(save):
    source = read(save(COUNTS), current_dose=True, cohorts_by="product")
    assert warned(source, "current_dose needs records")
    assert warned(source, "same month needs records")


def test_a_count_table_s_sexes_are_kept_for_the_paper(save):
    women, men = (with_column("sex", [sex] * 6) for sex in "FM")
    found = read(save(women + men.partition("\n")[2])).provenance.enrolled_by_sex
    assert found.drop(columns="enrollment").to_numpy().tolist() == [
        [dose, sex, n] for dose, n in (("0", 12000), ("1", 1500)) for sex in "FM"
    ]


@pytest.mark.parametrize("n_values", [8, 30])
def test_an_odd_column_of_sex_is_left_out_with_a_note(save, n_values):
    text = KRF + "".join(f"{10 + i},1945,code {i},,,,,,\n" for i in range(n_values))
    found = read(save(text), **ENROLL, current_dose=True).provenance
    assert found.enrolled_by_sex is None
    assert set(found.current_dose.stratum) == {"1940"}
    assert any("to be read as sex" in note for note in found.notes)
