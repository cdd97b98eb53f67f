"""Each stratum's results, with the steps that span strata: pooling bands, and neighbours."""

from collections import defaultdict
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field, replace

import pandas as pd

from kcorlib.cohorts.strata import Stratum
from kcorlib.study import fit_table, ratio_tables, within_stratum
from kcorlib.study.observed import Observed, observe
from kcorlib.study.pair_sums import Sums, sum_up
from kcorlib.study.predictions import changes_to_test
from kcorlib.study.ratio_tables import Ratios, check_table, tabulate
from kcorlib.study.rounded_results import allowing_for_rounding
from kcorlib.study.standardized import standardized_fits
from kcorlib.study.within_stratum import Comparisons, Curves, Fits, Variant
from kcorlib.trust import placebo, population
from kcorlib.trust.bootstrap import Bootstrap
from kcorlib.trust.controls import against_neighbour, control_table, neighbours
from kcorlib.trust.standardize import Standardizer
from kcorlib.trust.waves import NO_WAVES, Waves

CrossCheck = Callable[[Stratum], pd.DataFrame]


@dataclass(frozen=True)
class Results:
    """One stratum's rows of the output tables, which docs/reference/outputs.md describes."""

    fits: pd.DataFrame
    kcor: pd.DataFrame
    placebo: pd.DataFrame
    sensitivity: pd.DataFrame
    controls: pd.DataFrame
    checks: pd.DataFrame
    weights: pd.DataFrame
    classical: pd.DataFrame
    rate_ratios: pd.DataFrame
    readings: pd.DataFrame
    findings: pd.DataFrame
    cautions: pd.DataFrame
    population: pd.DataFrame
    risks: pd.DataFrame
    adjusted: pd.DataFrame
    placebo_bands: placebo.Bands
    usual_rate: population.UsualRate | str
    changes: dict[str, float]
    """By dose, the change that the population's `if_effect` supposes to be an effect."""


@dataclass(frozen=True)
class Measured:
    """What is kept of a stratum until every stratum that needs it has its results.

    One that only serves others, as a neighbour or as a band of all ages, has no fits or ratios.
    """

    sums: Sums | None = None
    curves: Curves = field(default_factory=dict)
    fits: Fits | None = None
    ratios: Ratios | None = None


def _measure(
    stratum: Stratum, in_full: bool, as_neighbour: bool, further_window: str | None, waves: Waves
) -> tuple[Measured, Comparisons]:
    bootstrap = Bootstrap(stratum, stratum.deaths)
    sums = None if stratum.design.params.adjust_for else sum_up(bootstrap, waves)
    if not (in_full or as_neighbour):
        return Measured(sums), {}
    estimates = within_stratum.estimate_methods(bootstrap, weekly=in_full)
    curves = within_stratum.cohort_curves(stratum, estimates)
    if not in_full:
        return Measured(sums, curves), {}
    fits = within_stratum.describe_fits(stratum, estimates)
    comparisons = within_stratum.compare(bootstrap, estimates, further_window)
    return Measured(sums, curves, fits, tabulate(stratum, comparisons, fits)), comparisons


def _measure_standardized(
    stratum: Stratum, totals: dict[Variant, Standardizer], bands: dict[Stratum, Measured]
) -> Measured:
    fits = standardized_fits(
        stratum,
        totals,
        {band: own.fits for band, own in bands.items() if own.fits},
        {band: own.curves for band, own in bands.items()},
    )
    comparisons = {variant: total.result() for variant, total in totals.items()}
    return Measured(fits=fits, ratios=tabulate(stratum, comparisons, fits))


def _observe(stratum: Stratum, measured: dict[Stratum, Measured], waves: Waves) -> Observed:
    sums = {part: kept for part in (stratum, *stratum.bands) if (kept := measured[part].sums)}
    return observe(stratum, sums, waves)


def _results(
    stratum: Stratum,
    others: list[Stratum],
    measured: dict[Stratum, Measured],
    cross_check: CrossCheck | None,
    observed: Observed,
) -> Results:
    """`others` are the stratum's neighbours."""
    own = measured[stratum]
    fits, ratios = own.fits, own.ratios
    assert fits and ratios
    controls = list(ratios.controls)
    for other in others:
        controls += against_neighbour(own.curves, measured[other].curves, other.label)
    usual = population.usual_rate(stratum)
    changes = {} if isinstance(usual, str) else changes_to_test(stratum)
    whole = population.population_row(stratum, usual, changes)
    methods = stratum.design.params.methods
    fitted = replace(stratum, pairs=()) if stratum.standardized else stratum
    return Results(
        fits=pd.DataFrame(fits.parameters, columns=fit_table.columns(methods)),
        kcor=ratios.kcor,
        placebo=pd.DataFrame(fits.placebo, columns=placebo.COLUMNS),
        sensitivity=ratios.sensitivity,
        controls=control_table(controls),
        checks=check_table(ratios, controls),
        weights=pd.DataFrame(fits.weights, columns=[*ratio_tables.KEYS, "band", "weight", "used"]),
        classical=cross_check(fitted) if cross_check else pd.DataFrame(),
        **observed._asdict(),
        population=pd.DataFrame([whole], columns=population.COLUMNS),
        placebo_bands=fits.placebo_bands,
        usual_rate=usual,
        changes=changes,
    )


def _measure_all(
    wanted: list[Stratum],
    strata: list[Stratum],
    jobs: int,
    further_window: str | None,
    waves: Waves,
) -> Generator[tuple[Stratum, Measured], None, None]:
    """Measure each stratum that the `wanted` ones need. A standardized one follows its bands.

    NumPy releases the interpreter's lock, so threads use the cores. Bands are summed in a fixed
    order, so no result depends on `jobs`.
    """
    standardized = {band: s for s in wanted if s.standardized for band in s.bands}
    in_full = {s for s in wanted if not s.standardized} | set(standardized)
    neighbouring = {other for s in wanted for other in neighbours(s, strata)}
    pooled_from = [band for s in wanted for band in s.bands]
    needed = in_full.union(neighbouring, pooled_from)
    order = [s for s in dict.fromkeys([*strata, *pooled_from]) if s in needed]
    totals: dict[Variant, Standardizer] = defaultdict(Standardizer)
    bands: dict[Stratum, Measured] = {}

    pool = ThreadPoolExecutor(jobs)
    try:
        done = pool.map(
            lambda s: _measure(s, s in in_full, s in neighbouring, further_window, waves), order
        )
        for stratum, (own, comparisons) in zip(order, done, strict=True):
            yield stratum, own
            if pooled := standardized.get(stratum):
                bands[stratum], weight = own, pooled.weights[stratum]
                for variant, compared in comparisons.items():
                    totals[variant].add(stratum.name, weight, compared)
                if stratum is pooled.bands[-1]:
                    yield pooled, _measure_standardized(pooled, totals, bands)
                    totals, bands = defaultdict(Standardizer), {}
    finally:
        pool.shutdown(cancel_futures=True)


def analyse(
    wanted: list[Stratum],
    strata: list[Stratum],
    jobs: int = 1,
    further_window: str | None = None,
    waves: Waves = NO_WAVES,
    cross_check: CrossCheck | None = None,
) -> Iterator[tuple[Stratum, Results]]:
    """The results of the `wanted` ones among `strata`, each as soon as it is ready.

    `further_window` is a quiet window for the sensitivity grid: the one run, less its loud weeks.
    `waves` are taken out of the baselines, to see whether a reading moves. `cross_check` makes the
    table `classical`.
    """
    others = {stratum: neighbours(stratum, strata) for stratum in wanted}
    waiting = {stratum: {stratum, *stratum.bands, *others[stratum]} for stratum in wanted}
    measured: dict[Stratum, Measured] = {}
    # Under adjust_for, all ages and the standardized stratum pool the same cells in the same way.
    same_cells: dict[tuple[Stratum, ...], Observed] = {}
    with closing(_measure_all(wanted, strata, jobs, further_window, waves)) as steps:
        for latest, own in steps:
            measured[latest] = own
            for stratum in [s for s, needs in waiting.items() if needs <= measured.keys()]:
                del waiting[stratum]
                observed = same_cells.pop(stratum.bands, None) or _observe(stratum, measured, waves)
                if stratum.bands and stratum.design.params.adjust_for:
                    same_cells = {stratum.bands: observed}
                results = _results(stratum, others[stratum], measured, cross_check, observed)
                yield stratum, allowing_for_rounding(stratum, others[stratum], results)
            # Replicates add up over many strata, so let go of those that nothing waits for.
            for stratum in measured.keys() - set().union(*waiting.values()):
                del measured[stratum]
