"""What can be computed from one stratum without looking at any other."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.methods import METHODS
from kcorlib.methods.base import why_no_curve
from kcorlib.study import fit_table
from kcorlib.trust import checks, comparison
from kcorlib.trust.bootstrap import Bootstrap, Estimate
from kcorlib.trust.checks import Check
from kcorlib.trust.comparison import Comparison, compare_pairs
from kcorlib.trust.controls import OTHER_CAUSES, Control
from kcorlib.trust.placebo import Bands, placebo_splits
from kcorlib.trust.sensitivity import vary_settings

AS_RUN = "as run"


class Variant(NamedTuple):
    """One comparison's place: `setting` is `AS_RUN`, `OTHER_CAUSES` or a changed parameter."""

    setting: str
    method: str
    pair: Pair


Comparisons = dict[Variant, Comparison]


@dataclass
class Measured:
    """A stratum's findings so far. The weekly replicates, which are large, are not kept."""

    fits: list[dict[str, Any]] = field(default_factory=list)
    placebo: list[dict[str, Any]] = field(default_factory=list)
    placebo_bands: Bands = field(default_factory=dict)
    sensitivity: list[dict[str, Any]] = field(default_factory=list)
    kcor: pd.DataFrame = field(default_factory=pd.DataFrame)
    bands: list[dict[str, Any]] = field(default_factory=list)
    controls: list[Control] = field(default_factory=list)
    checks: dict[tuple[str, Pair, str], Check] = field(default_factory=dict)
    """By method, pair and name."""
    cohorts: dict[tuple[str, str], Comparison] = field(default_factory=dict)
    """By method and dose, each cohort against itself at the report week."""


def _cohorts(stratum: Stratum, name: str, estimate: Estimate) -> dict[tuple[str, str], Comparison]:
    design, found = stratum.design, {}
    for i, dose in enumerate(stratum.doses):
        curve, failure = estimate.curves[:, i], why_no_curve(stratum, estimate.result, i)
        found[name, dose] = Comparison(curve, curve, design, design.t, failure).at_report_week()
    return found


def summarize(stratum: Stratum, comparisons: Comparisons, found: Measured) -> None:
    """Add to `found` the ratios, and the checks that need nothing but the comparisons."""
    params, weeks, blocks = stratum.design.params, stratum.design.weeks, []
    for (setting, method, pair), compared in comparisons.items():
        keys = {"method": method, "dose": pair[0], "reference_dose": pair[1]}
        if setting == OTHER_CAUSES:
            found.controls.append(Control(setting, method, *pair, stratum.label, compared))
            continue
        if setting == AS_RUN:
            block = {key: np.full(len(weeks), text, object) for key, text in keys.items()}
            blocks.append(block | {"week": np.array(weeks), "t": compared.t} | compared.weekly())
            found.checks[method, pair, "anchor"] = checks.anchor(compared, METHODS[method])
        if params.sensitivity:
            name = f"methods: {method}" if setting == AS_RUN else setting
            found.sensitivity.append(keys | {"setting": name} | compared.headline())
    columns = ["method", "dose", "reference_dose", "week", "t", *comparison.COLUMNS]
    found.kcor = pd.DataFrame({c: np.concatenate([block[c] for block in blocks]) for c in columns})
    for method in params.methods:
        for pair in stratum.pairs:
            rows = found.sensitivity if method == params.primary_method else []
            anchored = [r["anchored"] for r in rows if (r["dose"], r["reference_dose"]) == pair]
            found.checks[method, pair, "sensitivity"] = checks.sensitivity(np.array(anchored))


def measure(stratum: Stratum, as_neighbour: bool = False) -> tuple[Measured, Comparisons]:
    """Estimate and resample. As another band's neighbour, only `Measured.cohorts` is needed."""
    design, params, found = stratum.design, stratum.design.params, Measured()
    bootstrap = Bootstrap(stratum, stratum.deaths)
    estimates = {name: bootstrap.estimate(METHODS[name], design) for name in params.methods}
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
            found.checks |= {
                (name, pair, "few_deaths"): checks.few_deaths(
                    stratum, stratum.deaths, pair, method
                ),
                (name, pair, "fit"): checks.fit(stratum, pair, method, estimate.result),
                (name, pair, "placebo"): checks.placebo(splits),
            }
    if params.sensitivity:
        as_run = compare_pairs(stratum, estimates[params.primary_method], design)
        for setting, pairs in vary_settings(bootstrap, as_run).items():
            add(setting, params.primary_method, pairs)
    if stratum.causes:
        others = stratum.deaths - sum(map(stratum.column, stratum.causes))
        bootstrap = Bootstrap(stratum, others, OTHER_CAUSES)
        for name in params.methods:
            pairs = compare_pairs(stratum, bootstrap.estimate(METHODS[name], design), design)
            add(OTHER_CAUSES, name, {pair: c.at_report_week() for pair, c in pairs.items()})
    summarize(stratum, comparisons, found)
    return found, comparisons
