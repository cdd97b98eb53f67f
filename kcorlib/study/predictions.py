"""The changes that the primary method reads, for the whole population to be tested against."""

from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.methods import METHODS
from kcorlib.methods.base import Method
from kcorlib.trust.bootstrap import Estimate
from kcorlib.trust.causes import other_deaths
from kcorlib.trust.comparison import Comparison, compare_pairs
from kcorlib.trust.population import carried_back
from kcorlib.trust.standardize import Standardizer


def _on_other_causes(band: Stratum, method: Method) -> dict[Pair, Comparison]:
    """Each pair's curves with no replicates, on the deaths that no cause marks."""
    deaths = other_deaths({name: band.column(name) for name in band.counts})
    result = method.normalize(deaths, band.at_risk, band.design)
    return compare_pairs(band, Estimate(result, band.design.t, result.curve[None]), band.design)


def _age_adjusted(stratum: Stratum, method: Method) -> dict[Pair, Comparison]:
    totals = {pair: Standardizer() for pair in stratum.pairs}
    for band, weight in stratum.weights.items():
        for pair, comparison in _on_other_causes(band, method).items():
            totals[pair].add(band.name, weight, comparison)
    return {pair: total.result() for pair, total in totals.items()}


def changes_to_test(stratum: Stratum) -> dict[str, float]:
    """By dose, the factor R of `population.carried_back`, where the method gives one.

    All ages and the standardized stratum are the same people, so both get the age-adjusted one.
    """
    method = METHODS[stratum.design.params.primary_method]
    comparisons = (_age_adjusted if stratum.bands else _on_other_causes)(stratum, method)
    changes = {
        dose: carried_back(comparison, method)
        for (dose, reference), comparison in comparisons.items()
        if reference == stratum.pairs[0][1] and not comparison.failure
    }
    return {dose: change for dose, change in changes.items() if change > 0}
