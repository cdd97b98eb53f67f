"""Fitting every method to one stratum, under each setting and with all its replicates."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.methods import METHODS
from kcorlib.methods.base import why_no_curve
from kcorlib.study import fit_table
from kcorlib.trust import checks
from kcorlib.trust.bootstrap import Bootstrap, Estimate
from kcorlib.trust.causes import other_deaths
from kcorlib.trust.checks import Check
from kcorlib.trust.comparison import Comparison, by_dose, compare_pairs
from kcorlib.trust.controls import OTHER_CAUSES
from kcorlib.trust.placebo import Bands, placebo_splits
from kcorlib.trust.sensitivity import vary_settings

AS_RUN = "as run"

Row = dict[str, Any]


class Variant(NamedTuple):
    """One comparison's place: `setting` is a changed parameter, `AS_RUN` or `OTHER_CAUSES`."""

    setting: str
    method: str
    pair: Pair


Comparisons = dict[Variant, Comparison]
Estimates = dict[str, Estimate]
"""By method."""
Curves = dict[tuple[str, str], Comparison]
"""By method and dose, each cohort against itself at the anchor and the report week."""


class FitChecks(NamedTuple):
    """The checks of one method's ratio for one pair that need only its fits and counts."""

    few_deaths: Check
    placebo: Check
    fault: str
    """What is wrong with fits that still gave a curve."""


@dataclass(frozen=True)
class Fits:
    """The fitted parameters, the placebo splits and their checks, as rows of the output tables."""

    fit_checks: dict[tuple[str, Pair], FitChecks]
    """By method and pair."""
    parameters: list[Row] = field(default_factory=list)
    placebo: list[Row] = field(default_factory=list)
    placebo_bands: Bands = field(default_factory=dict)
    weights: list[Row] = field(default_factory=list)
    """Only the standardized stratum has these, and it has none of the other rows."""


def estimate_methods(bootstrap: Bootstrap, weekly: bool = True) -> Estimates:
    design = bootstrap.stratum.design
    return {m: bootstrap.estimate(METHODS[m], design, weekly) for m in design.params.methods}


def cohort_curves(stratum: Stratum, estimates: Estimates) -> Curves:
    curves = {}
    for name, estimate in estimates.items():
        for i, dose in enumerate(stratum.doses):
            curve, failure = estimate.curves[:, i], why_no_curve(stratum, estimate.result, i)
            itself = Comparison(curve, curve, stratum.design, estimate.t, failure)
            curves[name, dose] = itself.at_report_week()
    return curves


def describe_fits(stratum: Stratum, estimates: Estimates) -> Fits:
    placebo, bands = placebo_splits(stratum)
    parameters, fit_checks = [], {}
    for name, estimate in estimates.items():
        parameters += fit_table.fit_rows(stratum, name, estimate.result, estimate.parameters)
        for pair in stratum.pairs:
            splits = [row for row in placebo if row["method"] == name and row["dose"] in pair]
            fit_checks[name, pair] = FitChecks(
                checks.few_deaths(stratum, stratum.deaths, pair, METHODS[name]),
                checks.placebo(stratum, splits),
                by_dose(stratum, pair, list(estimate.result.fault)),
            )
    return Fits(fit_checks, parameters, placebo, bands)


def _labelled(setting: str, method: str, pairs: dict[Pair, Comparison]) -> Comparisons:
    return {Variant(setting, method, pair): compared for pair, compared in pairs.items()}


def _on_other_causes(stratum: Stratum) -> Comparisons:
    design = stratum.design
    comparisons = Comparisons()
    others = other_deaths({name: stratum.column(name) for name in stratum.counts})
    estimates = estimate_methods(Bootstrap(stratum, others, OTHER_CAUSES), weekly=False)
    for name, estimate in estimates.items():
        comparisons |= _labelled(OTHER_CAUSES, name, compare_pairs(stratum, estimate, design))
    return comparisons


def compare(bootstrap: Bootstrap, estimates: Estimates, further_window: str | None) -> Comparisons:
    """Every pair as run, under the other settings, and on other causes of death."""
    stratum = bootstrap.stratum
    comparisons = Comparisons()
    design, primary = stratum.design, stratum.design.params.primary_method
    as_run = {name: compare_pairs(stratum, one, design) for name, one in estimates.items()}
    for name, pairs in as_run.items():
        comparisons |= _labelled(AS_RUN, name, pairs)
    if design.params.sensitivity:
        for setting, pairs in vary_settings(bootstrap, as_run[primary], further_window).items():
            comparisons |= _labelled(setting, primary, pairs)
    return comparisons | _on_other_causes(stratum) if stratum.causes else comparisons
