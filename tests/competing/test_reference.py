"""mgus2 with age and sex, against R's survival and cmprsk."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kcorlib.competing import predict
from tests.competing.samples import KINDS, R_FITS, event_free


@pytest.mark.parametrize("cause", ["1", "2"])
@pytest.mark.parametrize("kind", KINDS)
def test_coefficients_agree_with_cox_and_cmprsk(mgus_models, expected, kind, cause):
    r, ours = expected[R_FITS[kind] + cause], predict.coefficients(mgus_models[kind], cause)
    se = np.array(list(r["se"].values()) if isinstance(r["se"], dict) else r["se"])
    assert list(ours.term) == list(r["coef"])
    assert (np.abs(ours.coef - list(r["coef"].values())) < 0.25 * se).all()
    assert_allclose(ours.se, se, rtol=0.15)


@pytest.mark.parametrize(("cause", "tolerance"), [("1", 0.01), ("2", 0.025)])
@pytest.mark.parametrize("kind", KINDS)
def test_average_incidence_is_near_aalen_johansen(
    mgus, mgus_models, expected, kind, cause, tolerance
):
    ours = predict.incidence(mgus_models[kind], cause, [60, 120, 240], mgus)
    assert_allclose(ours.cif, expected[f"aalen_johansen_cause_{cause}"][:3], rtol=0, atol=tolerance)


def test_cause_specific_incidences_and_survival_sum_to_one(mgus, mgus_models):
    model, times = mgus_models["cause_specific"], [0, 0.5, 60, 240, 424]
    total = sum(predict.incidence(model, cause, times, mgus).cif for cause in "12")
    assert_allclose(total + event_free(model, times, mgus), 1, rtol=1e-9)


def test_one_minus_survival_follows_kaplan_meier_and_not_the_incidence(mgus, mgus_models, expected):
    net = predict.net_risk(mgus_models["cause_specific"], "1", expected["months"], mgus).net_risk
    assert_allclose(net, expected["one_minus_km_cause_1"], rtol=0.15)
    assert net.iloc[-1] > 2.5 * expected["aalen_johansen_cause_1"][-1]
