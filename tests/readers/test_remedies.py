"""Each remedy that a message offers is followed, and the counts are then those of the truth.

The truth is a simulated population, counted here with no help from the readers. Remedies about
joined files are followed in `test_joined_files`, and those about R files in `test_packages`.
"""

import io
import re

import numpy as np
import pandas as pd
import pytest

from kcorlib import InputError, load_study
from kcorlib.base.weeks import parse_week
from tests.readers import honest
from tests.readers.samples import ENROLL, pasted, read, refusal, said

START = pd.Timestamp("2021-06-14")
PEOPLE = (
    honest.records(5, 4_000, 80)
    .astype(dict.fromkeys(["DeathDate", "V1Date", "V2Date"], "datetime64[s]"))
    .set_axis(["born", "sex", "died", "d1", "d2"], axis=1)
    .rename_axis("id")
    .reset_index()
)
IS_DEAD = PEOPLE.died.notna()
COLUMNS = {"birth_year": "born", "death": "died", "doses": ["d1", "d2"]}
RECORDS = ENROLL | {"columns": COLUMNS}


def counted(people, last=79):
    """Deaths and people at risk by dose and week. People may have `left` in some week."""
    dose = ((people.d1 < START).astype(int) + (people.d2 < START)).astype(str)
    died = (people.died - START).dt.days // 7
    leaves = np.fmin(died, people.get("left", np.nan)).fillna(last)
    rows = [
        (d, honest.label(t), (own & (leaves >= t)).sum(), (own & (died == t) & (leaves == t)).sum())
        for d, own in ((d, dose == d) for d in "012")
        for t in range(last + 1)
    ]
    return pd.DataFrame(rows, columns=["dose", "week", "at_risk", "deaths"])


TABLE = counted(PEOPLE)


def is_true(source, truth=TABLE):
    counts = source.counts.groupby(["dose", "week"])[["at_risk", "deaths"]].sum()
    kept = counts[counts.index.get_level_values("week") < honest.FIRST + len(truth) // 3]
    return kept.to_numpy().tolist() == truth[["at_risk", "deaths"]].to_numpy().tolist()


def as_text(dates, form="%Y-%m-%d"):
    return dates.dt.strftime(form).astype(object)


def columns(**changes):
    return {"columns": {key: name for key, name in (COLUMNS | changes).items() if name}}


BY_DOSE = TABLE.groupby("dose")
ENROLLED = BY_DOSE.at_risk.transform("first")
RUNNING = BY_DOSE.deaths.cumsum()
END_DATE = PEOPLE.died.fillna(pd.Timestamp("2022-12-25"))
BY_VACCINATION = PEOPLE.melt(["id", "born", "died"], ["d1", "d2"], value_name="given")
COVID = IS_DEAD & (PEOPLE.id % 3 == 0)
HALVES = [counted(PEOPLE[PEOPLE.sex == sex]).assign(region=sex) for sex in "FM"]
RARE_DOSES = TABLE.assign(
    **TABLE[["at_risk", "deaths"]].mul(1 + 4_999 * (TABLE.dose == "0"), axis=0)
)
UNORDERED = TABLE.assign(dose=TABLE.dose.map({"0": "west", "1": "east", "2": "north"}))
QUICK = {"replicates": 0, "placebo_splits": 0, "sensitivity": False}

# A name, the data, its params, words of the message, and what they tell one to set. Where that is
# a key, the setting is pasted from the message.
CASES = [
    ("enrollments", PEOPLE, columns(), "records need enrollment weeks", ENROLL),
    ("columns", PEOPLE, ENROLL, "name the `columns`", RECORDS),
    (
        "a word for alive",
        PEOPLE.assign(died=as_text(PEOPLE.died).fillna("Alive")),
        RECORDS,
        "They hold 'Alive'. Only if",
        "empty_values",
    ),
    (
        "words in two columns",
        PEOPLE.assign(died=as_text(PEOPLE.died).fillna("no"), d2=as_text(PEOPLE.d2).fillna("?")),
        RECORDS,
        "2 things to mend",
        "empty_values",
    ),
    (
        "a closing date",
        PEOPLE.assign(died=PEOPLE.died.fillna(pd.Timestamp("2023-03-01"))),
        RECORDS,
        "list it under `empty_values`",
        {"empty_values": "2023-03-01"},
    ),
    (
        "everybody's last date",
        PEOPLE.assign(died=END_DATE, status=np.where(IS_DEAD, "Dead", "Alive")),
        RECORDS,
        "name the `status` under `columns` and give its `dead_values`",
        columns(status="status") | {"dead_values": "Dead"},
    ),
    (
        "dead values as the file has them",
        PEOPLE.assign(died=END_DATE, status=np.where(IS_DEAD, "D", "A")),
        ENROLL | columns(status="status") | {"dead_values": "Dead"},
        "Write them as the file does",
        {"dead_values": "D"},
    ),
    (
        "a date that stands for no death",
        PEOPLE.assign(died=PEOPLE.died.fillna(pd.Timestamp("2000-01-01"))),
        RECORDS,
        "list under `empty_values` any date that stands for none",
        {"empty_values": "2000-01-01"},
    ),
    (
        "dropping most rows",
        PEOPLE.assign(died=as_text(PEOPLE.died).fillna("Alive")),
        RECORDS | {"bad_dates": "drop"},
        "List under `empty_values`",
        {"empty_values": "Alive"},
    ),
    (
        "two-digit years",
        PEOPLE.assign(died=as_text(PEOPLE.died, "%d/%m/%y")),
        RECORDS,
        "If the year comes first, only the latter will do",
        "date_order",
    ),
    (
        "a row per vaccination",
        BY_VACCINATION,
        ENROLL | columns(id="id", doses="given"),
        "name its date as `dose_date`",
        columns(id="id", doses=None, dose_date="given"),
    ),
    (
        "deaths of one cause in their own column",
        PEOPLE.assign(died=PEOPLE.died.mask(COVID), covid=PEOPLE.died.where(COVID)),
        ENROLL | columns(causes={"covid": "covid"}),
        "put `death: [died, covid]` under `columns`",
        columns(causes={"covid": "covid"}, death=["died", "covid"]),
    ),
    (
        "codes of causes",
        PEOPLE.assign(icd10=np.select([COVID, IS_DEAD], ["U07.1", "I21"], "")),
        ENROLL | columns(causes={"covid": "icd10"}),
        "`causes: {covid: {column: icd10, prefixes: [U07]}}`",
        columns(causes={"covid": {"column": "icd10", "prefixes": ["U07"]}}),
    ),
    (
        "choosing by cause",
        PEOPLE.assign(cause=np.select([COVID, IS_DEAD], ["covid", "other"], "")),
        RECORDS | {"where": {"cause": ["covid", ""]}},
        "name it under `causes`",
        columns(causes={"covid": {"column": "cause", "values": "covid"}}) | {"where": None},
    ),
    (
        "few birth years",
        PEOPLE.assign(born=PEOPLE.born.where(PEOPLE.id % 4 == 0)),
        RECORDS,
        "name no such column",
        columns(birth_year=None),
    ),
    (
        "mRNA products",
        PEOPLE.assign(p1="Comirnaty"),
        ENROLL | columns(products="p1") | {"mrna_only": True},
        "under `mrna_products`",
        {"mrna_products": "Comirnaty"},
    ),
    (
        "no column of sex",
        PEOPLE,
        RECORDS | {"by_sex": True},
        "by_sex needs `sex` under `columns`",
        columns(sex="sex"),
    ),
    (
        "no column of products",
        PEOPLE.assign(p1="Moderna"),
        RECORDS | {"mrna_only": True, "mrna_products": "Moderna"},
        "mrna_only needs `products` under `columns`",
        columns(products="p1"),
    ),
    (
        "a date of death among the doses",
        PEOPLE.assign(registered=PEOPLE.died),
        ENROLL | columns(doses=["d1", "d2", "registered"]),
        "Name only the dates of doses under `doses`",
        RECORDS,
    ),
    (
        "an enrollment after the last death",
        PEOPLE,
        RECORDS | {"enrollments": "2024-01"},
        "Change `enrollments` or `follow_up_end`",
        ENROLL,
    ),
    (
        "other birth years",
        PEOPLE.assign(born=1910),
        RECORDS,
        "`birth_years`",
        {"birth_years": "1910-1919"},
    ),
    ("running totals", TABLE.assign(deaths=RUNNING), {}, "running totals", "cumulative_deaths"),
    (
        "weekly deaths beside running totals",
        TABLE.assign(deaths=RUNNING, weekly=TABLE.deaths),
        {},
        "name the column of weekly deaths",
        {"columns": {"deaths": "weekly"}},
    ),
    (
        "weekly deaths after all",
        TABLE,
        {"cumulative_deaths": True},
        "remove `cumulative_deaths`",
        {"cumulative_deaths": False},
    ),
    (
        "the size at enrollment",
        TABLE.assign(at_risk=ENROLLED),
        {},
        "name it `enrolled`",
        {"columns": {"enrolled": "at_risk"}},
    ),
    (
        "the number alive",
        TABLE.rename(columns={"at_risk": "enrolled"}),
        {},
        "name it at_risk",
        {"columns": {"at_risk": "enrolled"}},
    ),
    (
        "counted at the week's end",
        TABLE.assign(at_risk=TABLE.at_risk - TABLE.deaths),
        {},
        "counted at the week's end",
        "at_risk_counted",
    ),
    *(
        (
            f"a total, keeping {kept}",
            pd.concat([*HALVES, TABLE.assign(region="Total")]),
            {},
            "Keep either the totals or their parts, with `where`",
            {"where": {"region": kept}},
        )
        for kept in (["Total"], ["F", "M"])
    ),
    (
        "copies",
        pd.concat([HALVES[0].assign(mc_id=0), TABLE.assign(region="F", mc_id=1)]),
        {},
        "choose another with `where`",
        {"where": {"mc_id": 1}},
    ),
    (
        "weeks with no year",
        TABLE.assign(week=TABLE.week.str[-2:], yr=TABLE.week.str[:4]),
        {},
        "as `year` under `columns`",
        {"columns": {"year": "yr"}},
    ),
    (
        "other names",
        TABLE.rename(columns={"deaths": "n"}),
        {},
        "give those under `columns`",
        {"columns": {"deaths": "n"}},
    ),
]


@pytest.mark.parametrize(
    ("data", "params", "words", "remedy"), [pytest.param(*case, id=name) for name, *case in CASES]
)
def test_a_setting_that_a_message_offers(data, params, words, remedy):
    message = said(data, **params)
    assert words in message
    remedy = pasted(message, remedy) if isinstance(remedy, str) else remedy
    source = read(data, **params | remedy)
    assert is_true(source)
    assert words not in " ".join(source.provenance.warnings)


def test_remedies_for_how_a_file_is_saved(save):
    text = TABLE.to_csv(index=False)
    headless = save(text.partition("\n")[2])
    assert "`column_names`" in refusal(headless)
    assert is_true(read(headless, column_names=list(TABLE)))

    dotted = TABLE.assign(at_risk=[f"{n:,}".replace(",", ".") for n in TABLE.at_risk])
    message = said(save(dotted.to_csv(index=False)))
    assert "If it marks decimals, put `decimal: point`" in message
    assert is_true(read(save(dotted.to_csv(index=False)), decimal="comma"))

    assert "`read_json(path).to_csv(target)`" in refusal(save(TABLE.to_json()))
    assert is_true(read(save(pd.read_json(io.StringIO(TABLE.to_json())).to_csv())))

    with pd.ExcelWriter(book := save(b"", "book.xlsx")) as writer:
        HALVES[0].to_excel(writer, sheet_name="Women", index=False)
        TABLE.to_excel(writer, sheet_name="All", index=False)
    assert "Name one with `sheet`" in refusal(book)
    assert is_true(read(book, sheet="All"))

    first_weeks = TABLE[TABLE.week.between("2022-W01", "2022-W12")]
    bare = first_weeks.assign(week=first_weeks.week.str.replace("W", ""))
    source = read(bare, **pasted(refusal(bare), "weekly"))
    assert source.counts.deaths.tolist() == first_weeks.deaths.tolist()


def test_a_word_beside_empty_cells_may_be_a_death_and_is_never_pasted_with_others():
    undated = PEOPLE.index[IS_DEAD][:12]
    people = PEOPLE.assign(died=as_text(PEOPLE.died), d2=as_text(PEOPLE.d2).fillna("no"))
    people.loc[undated, "died"] = "unknown"
    about_deaths, about_doses = refusal(people, **RECORDS).split("(2)")
    assert "may stand for an event whose date is unknown" in about_deaths
    assert pasted(about_doses, "empty_values") == {"empty_values": ["no"]}
    params = RECORDS | pasted(about_doses, "empty_values")
    source = read(people, **params, **pasted(refusal(people, **params), "bad_dates"))
    assert is_true(source, counted(PEOPLE.drop(undated)))


def test_a_year_of_death_is_not_offered_as_no_death():
    message = refusal(PEOPLE.assign(died=as_text(PEOPLE.died, "%Y")), **RECORDS)
    assert "empty_values" not in message


@pytest.mark.parametrize("layout", ["records", "counts"])
def test_a_file_that_ends_early(tmp_path, layout):
    is_short = PEOPLE.id % 2 == 0
    short = PEOPLE[is_short].assign(died=PEOPLE.died.where(PEOPLE.died < "2022-01-10"))
    files = {"a": PEOPLE[~is_short], "b": short}
    if layout == "counts":
        files = {name: counted(people) for name, people in files.items()}
    folder, params = honest.write(tmp_path, **files), RECORDS if layout == "records" else {}
    remedy = pasted(refusal(folder, **params), "follow_up_end")
    last_death = (short.died.max() - START).days // 7
    assert remedy == {"follow_up_end": {"b.csv": honest.label(last_death)}}
    truth = counted(PEOPLE.assign(left=np.where(is_short, last_death, np.nan)))
    assert is_true(read(folder, **params, **remedy), truth)


def test_last_weeks_whose_deaths_are_incomplete():
    table = counted(PEOPLE.assign(died=PEOPLE.died.where(PEOPLE.died < "2022-10-17")))
    week = re.search(r"Set follow_up_end to (\S+)", said(table))[1]
    source = read(table, follow_up_end=week)
    assert source.provenance.warnings == ()
    assert is_true(source, counted(PEOPLE, parse_week(week) - honest.FIRST))


def test_a_group_whose_deaths_stop_or_have_a_hole():
    men = PEOPLE.sex == "M"
    params = ENROLL | columns(sex="sex")
    stops = PEOPLE.assign(died=PEOPLE.died.mask(men & (PEOPLE.died >= "2022-01-10")))
    message = refusal(stops, **params)
    assert is_true(read(stops, **params, **pasted(message, "follow_up_end")), counted(PEOPLE, 29))
    assert "leave them out with `where`" in message
    assert is_true(read(stops, **params, where={"sex": "F"}), counted(PEOPLE[~men], 77))

    # A later enrollment mends a register that starts late, and not one that has lost some dates.
    unknown = men & (PEOPLE.died < "2022-04-01")
    message = refusal(PEOPLE[~unknown], **params)
    assert "only if whoever died in those weeks has no row at all" in message
    later = params | {"enrollments": re.search(r"`enrollments` from (\S+) on", message)[1]}
    assert read(PEOPLE[~unknown], **later).counts.at_risk.equals(
        read(PEOPLE, **later).counts.at_risk
    )


@pytest.mark.parametrize("size", ["at_risk", "enrolled"])
def test_running_totals_that_began_before_enrollment(size):
    table = TABLE.drop(columns="at_risk").assign(deaths=RUNNING + 900)
    table[size] = TABLE.at_risk if size == "at_risk" else ENROLLED
    assert "Add the week before it, and an `enrollment` column" in refusal(
        table, cumulative_deaths=True
    )
    before = table.groupby("dose").head(1).assign(week="2021-W23", deaths=900)
    mended = pd.concat([before, table]).assign(enrollment="2021-W24")
    assert is_true(read(mended, cumulative_deaths=True))


def test_columns_of_causes_that_are_none_or_overlap():
    table = TABLE.assign(hospital_deaths=TABLE.deaths, covid_deaths=TABLE.deaths // 2)
    assert "name them under `causes`" in said(table)
    source = read(table, columns={"causes": {"covid": "covid_deaths"}})
    assert is_true(source)
    assert source.counts.covid_deaths.tolist() == table.covid_deaths.tolist()
    table = TABLE.assign(expected_deaths=0.5)
    assert "rename the column" in refusal(table)
    assert is_true(read(table.rename(columns={"expected_deaths": "expected"})))


def studied(data, **params):
    return load_study(data, QUICK | params)


def stopped(data, **params):
    with pytest.raises(InputError) as error:
        studied(data, **params)
    return str(error.value)


def assert_true_pair(study, table, dose, reference):
    """The first pair is of these doses, and they have the counts of the `table`."""
    stratum = study.strata[0]
    assert stratum.pairs[0] == (dose, reference)
    for label in (dose, reference):
        row, weeks = stratum.all_doses.index(label), table[table.dose == label]
        for name in ("deaths", "at_risk"):
            assert stratum.counts[name][row].tolist() == weeks[name].tolist()


def test_pairs_of_rare_doses():
    assert "name others with `pairs`" in stopped(RARE_DOSES)
    assert_true_pair(studied(RARE_DOSES, pairs=[[2, 0]]), RARE_DOSES, "2", "0")


def test_a_stratum_whose_enrollment_has_no_pair():
    common = TABLE.assign(enrollment="2021-W24", stratum="common")
    later = RARE_DOSES[RARE_DOSES.week >= "2021-W30"].assign(enrollment="2021-W30", stratum="rare")
    table = pd.concat([common, later])
    assert "Choose other strata, or name two of its doses with `pairs`" in stopped(
        table, strata="rare"
    )
    assert_true_pair(studied(table, strata="common"), common, "1", "0")
    assert_true_pair(studied(table, strata="rare", pairs=[[2, 0]]), later, "2", "0")


def test_the_reference_dose():
    assert "Choose it with reference_dose" in " ".join(studied(UNORDERED).provenance.warnings)
    study = studied(UNORDERED, reference_dose="west")
    assert_true_pair(study, UNORDERED, "east", "west")
    assert "reference" not in " ".join(study.provenance.warnings)


@pytest.mark.parametrize(
    ("wrong", "words", "remedy"),
    [
        (
            {"quiet_window": "2030-01:2030-40"},
            "weeks within it",
            {"quiet_window": "2022-20:2022-50"},
        ),
        ({"report_after_weeks": 3}, "Raise it", {"report_after_weeks": 20}),
        ({"report_after_weeks": 3}, "lower skip_weeks or", {"skip_weeks": 0, "anchor_weeks": 2}),
        ({"follow_up_end": "2020-01"}, "Choose a later week", {"follow_up_end": "2022-51"}),
        ({"scenario": "null"}, "Remove the key", {"scenario": None}),
        ({"level_match": True}, "Remove level_match", {"level_match": None}),
        ({"by_sex": True}, "remove the key", {"by_sex": None}),
        ({"enrollments": "2021-20"}, "or remove the key", {"enrollments": None}),
    ],
)
def test_a_setting_that_does_not_fit_the_data(wrong, words, remedy):
    assert words in stopped(TABLE, **wrong)
    assert_true_pair(studied(TABLE, **wrong | remedy), TABLE, "1", "0")


def test_rounding_to_more_than_any_cohort_holds():
    assert "Lower it" in stopped(TABLE, round_counts=100_000)
    enrolled = studied(TABLE, round_counts=5).strata[0].counts["at_risk"][:, 0]
    assert enrolled == pytest.approx(BY_DOSE.at_risk.first().to_numpy(), abs=5)


def test_cohorts_by_product_need_labels_that_name_one():
    assert "labels such as '2 Moderna'" in stopped(TABLE, cohorts_by="product")
    table = TABLE.assign(dose=TABLE.dose.map({"0": "2 Pfizer", "1": "1 Pfizer", "2": "2 Moderna"}))
    assert_true_pair(studied(table, cohorts_by="product"), table, "2 Moderna", "2 Pfizer")


def test_doses_whose_numbers_contradict_their_dates():
    rows = BY_VACCINATION.assign(n=BY_VACCINATION.variable.map({"d1": 2, "d2": 1}))
    rows = rows[rows.given.notna() | (rows.variable == "d1")]
    by_date = ENROLL | columns(id="id", doses=None, dose_date="given")
    numbered = ENROLL | columns(id="id", doses=None, dose_date="given", dose_number="n")
    assert "To go by the dates, name no `dose_number`" in said(rows, **numbered)
    assert is_true(read(rows, **by_date))


def test_the_encoding(save):
    table = TABLE.assign(stratum="Győr")
    path = save(table.to_csv(index=False).encode("cp1250"))
    assert "set `encoding`" in said(path)
    assert "name its `encoding`" in refusal(path, encoding="ascii")
    source = read(path, encoding="cp1250")
    assert (is_true(source), set(source.counts.stratum)) == (True, {"Győr"})
    assert "encoding" not in " ".join(source.provenance.warnings)


def test_data_that_have_moved(save):
    params = save("data: gone.csv", "kcor.yml")
    with pytest.raises(InputError, match="Name it with --data"):
        load_study(None, params)
    assert_true_pair(load_study(save(TABLE.to_csv(index=False)), params), TABLE, "1", "0")
