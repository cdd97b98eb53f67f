"""The readings, the finding and the whole population."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from kcorlib import load_study
from tests.helpers import STEADY, count_table, steady_counts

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


def test_the_czech_population_is_that_of_an_independent_trial(czech):
    row = czech.results(czech.stratum("2022-06", 1940)).population.iloc[0]
    expected = [0.91, 0.79, 1.03, 0.75]
    assert [row.observed, row.low, row.high, row.if_effect] == pytest.approx(expected, abs=0.005)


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


def test_the_standardized_readings_weight_the_bands_hazards():
    cohorts = [(1940, dose, 10**6, 400) for dose in (0, 1)]
    cohorts += [(1970, 0, 5 * 10**6, 500), (1970, 1, 10**6, np.where(T < 6, 50, 100))]
    early = (1 * 4 + 3 * 0.5) / (1 * 4 + 3 * 1)  # the weights are 1 to 3
    period = (4 * early + 47) / 51
    found = results(cohorts, "standardized").readings
    assert list(found.ratio[:2]) == pytest.approx([period / early, period], rel=1e-3)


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


def test_the_population_needs_seventy_quiet_weeks():
    rows = [results(pair(700), quiet_window=f"2022-24:2023-{n}").population for n in (40, 41)]
    assert rows[0].drop(columns="note").isna().all(axis=None)
    assert "holds 69" in rows[0].note[0]
    assert rows[1].observed[0] == pytest.approx(1)
