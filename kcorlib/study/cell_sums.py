"""The sums behind what is observed with no method, over the cells of `adjust_for`.

The terms are those of a band's bootstrap, with the cells on the axis that holds its replicates.
"""

from dataclasses import replace

import numpy as np

from kcorlib.base.arrays import Array, divide, sum_by
from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.study.pair_sums import (
    WITHOUT_CAUSES,
    PairSums,
    by_outcome,
    paired_totals,
    weeks_to_compare,
)
from kcorlib.study.within_stratum import AS_RUN
from kcorlib.trust.baselines import BaselineSums, baseline_sums
from kcorlib.trust.causes import ByCause, cause_label, cause_terms, marked_deaths
from kcorlib.trust.cell_noise import Term, replicated, term
from kcorlib.trust.mantel_haenszel import mantel_haenszel_weights
from kcorlib.trust.rate_ratios import ALL_CAUSES, OTHER, rate_sums
from kcorlib.trust.waves import Waves


class _Errors:
    """The relative errors of weighted sums of a pair's deaths.

    The independent counts are each cause's deaths in each stretch of weeks that no span divides.
    """

    def __init__(self, stratum: Stratum, deaths: Array, at_risk: Array, spans: Array) -> None:
        """`deaths` is shaped (causes, 2 cohorts, cells, weeks), and `at_risk` lacks the causes."""
        self._cells, self._deaths = stratum.cells, deaths
        self._are_needed = bool(stratum.design.params.replicates)
        _, self._firsts, stretch = np.unique(spans, return_index=True, return_inverse=True, axis=1)
        self._stretches = np.eye(len(self._firsts))[stretch.ravel()]
        self._time = at_risk @ self._stretches

    def weighted(self, weights: Array) -> tuple[Array, Array]:
        """The sums of deaths times `weights` in each stretch, and their variances."""
        weighted = weights * self._deaths
        return weighted @ self._stretches, (weights * weighted) @ self._stretches

    def dispersion(self, weeks: Array, causes: Array) -> Array:
        """What rounding multiplies the variance of these deaths by, shaped (2 cohorts, cells)."""
        cells = self._cells
        if not cells.step.any():
            return np.ones(self._time.shape[:2])
        time = self._time @ weeks[self._firsts]
        deaths = (self._deaths[causes] @ weeks).sum(axis=0)
        rate = divide(sum_by(cells.band, deaths.T), sum_by(cells.band, time.T))
        expected = time * rate[cells.band].T
        added = divide(causes.sum() * cells.rounding_variance, expected)
        # Where a total seldom reaches its step, the deaths come one whole step at a time.
        return 1 + np.fmin(added, np.maximum(cells.step - 1, 0))

    def relative(self, weighted: tuple[Array, Array], weeks: Array, causes: Array) -> Array:
        """For the sum over these weeks and causes, shaped (2 cohorts, cells, counts)."""
        if not self._are_needed:
            return np.zeros((2, len(self._cells), 0))
        inside = causes[:, None, None, None] & weeks[self._firsts]
        sums, variances = (np.moveaxis(one * inside, 0, 2) for one in weighted)
        variances = variances.reshape(*sums.shape[:2], -1)
        errors = np.sqrt(variances * self.dispersion(weeks, causes)[..., None])
        total = sums.sum(axis=(2, 3))
        return errors / np.where(total > 0, total, 1)[..., None]


class CellSums:
    """One pair's terms in each cell of a stratum."""

    def __init__(self, stratum: Stratum, pair: Pair, waves: Waves) -> None:
        stratum = replace(stratum, pairs=(pair,), own_cells=stratum.cells)
        self._stratum, self._pair = stratum, pair
        of_pair = stratum.all_rows(stratum.doses)
        counts = {name: values[:, of_pair] for name, values in stratum.cells.counts.items()}
        deaths, at_risk, marked = counts["deaths"], counts["at_risk"], marked_deaths(counts)
        each_cause = {cause: counts[cause] for cause in stratum.causes}
        self._by_cause = ByCause(marked, deaths - marked, each_cause) if each_cause else None
        weeks = weeks_to_compare(stratum.design, waves)
        self._totals = paired_totals(stratum, deaths, at_risk, self._by_cause, weeks, waves)[pair]

        rows = list(stratum.rows(pair))
        at_risk_by_cohort = at_risk[:, rows].swapaxes(0, 1)
        self._deaths = np.array([deaths - marked, *each_cause.values()])[:, :, rows].swapaxes(1, 2)
        spans = np.concatenate(list(weeks.values()))
        self._errors = _Errors(stratum, self._deaths, at_risk_by_cohort, spans)
        self._causes = np.array([OTHER, *map(cause_label, each_cause)])

        rates = rate_sums(stratum, by_outcome(deaths, self._by_cause), at_risk, pair)
        self._rates = self._rate_terms(rates, at_risk_by_cohort)
        counted = self._totals[AS_RUN][0].counted
        hazards = self._errors.weighted(counted / np.maximum(at_risk_by_cohort, 1))
        steady = ~np.isin(self._causes, [cause_label(cause) for cause in waves.causes])
        self._baselines = {
            name: self._baseline_terms(name, own, hazards, steady | (name != WITHOUT_CAUSES))
            for name, own in weeks.items()
        }

    def _rate_terms(self, sums: dict[str, Array], at_risk: Array) -> dict[str, list[Term]]:
        """By cause, the numerator and the denominator of the rate ratio."""
        weighted, terms = self._errors.weighted(mantel_haenszel_weights(at_risk)), {}
        for cause, (own, reference) in sums.items():
            causes = (self._causes == cause) | (cause == ALL_CAUSES)
            errors = self._errors.relative(weighted, self._stratum.design.report_weeks, causes)
            fixed = np.zeros_like(errors[0])
            terms[cause] = [term(own, errors[0], fixed), term(reference, fixed, errors[1])]
        return terms

    def _baseline_terms(
        self, name: str, weeks: Array, hazards: tuple[Array, Array], causes: Array
    ) -> list[Term]:
        """The numerator and the denominator of each reading. A baseline counts only `causes`."""
        sums, terms = baseline_sums(*self._totals[name]), []
        period = self._errors.relative(hazards, weeks[0], np.ones_like(causes))
        for above, below, own_weeks in zip(sums.above, sums.below, weeks[1:], strict=True):
            baseline = self._errors.relative(hazards, own_weeks, causes)
            terms += [term(above, period[0], baseline[1]), term(below, baseline[0], period[1])]
        return terms

    def _cause_sums(self, by_cause: ByCause, rng: np.random.Generator) -> Array:
        """The sums of the odds ratio, for which each week of a cell is a table of its own."""
        design, is_other = self._stratum.design, self._causes == OTHER
        values = cause_terms(self._stratum, by_cause, self._pair)
        if not design.params.replicates:
            return np.sum(values, axis=(1, 2))[:, None]
        errors = []
        for causes in (~is_other, is_other):
            deaths = self._deaths[causes].sum(axis=0)[..., design.report_weeks]
            inflated = self._errors.dispersion(design.report_weeks, causes)[..., None]
            errors.append(np.sqrt(np.nan_to_num(divide(inflated, deaths))).reshape(2, -1, 1))
        # A cohort's marked deaths are its first count, and its other deaths are its second.
        (a, c), (b, d) = errors[0] * [1, 0], errors[1] * [0, 1]
        factors = (a, d), (b, c), (a, 0 * c), (b, 0 * d)
        terms = [term(one.ravel(), *both) for one, both in zip(values, factors, strict=True)]
        return replicated(terms, design.params.replicates, rng)

    def pooled(self, rng: np.random.Generator, chosen: Array | None = None) -> PairSums:
        """The sums over all cells or, for all causes and as run alone, over the `chosen` ones."""
        rates, baselines = self._rates, self._baselines
        cells = slice(None) if chosen is None else chosen
        if chosen is not None:
            rates, baselines = {ALL_CAUSES: rates[ALL_CAUSES]}, {AS_RUN: baselines[AS_RUN]}
        terms = [one for own in (*rates.values(), *baselines.values()) for one in own]
        terms = [Term(one.value[cells], one.errors[cells]) for one in terms]
        # The odds ratio comes first, so that its draws do not depend on the number of settings.
        causes = None
        if self._by_cause and chosen is None:
            causes = self._cause_sums(self._by_cause, rng)
        draws = replicated(terms, self._stratum.design.params.replicates, rng)

        of_rates, of_baselines = np.split(draws, [2 * len(rates)])
        sums = {}
        for name, own in zip(baselines, np.split(of_baselines, len(baselines)), strict=True):
            period, in_baselines = self._totals[name]
            deaths = in_baselines.deaths[..., cells].sum(axis=-1)
            followed = period.counted[cells].sum(axis=0)
            sums[name] = BaselineSums(own[::2], own[1::2], deaths, followed)
        return PairSums(sums, dict(zip(rates, np.split(of_rates, len(rates)), strict=True)), causes)
