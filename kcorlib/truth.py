"""The ratio that a perfect normalization would recover from simulated counts."""

from kcorlib import ratios
from kcorlib.design import Array
from kcorlib.methods.base import accumulate, divide
from kcorlib.simulate import TRUTH
from kcorlib.strata import Stratum


def true_ratios(stratum: Stratum, pair: tuple[str, str]) -> dict[str, Array] | None:
    """KCOR, plain and anchored, had nobody been lost to frailty; None for real data."""
    if TRUTH not in stratum.counts:
        return None
    curves = accumulate(divide(stratum.column(TRUTH), stratum.at_risk[:, :1]), stratum.design.skip)
    plain = ratios.kcor(*curves[list(stratum.rows(pair))])
    return {"kcor": plain, "anchored": ratios.anchored(plain, stratum.design)}
