"""How weekly deaths depart from a fitted hazard."""

import numpy as np

from kcorlib.base.arrays import Array, divide


def pearson_residuals(deaths: Array, at_risk: Array, hazard: Array) -> Array:
    """Deaths less those expected, in Poisson standard deviations."""
    expected = at_risk * np.nan_to_num(hazard, posinf=0)
    return divide(deaths - expected, np.sqrt(expected))


def persistence(residuals: Array, used: Array) -> Array:
    """A z-score for how far each week's residual repeats the last one's, over the weeks `used`."""
    residuals = np.where(used, np.nan_to_num(residuals), 0)
    products = residuals[..., 1:] * residuals[..., :-1]
    return divide(products.sum(axis=-1), np.sqrt((products**2).sum(axis=-1)))
