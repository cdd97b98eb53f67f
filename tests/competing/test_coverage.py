"""The quick form of the simulations. It catches a wrong variance or a bias, not a point or two."""

import numpy as np
import pytest

from tests.competing.simulations import SCENARIOS, study

SETS = 30


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_known_truth_is_recovered_and_covered(scenario):
    result = study(scenario, SETS)
    assert not result.failed.any()
    assert (np.abs(result["mean"] - result.truth) < 3.5 * result.sd / np.sqrt(SETS)).all()
    assert result.coverage.mean() > 0.88
    assert 0.8 < (result.se / result.sd).mean() < 1.25
