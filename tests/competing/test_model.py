import numpy as np
import pytest
from numpy.testing import assert_allclose

from kcorlib import InputError
from kcorlib.competing import predict, sample
from kcorlib.competing.model import fit_model
from tests.competing.samples import KINDS, sample_of
from tests.competing.simulations import fine_gray_people

NAMES = ["group", "score"]


@pytest.fixture
def people():
    return fine_gray_people(np.random.default_rng(4), 500, delayed=True)


def fit(people, kind, weight_type="frequency", **options):
    return fit_model(sample_of(people, NAMES, weight_type=weight_type), kind, **options)


def assert_same(a, b):
    for cause in "12":
        assert_allclose(a.fit(cause).parameters, b.fit(cause).parameters, atol=1e-4)
    assert_allclose(a.covariance, b.covariance, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_frequency_weights_equal_repeated_rows(people, kind):
    counts = np.arange(len(people)) % 3 + 1
    repeated = people.loc[people.index.repeat(counts)]
    assert_same(fit(people.assign(weight=counts), kind), fit(repeated, kind))


@pytest.mark.parametrize("kind", KINDS)
def test_the_scale_of_sampling_weights_does_not_matter_but_that_of_frequencies_does(people, kind):
    weights = np.arange(len(people)) % 3 + 1
    one, hundred = (fit(people.assign(weight=weights * k), kind, "sampling") for k in (1, 100))
    assert_same(one, hundred)
    few, many = (fit(people.assign(weight=weights * k), kind) for k in (1, 100))
    ratio = predict.coefficients(few, "1").se / predict.coefficients(many, "1").se
    assert_allclose(ratio, 10, rtol=0.02)


@pytest.mark.parametrize("kind", KINDS)
def test_row_order_and_block_size_do_not_matter(people, kind, monkeypatch):
    whole = fit(people, kind, time_varying=["group"])
    monkeypatch.setattr(sample, "BLOCK", 200)
    assert_same(whole, fit(people.sample(frac=1, random_state=0), kind, time_varying=["group"]))


def test_a_pilot_fit_to_sorted_rows_does_not_change_the_result(people, monkeypatch):
    whole = fit(people, "cause_specific", smoothing=10)
    monkeypatch.setattr(sample, "BLOCK", 90)
    for rows in (people, people.sort_values("cause"), people.sort_values("time")):
        assert_same(whole, fit(rows, "cause_specific", smoothing=10))


def test_the_unit_and_the_origin_of_time_do_not_matter(people):
    moved = people.assign(entry=365 * people.entry + 50, time=365 * people.time + 50)
    a = predict.incidence(fit(people, "cause_specific"), "1", 2, people)
    b = predict.incidence(fit(moved, "cause_specific"), "1", 780, people)
    assert_allclose(a[["cif", "low", "high"]], b[["cif", "low", "high"]], rtol=1e-5)


def test_an_infinite_coefficient_fails_that_cause_alone_and_names_the_term(people):
    people["group"] = np.where(people.cause == 1, 0, np.arange(len(people)) % 3)
    model = fit(people, "cause_specific")
    assert list(model.fits) == ["2"]
    assert np.isfinite(predict.coefficients(model, "2").se).all()
    with pytest.raises(InputError, match=r"did not converge.*'group' runs off to infinity"):
        predict.incidence(model, "2", 1, people)


def test_too_few_iterations_give_no_estimates(people):
    model = fit(people, "subdistribution", max_iterations=2)
    assert not model.fits
    with pytest.raises(InputError, match="did not converge"):
        predict.coefficients(model, "1")
