"""Deaths of a marked cause against other deaths: a comparison that needs no denominators."""

import numpy as np

from kcorlib.base.arrays import Array, divide
from kcorlib.cohorts.draws import stream
from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.trust.comparison import report_weeks


def other_deaths(counts: dict[str, Array]) -> Array:
    """The deaths that are in no `<cause>_deaths` column of a stratum's counts."""
    marked = sum(values for name, values in counts.items() if name.endswith("_deaths"))
    return counts["deaths"] - marked


def cause_sums(stratum: Stratum, replicates: Array) -> dict[Pair, Array]:
    """For each pair, four sums over the weeks up to the report week, shaped (4, 1 + replicates).

    They are the numerator and the denominator of the Mantel–Haenszel odds ratio, stratified by
    week and band, and then the marked and the other deaths of the dose's cohort. Bands' sums add.

    `replicates` holds the bootstrap's deaths, shaped (replicates, doses, weeks). Each of them is
    given a band and a cause at the week's observed shares, which completes the draw of a person.
    """
    design, bands, cells = stratum.design, stratum.bands or (stratum,), {}
    weeks = report_weeks(design)
    other = np.stack([other_deaths(band.counts) for band in bands], axis=-1)
    marked = np.stack([band.counts["deaths"] for band in bands], axis=-1) - other
    for i, dose in enumerate(stratum.doses):
        row = stratum.all_doses.index(dose)
        observed = np.concatenate([marked[row, weeks], other[row, weeks]], axis=-1)
        shares = observed / np.maximum(observed.sum(axis=-1, keepdims=True), 1)
        rng = stream(design.params.seed, "causes", *stratum.key, dose)
        drawn = rng.multinomial(replicates[:, i, weeks].astype(np.int64), shares)
        cells[dose] = np.split(np.concatenate([observed[None], drawn], dtype=float), 2, axis=-1)
    sums = {}
    for dose, reference in stratum.pairs:
        (a, b), (c, d) = cells[dose], cells[reference]
        total = np.maximum(a + b + c + d, 1)
        terms = (a * d / total, b * c / total, a, b)
        sums[dose, reference] = np.array([term.sum(axis=(1, 2)) for term in terms])
    return sums


def cause_ratios(sums: Array) -> tuple[Array, Array]:
    """The cohort's deaths over those it would have had at an odds ratio of 1, and that ratio."""
    above, below, marked, other = sums
    odds_ratio = divide(above, below)
    return divide(marked + other, other + divide(marked, odds_ratio)), odds_ratio
