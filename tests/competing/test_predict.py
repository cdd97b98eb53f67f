import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from kcorlib import InputError
from kcorlib.competing import predict
from kcorlib.competing.model import fit_model
from kcorlib.competing.saved import load_model, save_model
from tests.competing.samples import KINDS, event_free, profile, sample_of
from tests.competing.simulations import fine_gray_people

PEOPLE = fine_gray_people(np.random.default_rng(5), 600, delayed=True)
PEOPLE["group"] = PEOPLE.group.map({0: "no", 1: "yes"})
ONE, OTHER = profile(group="yes", score=0.5), profile(group="no", score=-1)
PREDICTIONS = {
    "incidence": lambda m: predict.incidence(m, "1", [0.3, 2], PEOPLE[:20]),
    "conditional": lambda m: predict.conditional_incidence(m, "2", [0.2, 0.5], 1, PEOPLE[:20]),
    "hazard": lambda m: predict.hazard(m, "2", [0.3, 2], ONE),
    "ratio": lambda m: predict.hazard_ratio(m, "1", [0.3, 2], ONE, OTHER),
}


@pytest.fixture(scope="module", params=KINDS)
def model(request):
    names = ["group", "score"]
    return fit_model(sample_of(PEOPLE, names), request.param, time_varying=names, knots=2)


def test_incidence_solves_the_equation_of_its_hazards(model):
    def rate(cause, time):
        return predict.hazard(model, cause, time, ONE).hazard[0]

    times, causes = np.array([0.9999, 1, 1.0001]), "12" if model.kind == "cause_specific" else "1"
    total = sum(quad(lambda t, c=c: rate(c, t), 0, 1, epsrel=1e-6)[0] for c in causes)
    cif = predict.incidence(model, "1", times, ONE).cif
    assert (cif[2] - cif[0]) / 2e-4 == pytest.approx(rate("1", 1) * np.exp(-total), rel=1e-5)


def test_quadrature_equals_the_closed_form_where_there_is_one(model):
    times = [0, 1e-4, 1, model.transform.end]
    total = sum(predict.incidence(model, cause, times, PEOPLE).cif for cause in "12")
    assert_allclose(total, 1 - event_free(model, times, PEOPLE), atol=1e-9)


def test_conditional_incidence_renormalizes_by_every_cause(model):
    one, two = (predict.incidence(model, cause, [0.5, 1.5], ONE).cif for cause in "12")
    conditional = predict.conditional_incidence(model, "1", 0.5, 1.5, ONE).cif[0]
    assert conditional == pytest.approx((one[1] - one[0]) / (1 - one[0] - two[0]))


def test_fine_gray_incidences_past_one_give_no_conditional_number(mgus_models):
    oldest = profile(age=95, male=1)
    row = predict.conditional_incidence(mgus_models["subdistribution"], "1", 300, 400, oldest).loc[
        0
    ]
    assert np.isnan(row.cif)
    assert "more than 1" in row.note


@pytest.mark.parametrize("name", PREDICTIONS)
def test_intervals_equal_the_delta_method_by_finite_differences(model, name):
    """With the covariance v·v', the standard error is the derivative along v."""
    direction = np.random.default_rng(0).normal(0, 0.1, len(model.covariance))
    link = np.log if name in ("hazard", "ratio") else lambda risk: np.log(-np.log1p(-risk))

    def moved(step):
        fits = {
            cause: replace(fit, parameters=fit.parameters + step * direction[model.place(cause)])
            for cause, fit in model.fits.items()
        }
        table = PREDICTIONS[name](replace(model, fits=fits))
        return link(table.iloc[:, table.columns.get_loc("low") - 1])

    table = PREDICTIONS[name](replace(model, covariance=np.outer(direction, direction)))
    se = (link(table.high) - link(table.low)) / (2 * 1.959964)
    assert_allclose(se, np.abs(moved(1e-4) - moved(-1e-4)) / 2e-4, rtol=1e-5)


def test_a_constant_effect_gives_a_constant_ratio(mgus_models):
    model, men = mgus_models["cause_specific"], profile(age=70, male=1)
    ratios = predict.hazard_ratio(model, "2", [1, 100, 400], men, men.assign(male=0))
    assert_allclose(np.log(ratios.hazard_ratio), predict.coefficients(model, "2").coef[1])


def test_predictions_outside_the_fitted_range_are_refused(model):
    for time in (-1, 99, np.nan):
        with pytest.raises(InputError, match="outside the fitted range, 0 to"):
            predict.incidence(model, "1", time, ONE)
    with pytest.raises(InputError, match="'score' is outside the fitted range"):
        predict.hazard(model, "1", 1, ONE.assign(score=9))
    with pytest.raises(InputError, match="Use one of: no, yes"):
        predict.hazard(model, "1", 1, ONE.assign(group="maybe"))
    with pytest.raises(InputError, match="no cause '3'"):
        predict.hazard(model, "3", 1, ONE)


def test_a_saved_model_loads_to_identical_predictions(model, tmp_path):
    save_model(model, tmp_path / "m.json")
    loaded = load_model(tmp_path / "m.json")
    for prediction in PREDICTIONS.values():
        pd.testing.assert_frame_equal(prediction(loaded), prediction(model), check_exact=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "format version 2"),
        ({"format": "other"}, "not a saved model"),
        ({"covariance": [[1]]}, "covariance does not match"),
        ({"time_transform": {"origin": 0, "end": 4}}, "'time_transform.shift' is missing"),
        ({"time_transform": {"origin": 0, "shift": 1, "end": 4}}, "do not span"),
        ({"causes": ["1"]}, "do not match its causes"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(model, tmp_path, change, message):
    path = tmp_path / "m.json"
    save_model(model, path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=message):
        load_model(path)
