import numpy as np
import pandas as pd
import pytest
import yaml

from kcorlib import load_study
from kcorlib.cohorts.simulated.counts import weekly_risk
from tests.helpers import QUICK, STEADY, count_table, expected_counts, steady_counts

T = np.arange(160)
WEEKS = count_table({"x": 0}).week[:160]
ON = QUICK | {"replicates": 199, "placebo_splits": 99, "methods": ["gamma"]}


def cohort(dose, year=1940, times=1.0, people=400_000, theta=2.0, covid=0.0):
    """Expected deaths under gamma frailty, with a little noise that has no pattern."""
    hazard = np.full(160, 1.5e-3) * times
    deaths = expected_counts(weekly_risk(hazard, theta), people)[0][0]
    deaths = np.round(deaths + np.sqrt(deaths) * np.resize([1, 1, -1, -1], 160) / 2).astype(int)
    columns = {"birth_year": year, "dose": dose, "enrolled": people, "deaths": deaths}
    table = pd.DataFrame({"week": WEEKS} | columns)
    return table.assign(covid_deaths=(deaths * covid).astype(int))


def warned(*cohorts, **params):
    checks = load_study(pd.concat(cohorts), ON | {"strata": [1940]} | params).table("checks")
    return set(checks.check[checks.verdict == "warn"])


def test_sound_data_draws_no_warning():
    assert warned(cohort(0), cohort(1, times=0.5), cohort(0, 1950), cohort(1, 1950)) == set()


def test_anchor_warns_of_waning_selection():
    assert "anchor" in warned(cohort(0), cohort(1, times=1 - 0.4 * 0.5 ** (T / 6)))


def test_a_small_cohort_has_few_deaths_and_wide_placebo_bands():
    assert {"few_deaths", "placebo"} <= warned(cohort(0), cohort(1, people=4000))


@pytest.mark.parametrize(
    "times", [1 + 0.2 * np.cos(T / 8.3), np.exp(0.005 * T)], ids=["season", "trend"]
)
def test_fit_warns_of_what_one_cohort_has_and_not_of_what_both_share(times):
    assert "fit" in warned(cohort(0, theta=1e-9), cohort(1, times=times, theta=1e-9))
    assert "fit" not in warned(*(cohort(dose, times=times, theta=1e-9) for dose in (0, 1)))


def test_a_departure_too_small_to_matter_draws_no_warning_however_certain():
    def verdicts(drop):
        cohorts = [(1940, 0, 10**9, 10**6), (1940, 1, 10**9, 10**6 - drop * (T < 6))]
        study = load_study(
            steady_counts(cohorts), STEADY | ON | {"methods": "none", "placebo_splits": 0}
        )
        return set(study.results(study.stratum()).checks.verdict)

    assert "warn" not in verdicts(40_000)
    assert "warn" in verdicts(60_000)


def test_sensitivity_warns_when_a_setting_moves_the_ratio_and_not_when_settings_straddle_1():
    waning = cohort(1, times=1 - 0.4 * 0.5 ** (T / 6))
    assert "sensitivity" in warned(cohort(0), waning, sensitivity=True)
    study = load_study(pd.concat([cohort(0), cohort(1, times=0.5)]), ON | {"sensitivity": True})
    results = study.results(study.stratum())
    assert results.sensitivity.anchored.min() < 1 < results.sensitivity.anchored.max()
    assert "warn" not in set(results.checks.verdict)


def test_a_short_follow_up_is_not_estimable_and_no_check_makes_a_finding_of_it():
    table = count_table({1940: 2e-3, 1950: 1e-3}, "birth_year")
    study = load_study(table, ON | {"sensitivity": True, "follow_up_end": "2022-28"})
    checks = study.table("checks")
    assert set(checks.verdict) == {"not_run"}
    assert checks.value.isna().all()
    assert set(study.table("findings").finding) == {"not_estimable"}


def test_a_failed_comparison_has_no_numbers_under_any_setting():
    late = np.where(T < 4, 0, 10_000)
    table = steady_counts(
        [(1940, 0, 10_000, 40), (1940, 1, late, late // 250), (1950, 1, 10_000, 9)]
    )
    study = load_study(table, STEADY | {"sensitivity": True})
    rows = study.results(study.stratum(label=1940)).sensitivity
    assert rows[["kcor", "anchored"]].isna().all(axis=None)
    assert rows.note.str.contains("nobody is enrolled").all()


def test_the_grid_holds_only_what_a_params_file_would_accept():
    params = QUICK | {"sensitivity": True, "methods": "gamma", "report_after_weeks": 12}
    table = count_table({"x": 2e-3}, n_weeks=75)
    lines = list(load_study(table, params).table("sensitivity").setting)
    assert {"skip_weeks: 8", "anchor_weeks: 8"} <= set(lines)
    for line in lines:
        load_study(table, params | yaml.safe_load(line))


def test_a_neighbouring_band_that_drifts_fails_the_control():
    drifting = cohort(1, 1950, np.where(T < 8, 0.6, 1))
    assert warned(cohort(0), cohort(1), cohort(0, 1950), drifting) == {"negative_control"}


def test_the_other_causes_control_leaves_out_the_named_cause():
    wave = 1.0 * ((T > 15) & (T < 35))
    table = pd.concat(
        [cohort(0, times=1 + wave, covid=wave / 2, theta=1e-9), cohort(1, theta=1e-9)]
    )
    study = load_study(table, QUICK | {"methods": "none", "strata": 1940})
    assert study.table("kcor").kcor[52] == pytest.approx(51 / 70, rel=0.01)
    assert study.table("controls").kcor.item() == pytest.approx(1, rel=0.01)


def test_checks_that_cannot_run_say_so():
    checks = load_study(count_table({"x": 1e-3}), QUICK).table("checks").query("method == 'gamma'")
    not_run = checks[checks.verdict == "not_run"]
    assert list(not_run.check) == ["anchor", "fit", "placebo", "negative_control", "sensitivity"]
    assert not_run.note.str.len().min() > 0


def test_each_sensitivity_row_is_what_its_line_in_a_params_file_gives():
    table, params = count_table({"x": 2e-3}), {"replicates": 39, "placebo_splits": 0}
    rows = load_study(table, params).table("sensitivity")
    assert rows.setting.str.split(":").str[0].value_counts().to_dict() == {
        "methods": 4, "quiet_window": 5, "skip_weeks": 4, "anchor_weeks": 2,
        "time_axis": 1, "hazard_transform": 1, "baseline": 2,
    }  # fmt: skip
    assert "quiet_window: 2022-W12:2024-W04" in set(rows.setting)
    for row in rows.itertuples():
        line = yaml.safe_load(row.setting)
        alone = (
            load_study(table, QUICK | params | {"methods": "gamma"} | line).table("kcor").iloc[52]
        )
        assert (row.kcor, row.anchored, row.anchored_low) == (
            alone.kcor,
            alone.anchored,
            alone.anchored_low,
        )
