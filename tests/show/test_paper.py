"""The page for a paper: its tables."""

import numpy as np
import pandas as pd
import pytest

from kcorlib import load_study
from kcorlib.show import paper
from tests.helpers import QUICK, STEADY, steady_counts, survivors

T = np.arange(160)


def test_the_flow_of_people_counts_those_with_no_birth_year():
    people = pd.DataFrame(
        {
            "ID": range(67),
            "YearOfBirth": [1940] * 60 + [None] * 5 + [1900] * 2,
            "V1Date": ["2021-03-01", None] * 33 + [None],
            "DeathDate": [None, "2021-02-01", "2021-08-02", "2023-08-07"] + [None] * 63,
        }
    )
    keys = QUICK | {"enrollments": ["2021-24", "2021-40"], "methods": "none"}
    rows, flow, _ = paper.flow(load_study(people, keys)).parts
    assert sorted(rows.frame.Rows) == [1, 2, 5, 59, 67]
    assert flow.frame.set_index("").T.to_dict("list") == {
        "Alive at time zero": [64, 63],
        "Left out: no birth year": [5, 5],
        "In a cohort": [59, 58],
        "Left out: in a cohort that is not compared": [0, 0],
        "Compared": [59, 58],
    }


def test_the_main_results_are_the_known_ratios():
    late = np.where(T > 52, 100, 50)
    table = steady_counts([(1940, 0, 10**6, 100), (1940, 1, 10**6, late)])
    observed, kcor = paper.results(load_study(table, STEADY | {"methods": "none"})).parts
    assert list(observed.frame.iloc[0, :5]) == ["2021-W24", "1 against 0", "0.50", "1.00", "0.50"]
    assert list(kcor.frame.iloc[0, 2:4]) == ["0.50", "1.00"]


def test_the_cohorts_by_age_sex_and_ending():
    leaving = np.where(T == 10, 100, 0)
    cohorts = [(1940, 0, survivors(3000, 2 + leaving), 2), (1950, 0, survivors(1000, 1 + 0 * T), 1)]
    cohorts += [(1940, 1, survivors(2000, 3 + 0 * T), 3)]
    table = steady_counts(cohorts).assign(sex=np.repeat(["F", "M", "M"], 160), covid_deaths=1)
    frame = paper.cohorts(load_study(table, QUICK | {"by_sex": True})).parts[0].frame
    assert dict(zip(frame[""], frame["Dose 0"], strict=True)) == {
        "People": "4,000",
        "Born 1940–1949": "3,000 (75.0%)",
        "Born 1950–1959": "1,000 (25.0%)",
        "Sex F": "3,000 (75.0%)",
        "Sex M": "1,000 (25.0%)",
        "Died": "480 (12.0%)",
        "… marked ‘covid’": "320 (8.0%)",
        "Left follow-up alive": "100 (2.5%)",
        "Alive on 7 July 2024": "3,420 (85.5%)",
        # (53 × 4,000 − 3 × 1,378 − 42 × 100) and (160 × 4,000 − 3 × 12,720 − 149 × 100) weeks
        "Person-years to 19 June 2022": "3,903",
        "Person-years to 7 July 2024": "11,249",
    }


def test_deaths_per_1000_and_their_difference_have_binomial_intervals():
    cohorts = [(1940, dose, survivors(10_000, n + 0 * T), n) for dose, n in enumerate([20, 10])]
    study = load_study(steady_counts(cohorts), QUICK | {"methods": "none", "replicates": 1999})
    for row in study.table("risks").itertuples():
        assert (row.risk, row.reference_risk, row.difference) == pytest.approx((53, 106, -53))
        variances = [1e6 * p * (1 - p) / 10_000 for p in (0.053, 0.106)]
        widths = [row.risk_high - row.risk_low, row.difference_high - row.difference_low]
        assert widths == pytest.approx(3.92 * np.sqrt([variances[0], sum(variances)]), rel=0.08)
    (table,) = paper.deaths(study).parts
    assert "no measure of effect" in table.caption
    assert list(table.frame.Figures) == ["Standardized for age", "Crude"]
    assert table.frame.Difference[0].startswith("−53.0 (−")
