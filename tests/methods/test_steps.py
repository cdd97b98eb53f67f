"""A notebook's own lines give the reported result, and say so when a user has changed them."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from kcorlib import InputError, load_study
from kcorlib.methods import gamma7, quantile
from kcorlib.show.common.elements import Panels
from tests.helpers import QUICK, count_table, design
from tests.methods.notebooks import SAME, STEPS, run_steps

EVERY_METHOD = QUICK | {"methods": "gamma, gamma7, quantile, sin, none", "wave_alpha": 1.18}
OTHER_SETTINGS = {
    **{"time_axis": "aligned", "hazard_transform": "exact", "baseline": "gompertz_season"},
    **{"max_slope_per_year": 0.01, "tau": 0.3, "min_deaths": 2, "skip_weeks": 0},
}


@pytest.fixture(scope="module")
def study():
    return load_study(None, EVERY_METHOD)


def disagreements(study, stratum):
    names = ["kcor"] if stratum.standardized else STEPS
    verdicts = [repr(run_steps(name, study, stratum)[-1]) for name in names]
    return [text for text in verdicts if not text.startswith(SAME)]


@pytest.mark.parametrize(
    ("table", "params"),
    [
        (None, OTHER_SETTINGS),
        (count_table({"dies out": 0.2}, enrolled=300), {}),
        (count_table({"no deaths": 0}), {}),
        (count_table({"short": 0.01}, n_weeks=4), {"quiet_window": "2021-24:2022-24"}),
    ],
    ids=["other settings", "dies out", "no deaths", "ends before the anchor"],
)
def test_the_steps_agree_with_the_report(table, params):
    study = load_study(table, EVERY_METHOD | params)
    assert disagreements(study, study.stratum()) == []


def test_the_steps_agree_on_czech_strata_sparse_and_pooled(reference):
    study = load_study(
        reference / "czech" / "counts.csv", EVERY_METHOD | {"enrollments": "2022-06"}
    )
    for label in ("1990", "all", "standardized"):
        assert disagreements(study, study.stratum(label=label)) == []


def test_a_methods_notebook_runs_when_the_method_is_not_chosen():
    study = load_study(None, QUICK | {"methods": "none"})
    assert repr(run_steps("gamma7", study, study.stratum(label="all"))[-1]).startswith(SAME)
    with pytest.raises(InputError, match="has no fit of its own"):
        run_steps("gamma7", study, study.stratum(label="standardized"))


def lines(shown):
    figures = [figure for part in shown if isinstance(part, Panels) for figure in part.figures]
    values = [line.get_ydata() for figure in figures for line in figure.axes[0].lines]
    return np.nan_to_num(np.concatenate([[], *values])).tolist()


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("data", ("rate = deaths /", "rate = 2 * deaths /")),
        ("gamma", ("= stratum.deaths,", "= 2 * stratum.deaths,")),
        ("gamma", ("exprel(theta *", "exprel(0 *")),
        ("gamma7", ("v**alpha * ", "2 * v**alpha * ")),
        ("quantile", ("(tau - 1) * residual", "(tau - 2) * residual")),
        ("quantile", ("= stratum.deaths,", "= 2 * stratum.deaths,")),
        ("sin", ("beta = growth /", "beta = 1.2 * growth /")),
        ("none", ("t >= design.skip", "t > design.skip")),
        ("kcor", ("t == design.anchor", "t == 20")),
        ("placebo", ("at_risk[0] // 2", "at_risk[0] // 3")),
    ],
)
def test_a_changed_step_moves_the_figures_and_is_said_to_differ(study, name, change):
    stratum = study.stratum()
    before, after = run_steps(name, study, stratum), run_steps(name, study, stratum, change)
    assert repr(before[-1]).startswith(SAME)
    assert "The steps in this notebook and the report differ." in repr(after[-1])
    assert 'class="differs"' in after[-1]._repr_html_()
    assert lines(before) != lines(after)


def test_a_difference_names_its_place_and_both_values(study):
    stratum = study.stratum()
    change = ("rate = deaths / at_risk", "rate = deaths / at_risk; deaths.iloc[1, 2] = 500")
    assert (
        f"for dose 1 in 2021-W26, the steps give 500 and the report has {stratum.deaths[1, 2]}"
        in repr(run_steps("data", study, stratum, change)[-1])
    )


def test_the_gamma7_notebooks_loop_gives_the_fitted_hazard_of_the_closed_form(study):
    stratum = study.stratum()
    _, fit, *_ = run_steps("gamma7", study, stratum)
    result = gamma7.normalize(stratum.deaths, stratum.at_risk, stratum.design)
    assert result.fit["theta"].max() > 0.1
    drawn = [line.get_ydata() for line in fit.figures[0].axes[0].lines[3:]]
    assert_allclose(drawn, 1e5 * gamma7.fitted_rate(result, stratum.design), rtol=1e-9)


def test_a_tie_goes_to_the_reports_trend_but_another_problem_keeps_its_own():
    # Half the weeks lie on each of two levels, so a flat line anywhere between them is a median.
    laid = design(quiet_window="2022-24:2022-35")
    deaths, at_risk = np.where(np.isin(laid.t % 4, (0, 3)), 10, 20), np.full(160, 1000)
    reported = quantile.normalize(deaths[None], at_risk[None], laid).fit
    y, x = np.log(deaths / at_risk)[52:64], np.vander(np.arange(12) - 5.5, 3, increasing=True)
    for shift in (0, 1):
        abc = cp.Variable(3, bounds=[-100, 100])
        problem = cp.Problem(cp.Minimize(cp.norm1(y + shift - x @ abc)), [abc[2] == 0])
        problem.solve(solver=cp.HIGHS)
        abc.value = own = np.array([y.mean() + shift, 0, 0])
        assert problem.objective.value == pytest.approx(6 * np.log(2))
        expected = own if shift else [reported[name][0] for name in "abc"]
        assert_allclose(quantile.break_tie(problem, deaths, at_risk, laid), expected, atol=1e-12)
