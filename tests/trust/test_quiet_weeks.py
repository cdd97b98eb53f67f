"""Loud weeks, and the window that leaves them out."""

import numpy as np
import pytest

from kcorlib import load_study
from kcorlib.base.rounding import by_running_total
from kcorlib.trust.population import fit_usual_rate
from kcorlib.trust.quiet_weeks import loud_weeks
from kcorlib.trust.raised_runs import detectable_excess
from tests.helpers import STEADY, steady_counts, write_inputs
from tests.methods.notebooks import run_steps
from tests.validation.waves import DYING_AT_160_A_WEEK, shares

T = np.arange(160)
WAVE = (T >= 80) & (T < 86)  # 2022-W52 to 2023-W05
CALMER = "2022-W24:2022-W51,2023-W06:2024-W16"


def counts(wave=(1.5, 1.5), **columns):
    cohorts = [(1940, d, 10**7, np.where(WAVE, int(5000 * wave[d]), 5000)) for d in (0, 1)]
    return steady_counts(cohorts).assign(**columns)


def test_a_wave_is_loud_and_does_not_pull_the_usual_course_up():
    table = load_study(counts(), STEADY).table("quiet_weeks")
    assert list(table) == ["week", "deaths", "expected", "in_window", "loud"]
    assert list(table.loud) == list(WAVE)
    assert list(table.in_window) == list((T >= 52) & (T <= 148))
    assert table.expected.to_numpy() == pytest.approx(10_000)


@pytest.mark.parametrize("size", [0.3, 3])
def test_a_long_wave_in_one_of_two_winters_is_not_taken_for_the_season(size):
    t = T[:107]
    usual = 1000 * np.exp(0.1 * np.cos(2 * np.pi * (t - 29) / 52.1775))
    wave = size * np.exp(-0.5 * ((t - 25) / 5) ** 2)
    deaths = np.random.default_rng(1).poisson(usual * (1 + wave))
    expected, loud = loud_weeks(deaths, 0 * deaths, np.full(107, 10**7))
    assert loud[wave > 0.2].all()
    assert not loud[wave < 0.01].any()
    assert expected == pytest.approx(usual, rel=0.06)


@pytest.mark.parametrize("weeks", [[30, 80, 130], [5, 40, 41, 150], [1, 2, 3, 4, 5, 6, 7]])
def test_deaths_in_a_few_lumps_get_no_usual_course(weeks):
    # Six coefficients can put all the deaths into so few weeks, and none into the others.
    deaths, at_risk = np.where(np.isin(T, weeks), 10, 0), np.full(160, 4000)
    assert fit_usual_rate(deaths, at_risk, T >= 0) is None
    expected, loud = loud_weeks(deaths, 0 * deaths, at_risk, step=10)
    assert np.isnan(expected).all()
    assert not loud.any()


def test_the_steps_of_a_rounded_cause_are_seldom_loud_and_its_wave_still_is():
    rng, at_risk = np.random.default_rng(7), np.full(160, 18_000)
    cohorts = np.array([4, 0.5, 16, 0.6, 0.1, 2.2])[:, None] * np.ones(160)

    def is_loud(marked_share):
        exact = rng.poisson([cohorts * marked_share, cohorts * 0.9])
        marked, other = by_running_total(exact, 10, rng).sum(axis=1)
        return loud_weeks(marked + other, marked, at_risk, step=10, totals=6)[1].any()

    assert sum(is_loud(0.1) for _ in range(30)) <= 6
    assert all(is_loud(np.where(abs(T - 80) < 5, 1.1, 0.1)) for _ in range(5))


def test_a_cause_is_loud_where_it_stands_above_its_own_usual_share():
    table = counts((1, 1), cancer_deaths=np.tile(np.where(WAVE, 1750, 1250), 2))
    assert list(load_study(table, STEADY).table("quiet_weeks").loud) == list(WAVE)


def test_the_czech_influenza_of_2022_is_loud(czech):
    table = czech.table("quiet_weeks").set_index("week")
    assert table.loud["2022-W51":"2023-W01"].all()
    assert not table.loud["2023-W10":"2023-W24"].any()
    assert table.index[-1] == "2024-W35"  # later deaths are incomplete


def test_a_wave_is_found_and_a_season_is_not():
    assert shares(3, 30, wave=0.3)[1] >= 0.9
    assert shares(3, 30, wave=0)[0] <= 0.1


def test_eight_weeks_that_stand_out_only_together():
    # Poisson noise is 7.9% in a week and 2.8% in eight. No three weeks here reach 4 of theirs.
    wave = (T >= 80) & (T < 88)
    expected, loud = loud_weeks(np.where(wave, 186, 160), 0 * T, np.full(160, 10**6))
    assert list(loud) == list(wave)
    assert expected == pytest.approx(160)
    assert shares(3, 30, wave=0.16, weeks=8, people=DYING_AT_160_A_WEEK)[1] >= 0.8


def test_the_wave_that_could_be_missed():
    # With no course to fit, 2.8 + 1.28 standard errors of 1,280 deaths are 11%. The fit adds some.
    steady = np.full(160, 160.0)
    assert 0.11 < detectable_excess(steady, steady, T >= 0, T >= 52) < 0.16
    assert detectable_excess(1e6 * steady, 1e6 * steady, T >= 0, T >= 52) == pytest.approx(
        0.1, 0.01
    )


def test_a_winter_of_eight_high_weeks(reference):
    study = load_study(params=reference / "awkward/71e5aee/registries/wave/kcor.yml")
    table = study.table("quiet_weeks")
    assert table.week[table.loud].between("2022-W45", "2023-W10").all()
    assert 6 <= table.loud.sum() <= 10


@pytest.mark.parametrize(("wave", "warns"), [((1.3, 1.3), False), ((8, 1), True)])
def test_the_window_without_loud_weeks_is_tried_and_warns_only_where_it_matters(wave, warns):
    params = STEADY | {"sensitivity": True, "replicates": 39, "methods": "gamma", "strata": [1940]}
    study = load_study(counts(wave), params)
    assert study.params.quiet_window == "2022-W24:2024-W16"
    tried = study.table("sensitivity").set_index("setting").anchored[f"quiet_window: {CALMER}"]
    applied = load_study(counts(wave), params | {"quiet_window": CALMER, "replicates": 0})
    assert tried == pytest.approx(applied.table("kcor").query("t == 52").anchored.iloc[0])
    check = study.table("checks").set_index("check").loc["sensitivity"]
    assert (check.verdict == "warn") == warns


def section(study):
    return repr(run_steps("input", study, study.stratum())[-1])


@pytest.mark.filterwarnings("ignore:Perfect separation")  # these made-up counts are fitted exactly
def test_the_data_page_offers_the_window(czech):
    text = section(load_study(counts(), STEADY))
    assert "6 loud weeks among its 97: 2022-W52 to 2023-W05." in text
    assert text.endswith(f"QUIET={CALMER}")
    assert "differ" not in text + section(czech)
    calm = section(load_study(counts((1, 1)), STEADY | {"quiet_window": "2022-30:2024-01"}))
    assert f"--quiet-window {CALMER}" in text
    assert f"quiet_window: {CALMER}" in text
    assert "No week of the quiet window stands out.\nA wave that raised deaths by about" in calm
    assert ("Czechia" in text, "Czechia" in calm) == (True, False)
    short = section(load_study(counts(), STEADY | {"follow_up_end": "2022-36"}))
    assert "could not be fitted" in short
    assert "stands out" not in short


def test_the_terminal_says_once_whose_the_default_window_is(kcor, tmp_path):
    arguments = write_inputs(tmp_path, counts(), **STEADY, methods="none")
    assert kcor("tables", *arguments)[2].count("Czechia") == 1
    assert "Czechia" not in kcor("tables", *arguments, "--quiet-window", "2022-24:2024-15")[2]
