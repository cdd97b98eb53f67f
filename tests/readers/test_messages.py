"""One run names every fault that it can see, in plain words."""

import pytest

from kcorlib.base.errors import InputError
from kcorlib.base.settings import load_settings
from kcorlib.cohorts.params import Params
from tests.helpers import count_table
from tests.readers.honest import label
from tests.readers.samples import COUNTS, ENROLL, KRF, refusal


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("columns:\n  death: a\n\tdoses: b", "line 3: not valid YAML: a tab indents"),
        ("follow_up_end: {*north*: 2022-11}", "needs quotes. Write '*north*'"),
        ("follow_up_end:\n  *.csv: 2022-11", "needs quotes. Write '*.csv'"),
        ("enrollments: [2021-24\nseed: 1", "line 1: not valid YAML: a bracket"),
        (
            "columns: {death: a, doses: b, sex: [c, d]}",
            "sex: the list [c, d] cannot be used. Give one",
        ),
        ("reference_dose: [0, 1]", "Give one name or value"),
        ("band_years: ten", "'ten' cannot be used. Give a whole number"),
        ("tau: 2", "Give less than 1."),
        ("by_sex: perhaps", "Give true or false"),
        ("bad_dates: skip", "Give 'stop' or 'drop'"),
        ("birth_years: 1930", "give the first and the last year"),
        ("where: north", "Give names with their values"),
        ("columns: {causes: {a: {column: b, prefix: c}}}", "Did you mean 'prefixes'?"),
    ],
)
def test_a_params_file_that_is_wrong(save, text, words):
    with pytest.raises(InputError) as error:
        load_settings(Params, save(text, "params.yml"))
    assert words in str(error.value)
    assert "Input should" not in str(error.value)


def test_every_wrong_key_and_every_missing_column(save):
    message = refusal(None, band_years=0, by_sx=True, follow_up_end="soon")
    assert message.startswith("There are 3 things to mend.")
    message = refusal(save(KRF), **ENROLL, columns={"death": "Death", "doses": ["V1Date", "V3"]})
    assert "'Death' is missing" in message
    assert "'V3' is missing" in message


def test_every_column_with_cells_that_cannot_be_read(save):
    message = refusal(save(KRF + "9,1940,F,soon,,never,,,\n10,1940,F,later,,,,,\n"), **ENROLL)
    assert "row 10, column 'DeathDate'" in message
    assert "has 2 cells that cannot be read" in message
    assert "row 10, column 'V1Date'" in message


def test_every_file_and_column_of_counts_with_a_bad_cell(save):
    save(COUNTS.replace("1499,2", "many,-2"), "parts/a.csv")
    message = refusal(save(COUNTS.replace("2021-26", "soon"), "parts/b.csv").parent)
    assert "a.csv, row 6, column 'deaths'" in message
    assert "a.csv, row 6, column 'at_risk'" in message
    assert "b.csv, row 4, column 'week'" in message


def test_faults_of_several_kinds_and_the_line_that_allows_them_all():
    table = count_table({"x": 1e-3, "y": 1e-3, "z": 1e-3})
    table.loc[table.index.isin(range(30, 160)), "at_risk"] += 9_000
    early = (table.stratum == "y") & (table.week > label(120))
    hole = (table.stratum == "z") & table.week.between(label(40), label(50))
    message = refusal(table[~early & ~hole])
    assert message.startswith("There are 3 things to mend.")
    assert "`allow: [moving_groups, missing_deaths]`" in message
