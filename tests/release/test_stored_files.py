"""Files that a release wrote open, and give the estimates that it gave."""

import json

import pandas as pd
import pytest

from kcorlib import load_study
from kcorlib.base.settings import load_settings
from kcorlib.classical.params import SurvivalParams
from kcorlib.cohorts.params import Params
from kcorlib.competing import predict, results
from kcorlib.competing.loading import load_cohort
from kcorlib.competing.params import CompetingParams
from kcorlib.competing.saved import load_model
from kcorlib.validation.params import ValidationParams
from tests.release.stored import RELEASES, each_release, interface

KEYS = ["stratum", "method", "dose", "reference_dose"]


def read(path):
    return pd.read_csv(path, dtype=dict.fromkeys(KEYS, str))


@pytest.mark.parametrize(
    "arguments",
    [
        ["--params", "params.yml"],
        ["--params", "run.json"],
        ["--params", "params.yml", "--data", "tables/counts.csv"],
    ],
    ids=["params", "run.json", "counts"],
)
@each_release
def test_a_stored_run_gives_its_estimates_again(release, kcor, tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(release)
    assert kcor("tables", *arguments, "--out", tmp_path)[0] == 0
    expected = read(release / "estimates.csv").set_index(KEYS).sort_index()
    found = read(tmp_path / "tables" / "kcor.csv").query("t == 52").set_index(KEYS).sort_index()
    pd.testing.assert_frame_equal(found[list(expected)], expected, rtol=1e-7)
    released = interface(release)["columns"]["tables"]
    if "--data" in arguments:
        for table in ("since_dose", "current_dose"):  # a count table holds no dates of doses
            released.pop(table, None)
    for table, columns in released.items():
        assert set(columns.split()) <= set(read(tmp_path / "tables" / f"{table}.csv"))


def test_stored_rounded_counts_give_their_ratios_again(kcor, tmp_path, monkeypatch):
    monkeypatch.chdir(RELEASES[2] / "rounded" / "repeat")
    assert kcor("tables", "--out", tmp_path)[0] == 0
    expected = read("../estimates.csv").set_index(KEYS).sort_index()
    found = read(tmp_path / "tables" / "kcor.csv").query("t == 52").set_index(KEYS).sort_index()
    pd.testing.assert_frame_equal(found[list(expected)], expected, rtol=1e-7)


@each_release
def test_the_simulation_keeps_its_numbers(release):
    recorded = json.loads((release / "run.json").read_text())["input"]["sha256"]
    assert load_study(None, release / "run.json").provenance.sha256 == recorded


@pytest.mark.parametrize(
    ("folder", "model"),
    [
        (".", Params),
        ("survival", SurvivalParams),
        ("competing_risks", CompetingParams),
        ("validation", ValidationParams),
    ],
)
@each_release
def test_a_run_record_opens_whole(release, folder, model):
    path = release / folder / "run.json"
    opened = load_settings(model, path).model_dump(mode="json")
    stored = json.loads(path.read_text())["params"]
    assert {key: opened[key] for key in stored} == stored


@pytest.mark.parametrize(
    ("name", "model", "key", "value"),
    [
        ("example", Params, "skip_weeks", 2),
        ("czech", Params, "quiet_window", "2022-W24:2024-W16"),
        ("registry", Params, "mrna_only", False),
        ("survival", SurvivalParams, "ties", "efron"),
        ("competing-risks", CompetingParams, "simulated", False),
    ],
)
@each_release
def test_the_params_files_that_init_copied_open(release, name, model, key, value):
    assert getattr(load_settings(model, release / "params" / f"{name}.yml"), key) == value


@pytest.mark.parametrize("kind", ["cause_specific", "subdistribution"])
@each_release
def test_a_saved_model_predicts_what_it_did(release, kind):
    model = load_model(release / "competing_risks" / f"model_{kind}.json")
    found = predict.incidence(model, "1", [60, 120], pd.DataFrame({"age": [70], "sex": ["F"]}))
    expected = pd.read_csv(release / "competing_risks" / "incidence.csv").query("model == @kind")
    ends = ["cif", "low", "high"]
    assert found[ends].to_numpy() == pytest.approx(expected[ends].to_numpy(), rel=1e-7)


@each_release
def test_a_stored_competing_risks_run_fits_as_it_did(release):
    cohort = load_cohort(release / "people.csv", release / "competing_risks" / "run.json")
    found = results.coefficients([cohort.fit("cause_specific"), cohort.fit("subdistribution")])
    expected = pd.read_csv(release / "competing_risks" / "coefficients.csv")
    # The effect of sex varies with time, and has no single coefficient.
    assert list(found.coef.dropna()) == pytest.approx(list(expected.coef.dropna()), rel=1e-3)


@pytest.mark.parametrize(("release", "seed"), [(RELEASES[1], 2026), (RELEASES[2], 1912)])
def test_the_params_files_that_only_the_later_releases_copied_open(release, seed):
    folder = release / "params"
    assert load_settings(Params, folder / "kcor7.yml").primary_method == "gamma7"
    assert load_settings(ValidationParams, folder / "validation.yml").seed == seed
