import pandas as pd
import pytest

from kcorlib import InputError, load_study
from tests.helpers import QUICK, count_table, write_inputs

LONG_AGO = QUICK | {"quiet_window": "2001-01:2001-52"}


@pytest.mark.parametrize("method", ["sin", "none", "gamma7"])
def test_a_quiet_window_that_no_method_uses_is_not_refused(method):
    study = load_study(count_table({"x": 1e-3}), LONG_AGO | {"methods": [method]})
    assert study.table("kcor").query("t == 52").anchored.notna().all()


@pytest.mark.parametrize("methods", [["gamma"], ["sin", "quantile"]])
def test_one_that_a_method_is_fitted_on_is(methods):
    with pytest.raises(InputError, match="lies outside the follow-up"):
        load_study(count_table({"x": 1e-3}), LONG_AGO | {"methods": methods})


def test_an_enrollment_with_one_dose_is_never_dropped_in_silence(kcor, tmp_path):
    lone = count_table({"y": 1e-3}).query("dose == 0 and week >= '2021-W30'")
    table = pd.concat(
        [count_table({"x": 1e-3}).assign(enrollment="2021-W24"), lone.assign(enrollment="2021-W30")]
    )
    (warning,) = load_study(table, QUICK).provenance.warnings
    assert "2021-W30 is left out" in warning
    assert warning in kcor("tables", *write_inputs(tmp_path, table, methods=["none"], **QUICK))[2]
    status, _, message = kcor("tables", *write_inputs(tmp_path, table, strata=["y"]))
    assert (status, "only the enrollment of 2021-W30 has y" in message) == (2, True)


def test_an_enrollment_may_be_the_number_that_papermill_makes_of_it():
    assert load_study(count_table({"x": 1e-3})).stratum(2021_24).enrollment == "2021-W24"


def test_a_params_file_names_its_data_from_its_own_folder(tmp_path):
    count_table({"x": 1e-3}).to_csv(tmp_path / "counts.csv", index=False)
    (tmp_path / "params").mkdir()
    (tmp_path / "params" / "a.yml").write_text("Data: ../counts.csv")
    assert load_study(None, tmp_path / "params" / "a.yml").provenance.name == "counts.csv"
    (tmp_path / "counts.csv").unlink()
    with pytest.raises(InputError, match=r"counts\.csv, is not at"):
        load_study(None, tmp_path / "params" / "a.yml")
