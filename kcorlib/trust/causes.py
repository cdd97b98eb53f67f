"""Deaths of a marked cause against other deaths: a comparison that needs no denominators."""

import numpy as np

from kcorlib.base.arrays import Array, divide
from kcorlib.base.rounding import rounding_variance, with_rounding_noise
from kcorlib.cohorts.draws import stream
from kcorlib.cohorts.strata import Pair, Stratum


def marked_deaths(counts: dict[str, Array]) -> Array:
    """The deaths that are in a `<cause>_deaths` column of a stratum's counts."""
    marked = [values for name, values in counts.items() if name.endswith("_deaths")]
    return sum(marked, np.zeros_like(counts["deaths"]))


def other_deaths(counts: dict[str, Array]) -> Array:
    return counts["deaths"] - marked_deaths(counts)


def cause_sums(stratum: Stratum, replicates: Array) -> dict[Pair, Array]:
    """For each pair, four sums over the weeks up to the report week, shaped (4, 1 + replicates).

    They are the numerator and the denominator of the Mantel–Haenszel odds ratio, stratified by
    week, and then the marked and the other deaths of the dose's cohort. Bands' sums add.

    `replicates` holds the bootstrap's deaths, shaped (replicates, doses, weeks). Each of them is
    given a cause at the week's observed shares, which completes the draw of a person.
    """
    design, cells = stratum.design, {}
    weeks = design.report_weeks
    of_each = rounding_variance(design.params.round_counts, len(stratum.causes))
    marked, other = marked_deaths(stratum.counts), other_deaths(stratum.counts)
    for i, dose in enumerate(stratum.doses):
        row = stratum.all_doses.index(dose)
        observed = np.column_stack([marked[row, weeks], other[row, weeks]])
        shares = observed / np.maximum(observed.sum(axis=-1, keepdims=True), 1)
        rng = stream(design.params.seed, "causes", *stratum.key, dose)
        drawn = rng.multinomial(replicates[:, i, weeks].astype(np.int64), shares)
        drawn = with_rounding_noise(np.moveaxis(drawn, -1, 0), of_each, rng)
        cells[dose] = np.concatenate([observed.T[:, None], drawn], axis=1, dtype=float)
    sums = {}
    for dose, reference in stratum.pairs:
        (a, b), (c, d) = cells[dose], cells[reference]
        total = np.maximum(a + b + c + d, 1)
        terms = (a * d / total, b * c / total, a, b)
        sums[dose, reference] = np.array([term.sum(axis=1) for term in terms])
    return sums


def cause_ratios(sums: Array) -> tuple[Array, Array]:
    """The cohort's deaths over those it would have had at an odds ratio of 1, and that ratio."""
    above, below, marked, other = sums
    odds_ratio = divide(above, below)
    return divide(marked + other, other + divide(marked, odds_ratio)), odds_ratio
