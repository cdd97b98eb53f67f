"""The real Czech counts against the values that KCOR 6.0 published."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from kcorlib import load_study
from kcorlib.study.fit_table import log_lines
from tests.helpers import QUICK

COHORT = ["enrollment", "stratum", "dose"]


def beside(reference, name, ours, keys):
    expected = pd.read_csv(reference / "czech" / name, dtype=dict.fromkeys(keys, str))
    for column in {"enrollment", "week"} & set(keys):
        expected[column] = expected[column].str.replace("-", "-W")
    return expected.merge(ours, on=keys, suffixes=("_expected", ""), validate="1:1")


def test_all_70_gamma_fits(reference, czech):
    fits = beside(
        reference, "published_fits.csv", czech.table("fits").query("method == 'gamma'"), COHORT
    )
    assert len(fits) == 70
    assert (fits.n_obs == fits.n_obs_expected).all()
    assert (fits.rmse <= fits.rmse_expected * (1 + 1e-6)).all()
    curved = fits[fits.theta_expected > 0.01]
    assert_allclose(curved.k, curved.k_expected, rtol=1e-4)
    assert_allclose(curved.theta, curved.theta_expected, rtol=1e-3)
    assert (fits.theta.drop(curved.index) == 0).all()


def test_all_87_ratios_and_the_three_that_cannot_be_anchored(reference, czech):
    ours = czech.table("kcor").query(
        "method == 'gamma' and week == '2023-W01' and stratum != 'standardized'"
    )
    ratios = beside(reference, "published_kcor.csv", ours, [*COHORT, "reference_dose", "week"])
    assert (len(ratios), len(ours)) == (87, 90)
    assert_allclose(ratios.anchored, ratios.anchored_expected, atol=2e-4, rtol=0)
    missing = ours[ours.anchored.isna()]
    assert missing[[*COHORT, "reference_dose"]].to_numpy().tolist() == [
        ["2022-W06", "1990", *pair] for pair in ("10", "21", "31")
    ]
    assert missing.note.str.contains("no deaths in a cohort's anchor weeks").all()


def test_slope_fits(reference, czech):
    fits = czech.table("fits")
    quantile = beside(reference, "slope_fits.csv", fits[fits.method == "quantile"], COHORT)
    sin = beside(reference, "slope_fits.csv", fits[fits.method == "sin"], COHORT)
    assert len(quantile) == len(sin) == 21
    assert list(quantile["mode"]) == list(quantile.mode_expected)
    assert_allclose(quantile.loss, quantile.loss_expected, rtol=1e-6)
    assert_allclose(quantile.t_mean, quantile.t_mean_expected, rtol=1e-6)
    assert_allclose(sin.beta, sin.sin_beta, rtol=1e-6)


@pytest.mark.parametrize(
    ("skip", "ratio", "expected"), [(2, "kcor", 0.34), (2, "anchored", 1.17), (4, "anchored", 0.99)]
)
def test_the_answer_moves_with_the_settings(reference, skip, ratio, expected):
    params = QUICK | {"skip_weeks": skip, "strata": [1940], "enrollments": "2021-24"}
    table = load_study(reference / "czech" / "counts.csv", params).table("kcor")
    row = table.query("method == 'gamma' and dose == '2' and reference_dose == '0' and t == 80")
    assert row.week.item() == "2022-W52"
    assert row[ratio].item() == pytest.approx(expected, abs=0.005)


def test_log_line(czech):
    stratum = czech.stratum("2021-24", "all")
    first, *others = log_lines(stratum, czech.results(stratum).fits)
    assert first.startswith("KCOR6_FIT,EnrollmentDate=2021_24,YoB=-2,Dose=0,k_hat=2.23208")
    assert first.endswith(",RMSE_Hobs=1.071374e-04,n_obs=97,success=1,note=")
    assert len(others) == 2
