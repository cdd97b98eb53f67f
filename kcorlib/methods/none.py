"""No normalization: the gamma method's observed curve, as an audit overlay."""

import numpy as np

from kcorlib.base.arrays import Array
from kcorlib.cohorts.design import Design
from kcorlib.methods.base import Method, Normalized
from kcorlib.methods.gamma import observed_curve


def normalize(deaths: Array, at_risk: Array, design: Design) -> Normalized:
    observed = observed_curve(deaths, at_risk, design)
    silent = np.full(observed.shape[:-1], "", dtype=object)
    return Normalized(observed, observed, np.zeros(observed.shape, bool), {}, silent, silent)


METHOD = Method("none", "No normalization", normalize)
