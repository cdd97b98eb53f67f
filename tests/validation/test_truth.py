import numpy as np
import pytest

from kcorlib import InputError, load_study
from kcorlib.validation.truth import true_effect, true_ratios
from tests.helpers import QUICK


def test_the_default_simulation_s_truth_is_half_of_its_wave():
    t = np.arange(2, 53)
    ageing, wave = 1.085 ** (t / 52.1775), 0.8 * np.exp(-0.5 * ((t - 25) / 5) ** 2)
    effect = (ageing @ (1 + wave / 2)) / (ageing @ (1 + wave))
    truth = true_ratios(load_study(None, QUICK).stratum(), ("2", "0"))
    assert truth["anchored"][52] == pytest.approx(effect, rel=1e-3)
    assert truth["kcor"][52] == pytest.approx(0.5 * effect)


def test_a_report_runs_on_any_scenario_and_refuses_one_that_is_not_there():
    study = load_study(None, QUICK | {"scenario": "lasting harm with no selection"})
    reading = study.results(study.stratum()).readings.ratio[0]
    assert study.provenance.simulated
    assert reading == pytest.approx(true_effect(study.stratum(), ("1", "0")), rel=0.1)
    with pytest.raises(InputError, match="Did you mean 'exact null'"):
        load_study(None, {"scenario": "exact nul"})
    with pytest.raises(InputError, match="Remove the key"):
        load_study(study.table("counts"), {"scenario": "exact null"})
