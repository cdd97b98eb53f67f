"""The standardized stratum's results, from those of its bands."""

import numpy as np

from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.methods import METHODS
from kcorlib.study.within_stratum import AS_RUN, Measured, Variant, summarize
from kcorlib.trust import checks
from kcorlib.trust.comparison import joined
from kcorlib.trust.standardize import Standardizer


def _left_out(stratum: Stratum, pair: Pair, used: list[Stratum]) -> str:
    """A fault, where the bands that are left out hold much of the people or of the deaths."""
    left = [band for band in stratum.bands if band not in used]
    rows = list(stratum.rows(pair))
    deaths = sum(band.deaths[rows].sum() for band in left) / max(stratum.deaths[rows].sum(), 1)
    people = sum(stratum.weights[band] for band in left)
    if max(people, deaths) <= checks.MOST_INHERITED:
        return ""
    return f"the bands left out hold {people:.0%} of the people and {deaths:.0%} of the deaths"


def measure_standardized(
    stratum: Stratum, sums: dict[Variant, Standardizer], measured: dict[Stratum, Measured]
) -> Measured:
    found, weights = Measured(), stratum.weights
    for (setting, method, pair), total in sums.items():
        if setting != AS_RUN:
            continue
        shares = {
            band: weight * sum(measured[band].cohorts[method, d].curve[0, -1] for d in pair)
            for band, weight in weights.items()
            if band.name in total.used
        }
        deaths = np.sum([band.deaths for band in shares or stratum.bands], axis=0)
        found.checks[method, pair, "few_deaths"] = checks.few_deaths(
            stratum, deaths, pair, METHODS[method]
        )
        found.checks[method, pair, "placebo"] = checks.inherited(
            [(share, measured[b].checks[method, pair, "placebo"]) for b, share in shares.items()]
        )
        faulty = sum(share for b, share in shares.items() if measured[b].faults[method, pair])
        fault = ""
        if faulty > checks.MOST_INHERITED * sum(shares.values()):
            share = faulty / sum(shares.values())
            fault = f"bands with a faulty fit supply {share:.0%} of the standardized mortality"
        found.faults[method, pair] = joined(_left_out(stratum, pair, list(shares)), fault)
        keys = {"method": method, "dose": pair[0], "reference_dose": pair[1]}
        found.bands += [
            keys | {"band": band.name, "weight": weight, "used": band in shares}
            for band, weight in weights.items()
        ]
    for pair in stratum.pairs if stratum.causes else ():
        found.cause_sums[pair] = np.sum([measured[b].cause_sums[pair] for b in stratum.bands], 0)
    summarize(stratum, {variant: total.result() for variant, total in sums.items()}, found)
    return found
