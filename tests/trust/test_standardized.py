import numpy as np
import pytest

from kcorlib import load_study
from tests.helpers import QUICK, steady_counts

# The old are mostly at dose 1 and the young at dose 0. Dose 1 halves the hazard of the young.
COHORTS = [
    (1940, 0, 10_000, 40),
    (1940, 1, 30_000, 120),
    (1970, 0, 100_000, 100),
    (1970, 1, 20_000, 10),
]


def headline(cohorts, **params):
    rows = load_study(steady_counts(cohorts), QUICK | params).table("kcor")
    return rows.query("t == 52 and method == 'quantile'").set_index("stratum")


def test_a_case_on_paper():
    rows = headline(COHORTS)
    # The weights are 1/4 and 3/4: (4/4 + 3 × 0.5/4) / (4/4 + 3 × 1/4) = 11/14.
    assert rows.kcor["standardized"] == pytest.approx(11 / 14)
    assert rows.anchored["standardized"] == pytest.approx(1)
    assert rows.kcor["all"] == pytest.approx((130 / 50) / (140 / 110))
    assert list(rows.index[:2]) == ["standardized", "all"]


def test_a_band_is_left_out_of_both_sides_by_name():
    rows = headline([*COHORTS, (2000, 0, 50_000, 500), (2000, 1, 50_000, 0)])
    assert rows.kcor["standardized"] == pytest.approx(11 / 14)
    assert rows.note["standardized"] == "bands left out of both sides: 2000"


def test_it_uses_the_replicates_of_its_bands():
    rows = headline(COHORTS[:2], replicates=99)
    ends = ["kcor_low", "kcor_high", "anchored_low", "anchored_high"]
    assert np.allclose(*rows.loc[["standardized", "1940"], ends].to_numpy(), rtol=1e-12)
