"""Deaths by cause, and a comparison of marked with other deaths that needs no denominators."""

from typing import NamedTuple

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


def cause_label(column: str) -> str:
    """A cause's name in the tables, where `all` and `other` already have a meaning."""
    name = column.removesuffix("_deaths")
    return column if name in ("all", "other") else name


class ByCause(NamedTuple):
    """A band's deaths, each shaped (1 + replicates, doses, weeks): as observed, then as redrawn."""

    marked: Array
    other: Array
    causes: dict[str, Array]
    """By column."""


def _divided(deaths: Array, observed: Array, rng: np.random.Generator) -> Array:
    """Give each of `deaths`, shaped (replicates, weeks), a cause at its week's observed shares.

    `observed` is shaped (causes, weeks), and the result (causes, replicates, weeks).
    """
    shares = observed / np.maximum(observed.sum(axis=0), 1)
    return np.moveaxis(rng.multinomial(deaths.astype(np.int64), shares.T), -1, 0)


def draw_causes(stratum: Stratum, replicates: Array) -> ByCause:
    """Give a cause to each of the bootstrap's deaths, which completes the draw of a person.

    `replicates` is shaped (replicates, doses, weeks).
    """
    design, step = stratum.design, stratum.design.params.round_counts
    each = np.array([stratum.column(cause) for cause in stratum.causes])
    marked = each.sum(axis=0)
    observed = np.array([marked, stratum.deaths - marked, *each])
    deaths = np.zeros((len(observed), 1 + len(replicates), *marked.shape))
    deaths[:, 0] = observed
    for i, dose in enumerate(stratum.doses):
        rng = stream(design.params.seed, "causes", *stratum.key, dose)
        for weeks in (design.report_weeks, design.late_weeks):
            drawn = _divided(replicates[:, i, weeks], observed[:2, i, weeks], rng)
            noisy = with_rounding_noise(drawn, rounding_variance(step, len(each)), rng)
            by_cause = noisy[:1]
            if len(each) > 1:
                by_cause = _divided(drawn[0], each[:, i, weeks], rng)
                by_cause = with_rounding_noise(by_cause, rounding_variance(step), rng)
            deaths[:, 1:, i][..., weeks] = np.concatenate([noisy, by_cause])
    return ByCause(deaths[0], deaths[1], dict(zip(stratum.causes, deaths[2:], strict=True)))


def cause_terms(stratum: Stratum, deaths: ByCause, pair: Pair) -> list[Array]:
    """Four terms for each week up to the report week, each shaped (1 + replicates, weeks).

    They add up, over weeks and bands, to the numerator and the denominator of the Mantel–Haenszel
    odds ratio, and then to the marked and the other deaths of the dose's cohort.
    """
    dose, reference = stratum.rows(pair)
    weeks = slice(stratum.design.skip, stratum.design.report + 1)
    a, b = deaths.marked[:, dose, weeks], deaths.other[:, dose, weeks]
    c, d = deaths.marked[:, reference, weeks], deaths.other[:, reference, weeks]
    total = np.maximum(a + b + c + d, 1)
    return [a * d / total, b * c / total, a, b]


def cause_ratios(sums: Array) -> tuple[Array, Array]:
    """The cohort's deaths over those it would have had at an odds ratio of 1, and that ratio."""
    above, below, marked, other = sums
    odds_ratio = divide(above, below)
    return divide(marked + other, other + divide(marked, odds_ratio)), odds_ratio
