"""No normalization: the gamma method's observed curve, as an audit overlay."""

import numpy as np

from kcorlib.base.arrays import Array
from kcorlib.cohorts.design import Design
from kcorlib.methods.base import Method, Normalized, Wording
from kcorlib.methods.gamma import observed_curve


def normalize(deaths: Array, at_risk: Array, design: Design) -> Normalized:
    """Sum the weekly hazards from the end of the weeks that `design` skips, and fit nothing.

    `deaths` and `at_risk` are weekly counts, shaped (..., cohorts, weeks) like the curves returned.

    >>> from kcorlib import load_study
    >>> stratum = load_study().stratum()
    >>> result = normalize(stratum.deaths, stratum.at_risk, stratum.design)
    >>> result.curve[0, :4].round(4)
    array([0.    , 0.    , 0.0032, 0.0058])
    """
    observed = observed_curve(deaths, at_risk, design)
    silent = np.full(observed.shape[:-1], "", dtype=object)
    return Normalized(observed, observed, np.zeros(observed.shape, bool), {}, silent, silent)


METHOD = Method(
    "none",
    "No normalization",
    normalize,
    window_key=None,
    wording=lambda params: Wording("to leave the cumulative hazard as observed"),
)
