"""How weekly deaths depart from a fitted hazard."""

import numpy as np

from kcorlib.base.arrays import Array, divide


def pearson_residuals(deaths: Array, at_risk: Array, hazard: Array) -> Array:
    """Deaths less those expected, in Poisson standard deviations."""
    expected = at_risk * np.nan_to_num(hazard, posinf=0)
    return divide(deaths - expected, np.sqrt(expected))
