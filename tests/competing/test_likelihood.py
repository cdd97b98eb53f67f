from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from bench import royston_parmar as bench
from kcorlib.competing import censoring, solver
from kcorlib.competing.basis import Basis, Transform, place_knots
from kcorlib.competing.likelihood import Rows, likelihood_of
from kcorlib.competing.model import starting_values, time_transform
from kcorlib.competing.terms import Predictor, Terms, make_terms
from kcorlib.lifetimes.covariates import Coding
from tests.competing.samples import sample_of
from tests.competing.simulations import fine_gray_people


def build(varying=("score", "site"), subdistribution=False, n=400, knots=3):
    """Delayed entry, weights, and time-varying effects of a number and of three levels."""
    rng = np.random.default_rng(3)
    people = fine_gray_people(rng, n, delayed=True)
    people["site"] = rng.choice(["a", "b", "c"], len(people))
    people["weight"] = rng.uniform(0.5, 2, len(people))
    sample = sample_of(people, ["group", "score", "site"])
    transform = time_transform(sample)
    terms = make_terms(sample.coding, sample.x, sample.weight, varying)
    predictor = Predictor(terms, place_knots(transform, sample.exit[sample.cause == 1], knots))
    rows = censoring.cause_specific_rows(sample, 1, slice(None))
    if subdistribution:
        seen = censoring.observations(sample, 10)
        rows = censoring.subdistribution_rows(sample, 1, slice(None), seen)
    return rows, transform, predictor, likelihood_of([rows], transform, predictor)


def cumulative(predictor, parameters, x, u):
    """H for each row, straight from the definition."""
    b, slopes = np.split(predictor.coefficients(parameters), [predictor.n_linear])
    curves = slopes.reshape(-1, predictor.basis.size) @ predictor.basis.integrals(u).T
    return np.exp(b @ predictor.terms.linear(x) + (predictor.terms.shares(x) * curves).sum(axis=0))


def differences(function, at, step=1e-5):
    moves = step * np.eye(len(at))
    return np.array([(function(at + move) - function(at - move)) / (2 * step) for move in moves])


def test_two_people_on_paper():
    # H = (t + 1)², so h = 2(t + 1). An event at 2 after entry at 1, with weight 3, adds
    # 3·(log 6 − 9 + 4); someone censored at 3 adds −16 + 1.
    transform, basis = Transform(0, 1, 3), Basis((0, np.log(4)))
    predictor = Predictor(Terms(Coding(), (), (), ()), basis)
    columns = np.array([[1.0, 0], [2, 3], [1, 0], [3, 1]])
    rows = Rows(np.empty((2, 0)), np.arange(2), *columns)
    value = likelihood_of([rows], transform, predictor)(np.log([16, 2, 2, 2]))[0]
    assert value == pytest.approx(3 * (np.log(6) - 5) - 15)


@pytest.mark.parametrize("subdistribution", [False, True])
def test_value_score_and_hessian_equal_finite_differences(subdistribution):
    rows, transform, predictor, likelihood = build(subdistribution=subdistribution)
    at = starting_values(likelihood) + np.random.default_rng(0).normal(0, 0.3, predictor.size)

    def big_h(time):
        return cumulative(predictor, at, rows.x[rows.person], transform(time))

    hazard = (big_h(rows.exit + 1e-7) - big_h(rows.exit - 1e-7)) / 2e-7
    direct = rows.event * np.log(hazard) - big_h(rows.exit) + big_h(rows.entry)
    value, score, information = likelihood(at)
    assert value == pytest.approx(rows.weight @ direct, rel=1e-7)
    assert_allclose(score, differences(lambda p: likelihood(p)[0], at), rtol=1e-6, atol=1e-6)
    assert_allclose(-information, differences(lambda p: likelihood(p)[1], at), 1e-6, 1e-6)
    assert_allclose(likelihood.person_scores(at).sum(axis=0), score, atol=1e-9)


def test_a_persons_score_is_that_of_their_own_rows():
    rows, transform, predictor, likelihood = build(subdistribution=True)
    at, person = starting_values(likelihood), np.bincount(rows.person).argmax()
    own = rows.person == person
    columns = (rows.person, rows.entry, rows.exit, rows.event, rows.weight)
    alone = likelihood_of([Rows(rows.x, *(c[own] for c in columns))], transform, predictor)
    assert own.sum() > 5
    assert_allclose(likelihood.person_scores(at)[person], alone(at)[1], atol=1e-12)


@given(st.integers(0, 10_000))
def test_no_parameters_give_a_falling_cumulative_hazard(seed):
    rows, transform, predictor, _ = build(n=100)
    rng = np.random.default_rng(seed)
    extreme = rows.x[rng.choice([rows.x[:, 1].argmin(), rows.x[:, 1].argmax(), 0])]
    u = np.linspace(*transform(np.array([transform.origin, transform.end])), 300)
    curve = cumulative(predictor, rng.normal(size=predictor.size), np.tile(extreme, (300, 1)), u)
    assert (np.diff(curve) >= 0).all()


@pytest.mark.parametrize("observed", [True, False])
def test_laml_is_maximized_and_its_gradient_is_exact(observed):
    *_, predictor, likelihood = build(varying=("group",))
    (penalties, prior), start = predictor.penalties(), starting_values(likelihood)

    def curvature(at):
        return likelihood(at)[2] if observed else likelihood.event_information(at)

    def laml(log_smoothing):
        weights = np.exp(log_smoothing)
        fit = solver.maximize(
            likelihood, solver.total_penalty(penalties, prior, weights), start, 99
        )
        return solver.laml(fit, penalties, weights, curvature)

    def with_prior(log_smoothing):
        return laml(log_smoothing)[0] - np.sum(log_smoothing / 2 + np.exp(-log_smoothing / 2))

    at = np.array([1.0, 2.5])
    assert_allclose(laml(at)[1], differences(lambda r: laml(r)[0], at, 0.02), atol=2e-3)
    problem = likelihood, curvature, penalties, prior, start, np.exp(at), 99
    best = np.log(solver.choose_smoothing(*problem)[1])
    for move in np.vstack([np.eye(2), -np.eye(2)]):
        assert with_prior(best) > with_prior(best + move / 2)


def test_damping_reaches_the_same_optimum_from_where_the_hessian_is_indefinite():
    *_, predictor, likelihood = build()
    penalty = solver.total_penalty(*predictor.penalties(), np.full(3, 10.0))
    near = starting_values(likelihood)
    far = near - 2 * (np.arange(len(near)) >= predictor.n_linear)
    assert np.linalg.eigvalsh(likelihood(far)[2] + penalty).min() < 0
    fits = [solver.maximize(likelihood, penalty, start, 100) for start in (near, far)]
    assert_allclose(fits[0].parameters, fits[1].parameters, atol=1e-3)


def test_a_poisson_fit_on_a_refining_grid_converges_to_the_analytic_one():
    """Pseudo-rows with mean H(stop) − H(start), fitted with no analytic derivative."""
    rows, transform, predictor, likelihood = build(varying=("group",), n=100, knots=1)
    penalty = solver.total_penalty(*predictor.penalties(), np.full(2, 10.0))
    exact = solver.maximize(likelihood, penalty, starting_values(likelihood), 100)
    root, gaps = np.linalg.cholesky(exact.inverse), []
    for cells in (4, 16, 64, 256):
        edges = np.linspace(transform(rows.entry), transform(rows.exit), cells + 1)
        x = np.tile(rows.x, (cells + 1, 1))

        def loss(z, edges=edges, x=x):
            at = exact.parameters + root @ z
            mean = np.diff(cumulative(predictor, at, x, edges.ravel()).reshape(edges.shape), axis=0)
            terms = rows.event * np.log(mean[-1]) - mean.sum(axis=0)
            return at @ penalty @ at / 2 - rows.weight @ terms

        found = minimize(loss, np.zeros(predictor.size), method="L-BFGS-B", bounds=[(-9, 9)])
        gaps.append(np.abs(root @ found.x / np.sqrt(np.diag(exact.inverse))).max())
    assert all(finer < coarser / 2.5 for coarser, finer in pairwise(gaps)), gaps
    assert gaps[-1] < 0.1, gaps


def test_the_benchmarks_piecewise_constant_poisson_fit_converges_too():
    task = bench.problem(bench.people(2000))
    exact = task.analytic()
    gaps = [task.gap(task.poisson(cells), exact) for cells in (1, 8, 64)]
    assert gaps[0] > gaps[1] > gaps[2], gaps
    assert gaps[2] < 0.02, gaps
