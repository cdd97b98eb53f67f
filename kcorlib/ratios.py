"""KCOR: the ratio of two cohorts' curves, plain and anchored."""

import numpy as np

from kcorlib.design import Array, Design
from kcorlib.methods.base import divide, reasons


def kcor(curve: Array, reference: Array) -> Array:
    """The plain ratio; NaN until the reference cohort has a death."""
    return divide(curve, reference)


def anchored(ratio: Array, design: Design) -> Array:
    """The ratio over its own value at the anchor week; NaN where that is 0 or undefined."""
    if design.anchor >= design.n_weeks:
        return np.full(ratio.shape, np.nan)
    return divide(ratio, ratio[..., design.anchor, None])


def gaps(curve: Array, reference: Array, design: Design) -> Array:
    """Week by week, why the ratio of two fitted curves or its anchored form is missing."""
    anchor = min(design.anchor, design.n_weeks - 1)
    return reasons(
        (design.t < design.skip, "skipped week"),
        (
            ~np.isfinite(curve + reference),
            "a cohort's curve is undefined from here: nobody is left at risk, or the hazard "
            "transform is undefined (it ends where two thirds die in one week)",
        ),
        (reference == 0, "no deaths yet in the reference cohort"),
        (np.array(design.anchor >= design.n_weeks), "follow-up ends before the anchor week"),
        ((curve[anchor] == 0) | (reference[anchor] == 0), "no deaths in a cohort's anchor weeks"),
    )
