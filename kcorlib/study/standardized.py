"""The checks of the standardized stratum's ratios, from the fits of its bands."""

from collections.abc import Mapping

import numpy as np

from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.methods import METHODS
from kcorlib.study.within_stratum import AS_RUN, Curves, FitChecks, Fits, Variant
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


def _faulty_bands(bands: list[tuple[float, FitChecks]]) -> str:
    """A fault, where bands with a faulty fit supply much of the standardized mortality."""
    total = sum(mortality for mortality, _ in bands)
    faulty = sum(mortality for mortality, own_checks in bands if own_checks.fault)
    if faulty <= checks.MOST_INHERITED * total:
        return ""
    return f"bands with a faulty fit supply {faulty / total:.0%} of the standardized mortality"


def standardized_fits(
    stratum: Stratum,
    totals: Mapping[Variant, Standardizer],
    fits: Mapping[Stratum, Fits],
    curves: Mapping[Stratum, Curves],
) -> Fits:
    """`totals` are the bands' weighted sums, and `fits` and `curves` hold each band's."""
    fit_checks, weights, rows = {}, stratum.weights, []
    for (setting, method, pair), total in totals.items():
        if setting != AS_RUN:
            continue
        used = [band for band in stratum.bands if band.name in total.used]
        bands = [
            (
                weights[band] * sum(curves[band][method, dose].curve[0, -1] for dose in pair),
                fits[band].fit_checks[method, pair],
            )
            for band in used
        ]
        deaths = np.sum([band.deaths for band in used or stratum.bands], axis=0)
        fit_checks[method, pair] = FitChecks(
            checks.few_deaths(stratum, deaths, pair, METHODS[method]),
            checks.inherited([(mortality, own_checks.placebo) for mortality, own_checks in bands]),
            joined(_left_out(stratum, pair, used), _faulty_bands(bands)),
        )
        keys = {"method": method, "dose": pair[0], "reference_dose": pair[1]}
        rows += [
            keys | {"band": band.name, "weight": weight, "used": band in used}
            for band, weight in weights.items()
        ]
    return Fits(fit_checks, weights=rows)
