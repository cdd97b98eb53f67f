"""Weekly counts are frequencies: they must give what the same people give as single rows."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import survdiff

from kcorlib.classical.cohorts import classical_table, cohort_curves, cox_from_counts, periods
from kcorlib.classical.cox import fit_cox
from kcorlib.classical.curves import survival_curve
from kcorlib.cohorts.strata import Stratum
from kcorlib.lifetimes.followup import FollowUp
from kcorlib.show.classical import cohorts as show
from tests.helpers import design

SHORT = design(30, quiet_window="2021-40:2021-52")


def stratum_of(deaths, at_risk):
    counts = {"deaths": np.array(deaths), "at_risk": np.array(at_risk)}
    return Stratum("s", SHORT, ("0", "1"), counts, (("1", "0"),))


def people(seed, n, risk, late=0.0):
    """Single rows with censoring and, for a `late` share, delayed entry; and their counts."""
    rng = np.random.default_rng(seed)
    dose = rng.integers(0, 2, n)
    first = np.where(rng.random(n) < late, rng.integers(0, 20, n), 0)
    death = first + rng.geometric(risk * (1 + dose / 2)) - 1
    last = np.minimum(death, np.minimum(first + rng.integers(0, 80, n), 29))
    week, died = np.arange(30)[:, None], last == death
    at_risk = [((first <= week) & (week <= last) & (dose == k)).sum(axis=1) for k in (0, 1)]
    deaths = [((week == last) & died & (dose == k)).sum(axis=1) for k in (0, 1)]
    return FollowUp(1.0 * last, died, first - 1.0), dose, stratum_of(deaths, at_risk)


@given(
    st.integers(0, 999),
    st.sampled_from([6, 40, 3000]),
    st.sampled_from([0.01, 0.1, 0.6]),
    st.sampled_from([0, 0.5]),
)
def test_hazard_ratios_equal_those_of_single_rows(seed, n, risk, late):
    follow, dose, stratum = people(seed, n, risk, late)
    table = classical_table(stratum).set_index("period")
    for period, weeks in periods(SHORT).items():
        inside = FollowUp(follow.time, follow.event & weeks[follow.time.astype(int)], follow.entry)
        cox = fit_cox(inside, 1.0 * dose[:, None], ["dose"]) if inside.events else None
        wanted = [cox.coef[0], cox.se[0]] if cox else [np.nan, np.nan]
        assert_allclose([table.coef[period], table.se[period]], wanted, rtol=1e-7, atol=1e-8)
        assert bool(table.note[period]) == np.isnan(wanted[0])


def test_log_rank_and_curves_equal_those_of_single_rows():
    follow, dose, stratum = people(1, 4000, 0.03)
    wanted = survdiff(follow.time, follow.event, dose)
    assert_allclose(classical_table(stratum).loc[0, ["logrank_chisq"]].item(), wanted[0])
    follow, dose, stratum = people(2, 4000, 0.03, late=0.5)
    names = ["time", "at_risk", "survival", "se", "low", "high"]
    single = survival_curve(follow[dose == 1])[names]
    assert_allclose(cohort_curves(stratum)["1"].query("time in @single.time")[names], single)


def test_ten_million_people_against_efrons_sums_written_out():
    deaths = np.array([[1, 0, 900, 40_000], [0, 2, 2500, 30_000]])
    at_risk = np.array([[4e6], [6e6]]) - deaths.cumsum(axis=1) + deaths
    (beta,), (se,) = cox_from_counts(deaths[:, None], at_risk[:, None])
    shares = []
    for d, n in zip(deaths.T, at_risk.T, strict=True):
        left = (n - np.outer(np.arange(d.sum()) / d.sum(), d)) * [np.exp(beta), 1]
        shares += list(left[:, 0] / left.sum(axis=1))
    p = np.array(shares)
    assert p.sum() == pytest.approx(deaths[0].sum(), rel=1e-10)
    assert se == pytest.approx((p @ (1 - p)) ** -0.5, rel=1e-8)


def test_the_periods():
    table = classical_table(people(0, 100, 0.05)[2])
    assert list(table.first_week) == ["2021-W24", "2021-W26", "2021-W30", "2021-W40"]
    assert list(table.last_week) == ["2022-W01", "2021-W29", "2021-W39", "2021-W52"]


@pytest.mark.parametrize(
    ("deaths", "at_risk", "note"),
    [
        ([0, 0], [0, 0], "no one at risk in dose 1 or dose 0"),
        ([1, 0], [50, 0], "no one at risk in dose 1"),
        ([0, 0], [50, 50], "no deaths in dose 1 or dose 0"),
        ([0, 1], [50, 50], "no deaths in dose 0"),
    ],
)
def test_what_cannot_be_estimated_says_why(deaths, at_risk, note):
    stratum = stratum_of(np.outer(deaths, [1] * 30), np.outer(at_risk, [1] * 30))
    table = classical_table(stratum)
    assert table.hazard_ratio.isna().all()
    assert set(table.note) == {note}
    assert not show.reading(table).paragraphs
    assert show.curves(stratum, cohort_curves(stratum))._repr_html_()


def test_a_cohort_that_dies_out_is_drawn():
    stratum = people(3, 200, 0.5)[2]
    tables = cohort_curves(stratum)
    assert tables["1"].survival.iloc[-1] == 0
    assert show.curves(stratum, tables)._repr_html_().count("<img") == 1


def test_the_figure_counts_those_at_risk_and_has_no_log_log_plot_of_a_few_deaths():
    deaths = np.zeros((2, 30), int)
    deaths[:, 0] = 3, 40
    stratum = stratum_of(deaths, np.array([[1000], [2000]]) - deaths.cumsum(axis=1) + deaths)
    (figure,) = show.curves(stratum, cohort_curves(stratum)).figures
    assert {"At risk", "997", "1,960"} <= {text.get_text() for text in figure.texts}


def test_an_absurdly_wide_interval_is_put_in_words():
    stratum = people(0, 100, 0.05)[2]
    table = classical_table(stratum).assign(hazard_ratio_high=2.7e7)
    ends = {"": 5.0, "_low": 1.02, "_high": 2.7e7}
    ratios = {name + end: value for name in ("kcor", "anchored") for end, value in ends.items()}
    kcor = pd.DataFrame({"week": table.last_week, "dose": "1", "reference_dose": "0", **ratios})
    shown = repr(show.beside_kcor(stratum, table, kcor.assign(method=SHORT.params.primary_method)))
    assert (shown.count("too wide"), "e+07" in shown) == (12, False)
