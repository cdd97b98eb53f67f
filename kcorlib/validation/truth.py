"""The ratios that a perfect normalization would recover from simulated counts."""

import numpy as np

from kcorlib.base.arrays import Array, accumulate, divide
from kcorlib.cohorts.simulated.counts import TRUTH
from kcorlib.cohorts.simulated.scenarios import SCENARIOS
from kcorlib.cohorts.strata import Stratum
from kcorlib.methods import ratios


def true_ratios(stratum: Stratum, pair: tuple[str, str]) -> dict[str, Array] | None:
    """KCOR, plain and anchored, had nobody been lost to frailty; None for real data."""
    if TRUTH not in stratum.counts:
        return None
    parts = stratum.weights if stratum.standardized else {stratum: 1.0}
    hazard = sum(w * divide(part.column(TRUTH), part.at_risk[:, :1]) for part, w in parts.items())
    curves = accumulate(np.asarray(hazard), stratum.design.skip)
    plain = ratios.kcor(*curves[list(stratum.rows(pair))])
    return {"kcor": plain, "anchored": ratios.anchored(plain, stratum.design.anchor)}


def true_effect(stratum: Stratum, pair: tuple[str, str]) -> float:
    """What the anchored ratio should be at the report week; NaN for real data."""
    design = stratum.design
    if name := design.params.scenario:
        weeks = slice(design.skip, design.report + 1)
        effect = SCENARIOS[name.lower()].true_effect(weeks, stratum.birth_year)
        return effect if pair == ("1", "0") else 1 / effect
    truth = true_ratios(stratum, pair)
    return truth["anchored"][design.report] if truth else np.nan
