"""Every value that R wrote to expected.json, and the worked numbers of the survival notes."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from kcorlib.classical import curves, effects, extensions
from kcorlib.classical.diagnostics import diagnose
from kcorlib.classical.loading import load_sample
from kcorlib.classical.logrank import rank_tests
from kcorlib.lifetimes import rsurvival
from tests.classical.helpers import sample_of

WHAS = {"time": "lenfol", "event": "fstat"}
VETERAN = {"time": "time", "event": "status"}
HEART = {"entry": "start", "time": "stop", "event": "event"}
MODELS = {
    "whas_bmi_breslow": ("whas500", WHAS | {"covariates": "bmi", "ties": "breslow"}),
    "whas_full_efron": ("whas500", WHAS | {"covariates": "age,hr,diasbp,bmi,gender,chf"}),
    "veteran_stratified": (
        "veteran",
        VETERAN | {"covariates": "trt,karno,age", "strata": "celltype"},
    ),
    "heart_start_stop": ("heart", HEART | {"covariates": "age,surgery,transplant"}),
}


@pytest.fixture(scope="module")
def expected(reference):
    return json.loads((reference / "survival" / "expected.json").read_text())


@pytest.fixture(scope="module")
def load(reference):
    return lambda name, params: load_sample(reference / "survival" / f"{name}.csv", params)


def same(actual, wanted):
    wanted = [np.nan if isinstance(v, str) else v for v in np.ravel(np.array(wanted, object))]
    assert_allclose(np.ravel(actual), wanted, rtol=1e-6, atol=1e-12)


def same_fit(cox, wanted, weights=None):
    weights = np.eye(len(cox.terms)) if weights is None else weights
    for name in ("coef", "se"):
        same([cox.contrast(w)[name] for w in weights], list(wanted[name].values()))
    same([cox.null_loglik, cox.loglik], wanted["loglik"])
    same(effects.model_tests(cox).chisq, [wanted[test] for test in ("lr", "wald", "score")])


def test_ten_patients(expected):
    wanted = expected["ten_patients"]
    sample = sample_of(t=wanted["input"]["t"], e=wanted["input"]["d"])
    curve = curves.survival_curve(sample.follow).query("events > 0")
    names = {"se": "greenwood_se", "low": "loglog_lower", "high": "loglog_upper"}
    names |= {"cumulative_hazard": "nelson_aalen", "hazard_se": "nelson_aalen_se"}
    for ours in ("time", "survival", *names):
        same(curve[ours], wanted[names.get(ours, ours)])
    averages = curves.mean_and_median(sample.groups)
    for name in ("mean", "mean_se", "median"):
        same(averages[name], wanted[name])


def test_rank_tests(expected, load):
    sample = load("veteran", VETERAN | {"group": "celltype"})
    chisq = rank_tests(sample.follow, sample.group_codes).set_index("test").chisq
    same(chisq[["Log-rank", "Peto–Peto"]], list(expected["veteran_by_celltype_chisq"].values()))


@pytest.mark.parametrize("name", MODELS)
def test_cox(expected, load, name):
    cox = load(*MODELS[name]).model()
    assert list(cox.terms) == list(expected["cox"][name]["coef"])
    same_fit(cox, expected["cox"][name])


def test_heaviside(expected, load):
    sample = load("veteran", VETERAN | {"covariates": "trt,karno"})
    effect = extensions.period_effect(sample, ["karno"], [90])
    weights = [effect.weights(0, 1), effect.weights(1, 90), effect.weights(1, 91)]
    same_fit(effect.cox, expected["cox"]["veteran_heaviside_day_90"], weights)


def test_effect_in_log_time(expected, load):
    sample = load("veteran", VETERAN | {"covariates": "karno"})
    effect = extensions.smooth_effect(sample, ["karno"], "log t")
    same_fit(effect.cox, expected["cox"]["veteran_karno_times_log_t"])


def test_residuals_and_proportional_hazards(expected, load):
    sample = load(*MODELS["whas_full_efron"])
    found, wanted = diagnose(sample, sample.model()), expected["whas_full_efron_first_five_rows"]
    same(found.martingale.head(), wanted["martingale"])
    same(found.score.head(), wanted["score"])
    same(found.scaled_score.head(), wanted["dfbeta"])
    chisq = expected["whas_full_efron_zph_rank_chisq"]
    same(found.proportional_hazards.chisq[list(chisq)], list(chisq.values()))


def test_the_notes_bmi_table(load):
    sample = load(*MODELS["whas_bmi_breslow"])
    row = effects.coefficients(sample, sample.model()).iloc[0]
    assert (round(row.coef, 5), round(row.se, 5)) == (-0.09827, 0.01474)
    ratios = row[["hazard_ratio", "low", "high", "profile_low", "profile_high"]]
    assert [round(value, 3) for value in ratios] == [0.906, 0.881, 0.933, 0.880, 0.933]


def test_aalen_johansen(expected, reference):
    table, wanted = pd.read_csv(reference / "survival" / "mgus2.csv"), expected["mgus2"]
    first = rsurvival.aalen_johansen(table.months, table.cause).query("cause == 1")
    at = first.iloc[first.time.searchsorted(wanted["months"], "right") - 1]
    same(at.cif, wanted["aalen_johansen_cause_1"])
    same(at.se, wanted["aalen_johansen_se_cause_1"])
