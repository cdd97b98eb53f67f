"""KCOR: the ratio of two cohorts' curves, plain and anchored."""

import numpy as np

from kcorlib.base.arrays import Array, divide, reasons
from kcorlib.cohorts.design import Design


def kcor(curve: Array, reference: Array) -> Array:
    """The plain ratio; NaN until the reference cohort has a death."""
    return divide(curve, reference)


def anchored(ratio: Array, anchor: int) -> Array:
    """The ratio over its own value at the index `anchor`; NaN where that is 0 or undefined."""
    if anchor >= ratio.shape[-1]:
        return np.full(ratio.shape, np.nan)
    return divide(ratio, ratio[..., anchor, None])


def gaps(curve: Array, reference: Array, t: Array, design: Design) -> Array:
    """For the weeks `t`, why the ratio of two fitted curves or its anchored form is missing."""
    at_anchor = np.append(curve[t == design.anchor], reference[t == design.anchor])
    return reasons(
        (t < design.skip, "skipped week"),
        (
            ~(np.isfinite(curve) & np.isfinite(reference)),
            "a cohort's curve is undefined from here: nobody is left at risk, or the hazard "
            "transform is undefined (it ends where two thirds die in one week)",
        ),
        (reference == 0, "no deaths yet in the reference cohort"),
        (np.array(at_anchor.size == 0), "follow-up ends before the anchor week"),
        ((at_anchor == 0).any(), "no deaths in a cohort's anchor weeks"),
        (np.isnan(at_anchor).any(), "a cohort's curve is undefined at the anchor week"),
        (curve == 0, "no interval: no deaths yet in the cohort compared"),
    )
