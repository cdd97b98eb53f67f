"""The table `rate_ratios`, and the weekly curve that goes with it."""

from operator import itemgetter

import numpy as np
import pandas as pd
import pytest

from kcorlib import load_study
from kcorlib.trust.weekly import weekly_ratio
from tests.helpers import QUICK, STEADY, count_table, steady_counts

KEYS = ["enrollment", "stratum", "dose", "reference_dose", "period", "cause"]


def test_the_czech_rate_ratios(reference, czech):
    expected = pd.read_csv(reference / "czech" / "rate_ratios.csv", dtype=dict.fromkeys(KEYS, str))
    expected["enrollment"] = expected.enrollment.str.replace("-", "-W")
    table = expected[KEYS].merge(czech.table("rate_ratios"), "left")
    assert list(table.ratio) == pytest.approx(list(expected.ratio), abs=1e-4)


def test_the_ratio_is_within_bands_on_paper():
    cohorts = [(1940, 0, 10**5, 100), (1940, 1, 9 * 10**5, 450)]
    cohorts += [(1970, 0, 2 * 10**6, 200), (1970, 1, 10**6, 100)]
    table = load_study(steady_counts(cohorts), STEADY).table("rate_ratios")
    expected = (450 / 10 + 100 * 2 / 3) / (100 * 9 / 10 + 200 / 3)
    for label in ("standardized", "all"):
        assert list(table.ratio[table.stratum == label]) == pytest.approx([expected] * 3, rel=1e-3)


def test_each_cause_has_a_row_with_the_width_that_its_deaths_give():
    marked = {"covid": (400, 40), "other": (10, 30), "all": (0, 5)}
    columns = {f"{cause}_deaths": np.repeat(n, 160) for cause, n in marked.items()}
    counts = steady_counts([(1940, dose, 10**7, 1000) for dose in (0, 1)]).assign(**columns)
    params = STEADY | {"replicates": 999, "methods": "none", "strata": [1940]}
    table = load_study(counts, params).table("rate_ratios").query("period == 'report'")
    rows = table.set_index("cause")
    deaths = {
        "all": (1000, 1000),
        "covid": (400, 40),
        "other_deaths": (10, 30),
        "other": (590, 925),
    }
    for cause, (reference, own) in deaths.items():
        row = rows.loc[cause]
        assert row.ratio == pytest.approx(own / reference)
        half_width = 1.96 * np.sqrt((1 / own + 1 / reference) / 51)
        assert np.log(row.high / row.low) / 2 == pytest.approx(half_width, rel=0.1)
    assert np.isnan(rows.ratio["all_deaths"])
    assert "dose 0" in rows.note["all_deaths"]


def test_the_intervals_hold_a_true_ratio_of_1():
    counts = count_table({str(n): 1e-3 for n in range(60)}, enrolled=20_000)
    table = load_study(counts, QUICK | {"replicates": 199, "methods": "none"}).table("rate_ratios")
    assert 0.9 <= ((table.low < 1) & (table.high > 1)).mean() <= 0.99


def test_the_weekly_curve_holds_the_age_mix_still(reference):
    study = load_study(reference / "awkward" / "kcor" / "age_mix.csv", STEADY)
    stratum = study.stratum(label="all")
    curve = weekly_ratio(stratum, stratum.pairs[0], itemgetter("deaths"), stratum.design.n_weeks)[0]
    assert curve == pytest.approx(0.62, abs=0.01)
