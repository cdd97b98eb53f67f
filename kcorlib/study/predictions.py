"""The changes that the primary method reads, for the whole population to be tested against."""

from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.methods import METHODS
from kcorlib.methods.base import Method
from kcorlib.trust.bootstrap import Estimate
from kcorlib.trust.causes import other_deaths
from kcorlib.trust.comparison import Comparison, compare_pairs
from kcorlib.trust.population import carried_back
from kcorlib.trust.rounding_noise import Outcome, all_deaths
from kcorlib.trust.standardize import Standardizer


def point_comparisons(
    stratum: Stratum, method: Method, outcome: Outcome = all_deaths, by_band: bool = False
) -> dict[Pair, Comparison]:
    """Each pair's curves with no replicates, as a weighted sum of the bands' if `by_band`."""
    if not by_band:
        deaths, design = outcome(stratum.counts)[stratum.all_rows(stratum.doses)], stratum.design
        result = method.normalize(deaths, stratum.at_risk, design)
        return compare_pairs(stratum, Estimate(result, design.t, result.curve[None]), design)
    totals = {pair: Standardizer() for pair in stratum.pairs}
    for band, weight in stratum.weights.items():
        for pair, comparison in point_comparisons(band, method, outcome).items():
            totals[pair].add(band.name, weight, comparison)
    return {pair: total.result() for pair, total in totals.items()}


def changes_to_test(stratum: Stratum) -> dict[str, float]:
    """By dose, the factor R of `population.carried_back`, where the method gives one.

    All ages and the standardized stratum are the same people, so both get the age-adjusted one.
    """
    method = METHODS[stratum.design.params.primary_method]
    comparisons = point_comparisons(stratum, method, other_deaths, by_band=bool(stratum.bands))
    changes = {
        dose: carried_back(comparison, method)
        for (dose, reference), comparison in comparisons.items()
        if reference == stratum.pairs[0][1] and not comparison.failure
    }
    return {dose: change for dose, change in changes.items() if change > 0}
