"""Each stratum's results, with the steps that span strata: standardization and neighbours."""

from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import pandas as pd

from kcorlib.classical.cohorts import classical_table
from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.methods import METHODS
from kcorlib.study import fit_table
from kcorlib.study.standardized import measure_standardized
from kcorlib.study.within_stratum import Comparisons, Measured, Variant, measure
from kcorlib.trust import checks, comparison, placebo, population, readings
from kcorlib.trust.controls import Control, against_neighbour, control_table, neighbours
from kcorlib.trust.standardize import Standardizer

_PAIR = ["method", "dose", "reference_dose"]


@dataclass(frozen=True)
class Results:
    """One stratum's rows of the output tables, which docs/outputs.md describes."""

    fits: pd.DataFrame
    kcor: pd.DataFrame
    placebo: pd.DataFrame
    sensitivity: pd.DataFrame
    controls: pd.DataFrame
    checks: pd.DataFrame
    weights: pd.DataFrame
    classical: pd.DataFrame
    readings: pd.DataFrame
    findings: pd.DataFrame
    population: pd.DataFrame
    placebo_bands: placebo.Bands


def _checks(
    stratum: Stratum, found: Measured, controls: list[Control], method: str, pair: Pair
) -> dict[str, checks.Check]:
    """One ratio's checks. Of a ratio that does not exist, only those that say why are run."""
    if why := checks.why_unchecked(stratum, pair, METHODS[method]):
        return dict.fromkeys(checks.NAMES, checks.not_run(why))
    relevant = [c for c in controls if c.method == method and c.bears_on(pair)]
    found.checks[method, pair, "negative_control"] = checks.negative_control(relevant)
    made = {name: found.checks[method, pair, name] for name in checks.NAMES}
    if (method, pair) in found.failed:
        pointless = ("anchor", "placebo", "negative_control", "sensitivity")
        made |= dict.fromkeys(pointless, checks.not_run("the ratio is not estimable"))
    return made


def _results(stratum: Stratum, found: Measured, others: dict[Stratum, Measured]) -> Results:
    controls = list(found.controls)
    for other, theirs in others.items():
        controls += against_neighbour(found.cohorts, theirs.cohorts, other.label)
    rows = [
        (method, *pair, name, *check)
        for method in stratum.design.params.methods
        for pair in stratum.pairs
        for name, check in _checks(stratum, found, controls, method, pair).items()
    ]
    return Results(
        fits=pd.DataFrame(found.fits, columns=fit_table.columns(stratum.design.params.methods)),
        kcor=found.kcor,
        placebo=pd.DataFrame(found.placebo, columns=placebo.COLUMNS),
        sensitivity=pd.DataFrame(
            found.sensitivity, columns=[*_PAIR, "setting", "week", *comparison.COLUMNS]
        ),
        controls=control_table(controls),
        checks=pd.DataFrame(rows, columns=[*_PAIR, "check", *checks.Check._fields]),
        weights=pd.DataFrame(found.bands, columns=[*_PAIR, "band", "weight", "used"]),
        classical=classical_table(replace(stratum, pairs=()) if stratum.standardized else stratum),
        readings=pd.DataFrame(found.readings, columns=readings.READING_COLUMNS),
        findings=pd.DataFrame(found.findings, columns=readings.FINDING_COLUMNS),
        population=pd.DataFrame(
            [population.population_row(stratum, found.changes)], columns=population.COLUMNS
        ),
        placebo_bands=found.placebo_bands,
    )


def analyse(
    wanted: list[Stratum], strata: list[Stratum], jobs: int = 1
) -> Iterator[tuple[Stratum, Results]]:
    """The results of the `wanted` ones among `strata`, each as soon as it is ready.

    NumPy releases the interpreter's lock, so threads use the cores. Bands are summed in a fixed
    order, so no result depends on `jobs`.
    """
    standard = {band: s for s in wanted if s.standardized for band in s.bands}
    whole = {s for s in wanted if not s.standardized} | set(standard)
    waiting = {s: neighbours(s, strata) for s in wanted}
    needed = whole.union(*waiting.values())
    order = [s for s in strata if s in needed]
    measured: dict[Stratum, Measured] = {}
    sums: dict[Variant, Standardizer] = defaultdict(Standardizer)

    def work(stratum: Stratum) -> tuple[Measured, Comparisons]:
        return measure(stratum, as_neighbour=stratum not in whole)

    pool = ThreadPoolExecutor(jobs)
    try:
        for stratum, (found, comparisons) in zip(order, pool.map(work, order), strict=True):
            measured[stratum] = found
            if pooled := standard.get(stratum):
                weight = pooled.weights[stratum]
                for variant, compared in comparisons.items():
                    sums[variant].add(stratum.name, weight, compared)
                if stratum is pooled.bands[-1]:
                    measured[pooled] = measure_standardized(pooled, sums, measured)
                    sums.clear()
            for ready in [s for s, others in waiting.items() if {s, *others} <= measured.keys()]:
                others = {other: measured[other] for other in waiting.pop(ready)}
                yield ready, _results(ready, measured[ready], others)
            # Replicates add up over many strata, so let go of those that nothing waits for.
            keep = {s for w, others in waiting.items() for s in (w, *others, *w.bands)}
            measured = {s: found for s, found in measured.items() if s in keep}
    finally:
        pool.shutdown(cancel_futures=True)
