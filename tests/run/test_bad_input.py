import pytest

from kcorlib.base.settings import load_settings
from kcorlib.cohorts.params import Params
from tests.helpers import QUICK, count_table, write_inputs

TABLE = count_table({"x": 1e-3})


def refused(kcor, folder, table=TABLE, *flags, **params):
    status, out, message = kcor("report", *write_inputs(folder, table, **params), *flags)
    assert (status, out) == (2, "")
    assert message.count("\n") == 1
    assert not (folder / "out").exists()
    return message


@pytest.mark.parametrize(
    ("window", "cause"),
    [
        ("2022-24", "not a window"),
        ("spring:2024-16", "'spring' is not a week"),
        ("2024-16:2022-24", "reversed"),
        ("2021-53:2024-16", "2021 has ISO weeks 1 to 52"),
        ("2022-00:2024-16", "does not exist"),
        ("2030-01:2031-01", "outside the follow-up"),
    ],
)
def test_a_bad_window(kcor, tmp_path, window, cause):
    assert cause in refused(kcor, tmp_path, TABLE, "--quiet-window", window)


def test_2020_has_a_week_53(kcor, tmp_path):
    arguments = write_inputs(tmp_path, TABLE, **QUICK)
    assert kcor("tables", *arguments, "--quiet-window", "2020-53:2024-16")[0] == 0


def test_a_missing_column(kcor, tmp_path):
    message = refused(kcor, tmp_path, TABLE.drop(columns="deaths"))
    assert "data.csv" in message
    assert "'deaths' is missing" in message


@pytest.mark.parametrize(
    ("deaths", "cause"), [(10**6, "exceed the number at risk"), (-1, "negative")]
)
def test_an_impossible_count(kcor, tmp_path, deaths, cause):
    table = TABLE.copy()
    table.loc[5, "deaths"] = deaths
    message = refused(kcor, tmp_path, table)
    assert "row 7" in message
    assert cause in message


@pytest.mark.parametrize(
    ("params", "cause"),
    [
        ({"skip_week": 3}, "Did you mean 'skip_weeks'?"),
        ({"methods": ["gama"]}, "Did you mean 'gamma'?"),
        ({"skip_weeks": -1}, "skip_weeks"),
        ({"level_match": True}, "not implemented"),
        ({"strata": ["y"]}, "the data has no 'y'"),
        ({"pairs": [[5, 0]]}, "the data has no '5'"),
        ({"enrollments": ["2021-06"]}, "the counts begin in 2021-W24"),
        ({"report_after_weeks": 3}, "before the anchor"),
    ],
)
def test_a_bad_parameter(kcor, tmp_path, params, cause):
    assert cause in refused(kcor, tmp_path, **params)


def test_a_flag_beats_the_file_which_beats_the_defaults(tmp_path):
    path = tmp_path / "params.yml"
    path.write_text(
        "quiet_window: 2022-30:2023-30\nenrollments: [2021_24]\nskip_weeks: 4\nstrata:\n"
    )
    params = load_settings(Params, path, quiet_window="2023-01:2023-52")
    assert params.quiet_window == "2023-W01:2023-W52"
    assert (params.enrollments, params.skip_weeks, params.anchor_weeks) == (("2021-W24",), 4, 4)
