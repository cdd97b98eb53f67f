import numpy as np
import pytest

from kcorlib import load_study
from kcorlib.validation.truth import true_ratios
from tests.helpers import QUICK


def test_the_default_simulation_s_truth_is_half_of_its_wave():
    t = np.arange(2, 53)
    ageing, wave = 1.085 ** (t / 52.1775), 0.8 * np.exp(-0.5 * ((t - 25) / 5) ** 2)
    effect = (ageing @ (1 + wave / 2)) / (ageing @ (1 + wave))
    truth = true_ratios(load_study(None, QUICK).stratum(), ("2", "0"))
    assert truth["anchored"][52] == pytest.approx(effect, rel=1e-3)
    assert truth["kcor"][52] == pytest.approx(0.5 * effect)
