"""What can be computed from one stratum without looking at any other."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.methods import METHODS
from kcorlib.methods.base import why_no_curve
from kcorlib.study import fit_table
from kcorlib.trust import checks, comparison, readings
from kcorlib.trust.bootstrap import Bootstrap, Estimate
from kcorlib.trust.causes import cause_sums, other_deaths
from kcorlib.trust.checks import Check
from kcorlib.trust.comparison import Comparison, by_dose, compare_pairs
from kcorlib.trust.controls import OTHER_CAUSES, Control
from kcorlib.trust.placebo import Bands, placebo_splits
from kcorlib.trust.sensitivity import other_settings, vary_settings

AS_RUN = "as run"
OBSERVED = "observed"
OTHER_CAUSES_WEEKLY = "other causes, weekly"

Row = dict[str, Any]


class Variant(NamedTuple):
    """One comparison's place: `setting` is a changed parameter, or one of the names above."""

    setting: str
    method: str
    pair: Pair


Comparisons = dict[Variant, Comparison]


@dataclass
class Measured:
    """A stratum's results so far. The weekly replicates, which are large, are not kept."""

    fits: list[Row] = field(default_factory=list)
    placebo: list[Row] = field(default_factory=list)
    placebo_bands: Bands = field(default_factory=dict)
    sensitivity: list[Row] = field(default_factory=list)
    kcor: pd.DataFrame = field(default_factory=pd.DataFrame)
    bands: list[Row] = field(default_factory=list)
    readings: list[Row] = field(default_factory=list)
    findings: list[Row] = field(default_factory=list)
    controls: list[Control] = field(default_factory=list)
    checks: dict[tuple[str, Pair, str], Check] = field(default_factory=dict)
    """By method, pair and name."""
    faults: dict[tuple[str, Pair], str] = field(default_factory=dict)
    """By method and pair, what is wrong with fits that still gave a curve."""
    failed: set[tuple[str, Pair]] = field(default_factory=set)
    """The methods and pairs that have no curve."""
    cohorts: dict[tuple[str, str], Comparison] = field(default_factory=dict)
    """By method and dose, each cohort against itself at the report week."""
    cause_sums: dict[Pair, Array] = field(default_factory=dict)
    changes: dict[str, float] = field(default_factory=dict)
    """By dose, the primary method's change since the anchor, for the population's `if_effect`."""


def _cohorts(stratum: Stratum, name: str, estimate: Estimate) -> dict[tuple[str, str], Comparison]:
    design, found = stratum.design, {}
    for i, dose in enumerate(stratum.doses):
        curve, failure = estimate.curves[:, i], why_no_curve(stratum, estimate.result, i)
        found[name, dose] = Comparison(curve, curve, design, estimate.t, failure).at_report_week()
    return found


def _ratio_tables(stratum: Stratum, comparisons: Comparisons, found: Measured) -> None:
    weeks, blocks = stratum.design.weeks, []
    for (setting, method, pair), compared in comparisons.items():
        keys = {"method": method, "dose": pair[0], "reference_dose": pair[1]}
        if setting == AS_RUN:
            block = {key: np.full(len(weeks), text, object) for key, text in keys.items()}
            blocks.append(block | {"week": np.array(weeks), "t": compared.t} | compared.weekly())
        if setting == OTHER_CAUSES:
            found.controls.append(Control(setting, method, *pair, stratum.label, compared))
        elif stratum.design.params.sensitivity and setting not in (OBSERVED, OTHER_CAUSES_WEEKLY):
            name = f"methods: {method}" if setting == AS_RUN else setting
            found.sensitivity.append(keys | {"setting": name} | compared.headline())
    columns = ["method", "dose", "reference_dose", "week", "t", *comparison.COLUMNS]
    found.kcor = pd.DataFrame({c: np.concatenate([block[c] for block in blocks]) for c in columns})


def summarize(stratum: Stratum, comparisons: Comparisons, found: Measured) -> None:
    """Add to `found` the ratios, readings and checks that follow from the comparisons."""
    params = stratum.design.params
    primary, reference = params.primary_method, stratum.pairs[0][1]
    settings = other_settings(stratum.design) if params.sensitivity else {}
    _ratio_tables(stratum, comparisons, found)
    found.changes[reference] = 1
    for pair in stratum.pairs:
        for name in params.methods:
            as_run, method = comparisons[Variant(AS_RUN, name, pair)], METHODS[name]
            if as_run.failure:
                found.failed.add((name, pair))
            varied = {s: comparisons[Variant(s, name, pair)] for s in settings if name == primary}
            found.checks |= {
                (name, pair, "anchor"): checks.anchor(as_run, method),
                (name, pair, "fit"): checks.fit(as_run, method, found.faults[name, pair]),
                (name, pair, "sensitivity"): checks.sensitivity(as_run, varied),
            }

        keys = {"dose": pair[0], "reference_dose": pair[1]}
        observed = comparisons[Variant(OBSERVED, "none", pair)]
        few_deaths = found.checks[primary, pair, "few_deaths"]
        if checks.why_unchecked(stratum, pair, METHODS[primary]):
            few_deaths = checks.few_deaths(stratum, stratum.deaths, pair, METHODS["none"])
        rows, finding = readings.baseline_readings(observed, few_deaths)
        rows.append(readings.cause_reading(found.cause_sums.get(pair)))
        found.readings += [keys | row for row in rows]
        found.findings.append(keys | finding)

        setting = OTHER_CAUSES_WEEKLY if stratum.causes else AS_RUN
        compared = comparisons[Variant(setting, primary, pair)]
        if pair[1] == reference and not compared.failure:
            found.changes[pair[0]] = checks.change_since_anchor(compared, METHODS[primary])[0]


def measure(stratum: Stratum, as_neighbour: bool = False) -> tuple[Measured, Comparisons]:
    """Estimate and resample. As another band's neighbour, only `Measured.cohorts` is needed."""
    design, params, found = stratum.design, stratum.design.params, Measured()
    bootstrap = Bootstrap(stratum, stratum.deaths)
    estimates = {
        name: bootstrap.estimate(METHODS[name], design, not as_neighbour) for name in params.methods
    }
    for name, estimate in estimates.items():
        found.cohorts |= _cohorts(stratum, name, estimate)
    if as_neighbour:
        return found, {}

    comparisons: Comparisons = {}

    def add(setting: str, method: str, pairs: dict[Pair, Comparison]) -> None:
        comparisons.update({Variant(setting, method, pair): c for pair, c in pairs.items()})

    found.placebo, found.placebo_bands = placebo_splits(stratum)
    for name, estimate in estimates.items():
        method = METHODS[name]
        found.fits += fit_table.fit_rows(stratum, name, estimate.result, estimate.parameters)
        add(AS_RUN, name, compare_pairs(stratum, estimate, design))
        for pair in stratum.pairs:
            splits = [row for row in found.placebo if row["method"] == name and row["dose"] in pair]
            found.faults[name, pair] = by_dose(stratum, pair, list(estimate.result.fault))
            found.checks[name, pair, "placebo"] = checks.placebo(splits)
            found.checks[name, pair, "few_deaths"] = checks.few_deaths(
                stratum, stratum.deaths, pair, method
            )
    observed = estimates.get("none") or bootstrap.estimate(METHODS["none"], design)
    add(OBSERVED, "none", compare_pairs(stratum, observed, design))
    if params.sensitivity:
        as_run = compare_pairs(stratum, estimates[params.primary_method], design)
        for setting, pairs in vary_settings(bootstrap, as_run).items():
            add(setting, params.primary_method, pairs)
    if stratum.causes:
        found.cause_sums = cause_sums(stratum, bootstrap.draws()[0])
        others = other_deaths({name: stratum.column(name) for name in stratum.counts})
        bootstrap = Bootstrap(stratum, others, OTHER_CAUSES)
        for name in params.methods:
            estimate = bootstrap.estimate(METHODS[name], design, weekly=False)
            add(OTHER_CAUSES, name, compare_pairs(stratum, estimate, design))
            if name == params.primary_method:
                alone = Estimate(estimate.result, design.t, estimate.result.curve[None])
                add(OTHER_CAUSES_WEEKLY, name, compare_pairs(stratum, alone, design))
    summarize(stratum, comparisons, found)
    return found, comparisons
