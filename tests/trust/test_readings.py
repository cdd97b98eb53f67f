"""The readings, the finding and the whole population."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from kcorlib import load_study
from kcorlib.trust import population
from kcorlib.trust.unknown_births import shifts
from tests.helpers import QUICK, STEADY, count_table, steady_counts

T = np.arange(160)
ON = STEADY | {"methods": "none", "replicates": 199}


def results(cohorts, label=1940, **params):
    table = cohorts if isinstance(cohorts, pd.DataFrame) else steady_counts(cohorts)
    study = load_study(table, ON | params)
    return study.results(study.stratum(label=label))


def pair(deaths, people=10**7, reference=1000):
    return [(1940, 0, people, reference), (1940, 1, people, deaths)]


def test_the_czech_readings(reference, czech):
    keys = {"stratum": str, "dose": str, "reference_dose": str}
    expected = pd.read_csv(reference / "czech" / "readings.csv", dtype=keys)
    for row in expected.itertuples():
        found = czech.results(czech.stratum(row.enrollment, row.stratum)).readings
        found = found[(found.dose == row.dose) & (found.reference_dose == row.reference_dose)]
        assert [*found.ratio, found.odds_ratio.iloc[2]] == pytest.approx(
            [row.anchor_weeks, row.quiet_weeks, row.other_causes, row.cause_odds_ratio], abs=1e-4
        )


@pytest.mark.parametrize("label", ["standardized", "all"])
def test_the_czech_pooled_readings(reference, czech, label):
    expected = pd.read_csv(reference / "czech" / "pooled_readings.csv", dtype=str)
    for row in expected.itertuples():
        found = czech.results(czech.stratum(row.enrollment, label)).readings
        found = found.set_index(["dose", "reference_dose", "reading"]).ratio
        assert found[row.dose, row.reference_dose, row.reading] == pytest.approx(
            float(row.ratio), abs=1e-4
        )


def test_a_shift_in_the_age_mix_of_deaths_is_no_change(reference):
    table = pd.read_csv(reference / "awkward" / "kcor" / "age_mix.csv")
    for label in ("standardized", "all"):
        found = results(table, label, strata=[label])
        assert list(found.readings.ratio[:2]) == pytest.approx([1, 1], abs=0.005)
        assert found.findings.finding[0] == "no_change_seen"


def test_the_czech_population_is_that_of_an_independent_trial(czech, monkeypatch):
    stratum = czech.stratum("2022-06", 1940)
    row = czech.results(stratum).population.iloc[0]
    assert row.observed == pytest.approx(0.91, abs=0.005)
    # The trial made no allowance for winter, in which these anchor weeks lie.
    monkeypatch.setattr(population, "WINTERS_DIFFER_BY", 0)
    bare = population.population_row(stratum, population.usual_rate(stratum), {})
    assert [bare["low"], bare["high"]] == pytest.approx([0.79, 1.03], abs=0.005)
    assert (row.low < bare["low"] - 0.03, row.high > bare["high"] + 0.03) == (True, True)


def test_people_with_no_birth_year_move_the_czech_readings_as_counting_them_does(reference, czech):
    stratum = czech.stratum("2022-06", "all")
    early, late = shifts(stratum, ("3", "0"))
    counts = pd.read_csv(reference / "czech" / "counts.csv").query("enrollment == '2022-06'")

    def readings(rows):
        weekly = rows.pivot_table("deaths", "week", "dose", "sum")[[3, 0]]
        spans = weekly[2:53], weekly[2:6], weekly[53:].loc[:"2024-16"]
        period, *baselines = (np.divide(*span.sum()) for span in spans)
        return period / np.array(baselines)

    known = counts[counts.birth_year.between(1920, 2009)]
    moved = readings(pd.concat([known, counts[counts.birth_year.isna()]])) / readings(known)
    assert [early.factor, late.factor] == pytest.approx(moved)


def test_the_baselines_on_paper():
    # Half the reference's hazard in the 4 anchor weeks, 0.8 in the next 47, and equal afterwards.
    found = results(pair(np.select([T < 6, T <= 52], [500, 800], 1000)))
    period = (4 * 0.5 + 47 * 0.8) / 51
    assert list(found.readings.ratio[:2]) == pytest.approx([period / 0.5, period], rel=1e-3)
    finding = found.findings.iloc[0]
    assert (finding.range_low, finding.range_high) == (
        found.readings.low[1],
        found.readings.high[0],
    )


@pytest.mark.parametrize(
    ("cohorts", "params", "finding"),
    [
        (pair(np.where((T > 10) & (T < 40), 1500, 1000)), {}, "higher"),
        (pair(np.where((T > 10) & (T < 40), 500, 1000)), {}, "lower"),
        (pair(np.where(T < 6, 500, 1000)), {}, "depends_on_baseline"),
        # Against one baseline alone these would be lower, and then higher.
        (pair(np.where(T <= 52, 700, 1000)), {}, "depends_on_baseline"),
        (pair(np.where(T < 6, 1000, 700)), {}, "depends_on_baseline"),
        (pair(np.where(T <= 52, 1000, 700)), {}, "depends_on_baseline"),
        (pair(np.where(T <= 52, 700, 0) + (T % 4 == 0)), {}, "too_few_deaths"),
        (pair(700), {}, "no_change_seen"),
        (pair(np.where(T < 6, 960_000, 10**6), 10**9, 10**6), {}, "no_change_seen"),
        (pair(7), {}, "too_few_deaths"),
        (pair(0), {}, "too_few_deaths"),
        (pair(700), {"report_after_weeks": 139}, "not_estimable"),
        (pair(700), {"replicates": 0}, "not_estimable"),
    ],
)
def test_each_finding(cohorts, params, finding):
    row = results(cohorts, **params).findings.iloc[0]
    assert row.finding == finding
    assert bool(row.note) == (finding in ("too_few_deaths", "not_estimable"))


def test_pooled_readings_on_paper():
    # The old band does not change. In the young one, dose 1's hazard is halved at first.
    cohorts = [(1940, dose, 10**6, 400) for dose in (0, 1)]
    cohorts += [(1970, 0, 5 * 10**6, 500), (1970, 1, 10**6, np.where(T < 6, 50, 100))]
    # Times the cohorts' sizes, a product of hazards is a product of deaths.
    old = 51 * 400 * 4 * 400 / (55 * 800)
    young_deaths = (4900 + 51 * 500) + (200 + 2000)
    early = (old + 4900 * 2000 / young_deaths) / (old + 51 * 500 * 200 / young_deaths)
    for label in ("standardized", "all"):
        assert results(cohorts, label).readings.ratio[0] == pytest.approx(early, rel=1e-3)


def test_a_band_that_cannot_be_estimated_alone_neither_stops_nor_leaves_the_pool():
    cohorts = [*pair(700), (1970, 0, 10**7, 100), (1970, 1, 10**7, np.where(T < 6, 0, 100))]
    cohorts += [(1980, 0, 10**6, 50)]
    found = results(cohorts, "standardized")
    assert results(cohorts, 1970).findings.finding[0] == "too_few_deaths"
    assert found.readings.ratio[0] > 1.05
    assert found.findings.note[0] == ""


def test_the_finding_depends_on_no_method():
    # SIN's window has no deaths at dose 1, and gamma has no fit for the young band.
    deaths = np.select([(T > 10) & (T < 40), (T > 90) & (T < 132)], [3000, 0], 1000)
    cohorts = [*pair(deaths), (1970, 0, 10**7, 100), (1970, 1, 10**7, np.where(T < 52, 100, 0))]
    found = [
        results(cohorts, "standardized", methods=method, replicates=39)
        for method in ("gamma", "sin", "none")
    ]
    assert found[1].checks.set_index("check").verdict["few_deaths"] == "warn"
    assert found[0].findings.finding[0] == "higher"
    for other in found[1:]:
        pd.testing.assert_frame_equal(other.findings, found[0].findings)
        pd.testing.assert_frame_equal(other.readings, found[0].readings)


def test_the_odds_ratio_is_stratified_by_band():
    # Within each band the odds ratio is 1/2. Pooled, it would be (210/1100) / (640/400) = 0.12.
    cells = [(1940, 0, 40, 100), (1940, 1, 200, 1000), (1970, 0, 600, 300), (1970, 1, 100, 100)]
    table = steady_counts([(year, dose, 10**6, a + b) for year, dose, a, b in cells])
    table["covid_deaths"] = np.repeat([marked for _, _, marked, _ in cells], 160)
    rows = [
        results(table, label, replicates=999).readings.iloc[2] for label in ("all", "standardized")
    ]
    # Woolf's variance of each band's log odds ratio, combined over bands and 51 weeks.
    precision = 51 * sum(1 / np.sum(1 / np.array(band)[:, 2:]) for band in (cells[:2], cells[2:]))
    for row in rows:
        assert (row.odds_ratio, row.ratio) == pytest.approx((0.5, 1400 / (1100 + 600)))
        half_width = np.log(row.odds_ratio_high / row.odds_ratio_low) / 2
        assert half_width == pytest.approx(1.96 / np.sqrt(precision), rel=0.1)


def test_the_population_against_a_poisson_regression():
    table = count_table({1940: 2e-3}, "birth_year")
    pooled = table.groupby("week")[["deaths", "at_risk"]].sum().to_numpy()
    angle = 2 * np.pi * T / 52.1775
    x = np.column_stack(
        [T**0, T, np.sin(angle), np.cos(angle), np.sin(2 * angle), np.cos(2 * angle)]
    )
    quiet = slice(52, 149)
    fit = sm.GLM(pooled[quiet, 0], x[quiet], sm.families.Poisson(), exposure=pooled[quiet, 1]).fit()
    expected = fit.predict(x[2:6], exposure=pooled[2:6, 1]).sum()
    row = results(table).population.iloc[0]
    assert row.observed == pytest.approx(pooled[2:6, 0].sum() / expected)
    assert row.low < 1 < row.high


def test_a_lasting_effect_shows_in_the_population_and_selection_does_not():
    harm = results(pair(np.where(T < 8, 1000, 1400))).population.iloc[0]
    assert (harm.observed, harm.if_effect) == pytest.approx((1 / 1.2, 1 / 1.2), rel=1e-3)
    moved = np.where(T < 8, 500, 0)
    selection = results(pair(1000 - moved, reference=1000 + moved)).population.iloc[0]
    expected = (1, 1 / (0.75 + 0.25 * 3))
    assert (selection.observed, selection.if_effect) == pytest.approx(expected, rel=1e-3)


def test_a_harm_that_grows_steadily_hides_from_the_prediction_as_from_the_observation():
    row = results(pair(np.round(1000 * 1.005**T).astype(int))).population.iloc[0]
    assert row.if_effect == pytest.approx(1, abs=0.001)
    assert row.observed == pytest.approx(1, abs=0.03)


def test_a_step_on_top_of_a_trend_is_carried_back_along_the_trend():
    deaths = np.round(1000 * 0.997**T * np.where(T < 8, 1, 1.5)).astype(int)
    share = deaths[2:6].sum() / (deaths[2:6].sum() + 4000)
    expected = 1 / (1 - share + 1.5 * share)
    assert results(pair(deaths)).population.if_effect[0] == pytest.approx(expected, rel=1e-3)


def test_the_prediction_s_interval_has_the_width_of_its_own_spread():
    counts = count_table({str(n): 2e-3 for n in range(60)})
    table = load_study(counts, QUICK | {"methods": "none"}).table("population")
    error = np.log(table.if_effect_high / table.if_effect).mean() / 1.96
    assert error == pytest.approx(np.log(table.if_effect).std(), rel=0.25)


def test_the_same_people_and_weeks_get_one_prediction(czech):
    table = czech.table("population").set_index(["stratum", "enrollment"])
    pd.testing.assert_frame_equal(table.loc["all"], table.loc["standardized"])


def test_the_population_needs_seventy_quiet_weeks():
    rows = [results(pair(700), quiet_window=f"2022-24:2023-{n}").population for n in (40, 41)]
    assert rows[0].drop(columns="note").isna().all(axis=None)
    assert "holds 69" in rows[0].note[0]
    assert rows[1].observed[0] == pytest.approx(1)


def test_the_population_is_never_fitted_on_the_weeks_that_it_tests():
    raised = np.where(T < 6, 1300, 1000)
    row = results(pair(raised, reference=raised), quiet_window="2021-01:2023-20").population.iloc[0]
    assert row.observed == pytest.approx(1.3)
    assert row.low > 1.25


def test_a_high_season_widens_the_population_s_interval():
    def width(peak):
        deaths = np.round(1000 * np.exp(0.2 * np.cos(2 * np.pi * (T - peak) / 52.1775))).astype(int)
        row = results(pair(deaths, reference=deaths), replicates=0).population.iloc[0]
        return np.log(row.high / row.low) / 2

    # Half of a height of 0.2 is the standard deviation, and t on 18 degrees of freedom is 2.10.
    assert width(peak=30) < 0.04
    assert width(peak=3.5) == pytest.approx(2.10 * 0.1, rel=0.03)
