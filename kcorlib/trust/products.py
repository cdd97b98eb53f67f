"""Death rates of two products, among people who had their last dose in the same month."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array, Z
from kcorlib.base.rounding import rounding_variance
from kcorlib.cohorts.design import Design
from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.trust.rounding_noise import FEWEST_DEVIATIONS, TOO_BLURRED

COLUMNS = [
    "enrollment",
    "stratum",
    "dose",
    "reference_dose",
    "crude",
    "ratio",
    "low",
    "high",
    "note",
]


class Monthly(NamedTuple):
    """One enrollment's people, from the end of the skipped weeks to the report week."""

    doses: tuple[str, ...]
    parts: pd.MultiIndex
    """Each `stratum` and `sex`."""
    months: pd.Index
    t: Array
    at_risk: Array
    """Shaped (doses, parts, months, weeks), as `deaths` is."""
    deaths: Array

    def within(self, stratum: Stratum) -> Array:
        """Which parts belong to a stratum."""
        names = [band.name for band in stratum.bands or (stratum,)]
        found = [name in names and stratum.sex in ("", sex) for name, sex in self.parts]
        return np.array(found, bool)


def monthly(by_month: pd.DataFrame, stratum: Stratum) -> Monthly:
    """The rows of `Provenance.by_month` for the enrollment of `stratum`, laid out by week."""
    design, doses = stratum.design, stratum.doses
    rows = by_month[by_month.enrollment == design.enrollment]
    rows = rows[rows.dose.isin(doses) & (rows.t <= design.report)]
    parts, months = rows.groupby(["stratum", "sex"]), rows.groupby("month")
    cell = pd.Index(doses).get_indexer(rows.dose), parts.ngroup(), months.ngroup(), rows.t
    shape = len(doses), parts.ngroups, months.ngroups, design.report + 1
    enrolled, died, censored = (np.zeros(shape) for _ in range(3))
    for event, people in (("enrolled", enrolled), ("died", died), ("censored", censored)):
        np.add.at(people, cell, rows.people.where(rows.event == event, 0).to_numpy(float))
    at_risk = np.cumsum(enrolled - died - censored, axis=-1) + died + censored
    t = np.flatnonzero(design.report_weeks)
    return Monthly(doses, parts.size().index, months.size().index, t, at_risk[..., t], died[..., t])


def _terms(deaths: Array, at_risk: Array, added: Array) -> Array:
    """Each part's share of the two sums of the ratio, and of three sums in its variance.

    `deaths` and `at_risk` are shaped (2, parts, months, weeks), and `added`, the variance of
    rounding in a sum of deaths, is shaped (2, parts, months). The result is shaped (5, parts).
    """
    weights = at_risk[::-1] / np.maximum(at_risk.sum(axis=0), 1) * (at_risk > 0)
    sums = (weights * deaths).sum(axis=(-2, -1))
    chance = (weights.prod(axis=0) * deaths.sum(axis=0)).sum(axis=(-2, -1))
    rounding = (added * weights.max(axis=-1, initial=0) ** 2).sum(axis=-1)
    return np.vstack([sums, chance, rounding])


def _pair_terms(counts: Monthly, pair: Pair, step: int | None) -> tuple[Array, Array, Array]:
    """The `_terms` that ignore the month and that keep it, and the parts that share a month."""
    rows = [counts.doses.index(dose) for dose in pair]
    deaths, at_risk = counts.deaths[rows], counts.at_risk[rows]
    shared = at_risk.prod(axis=0).sum(axis=(-2, -1)) > 0
    # A total that seldom reaches a step varies less than one that often does.
    rate = deaths.sum(axis=(0, 2, 3)) / np.maximum(at_risk.sum(axis=(0, 2, 3)), 1)
    expected = at_risk.sum(axis=-1) * rate[:, None]
    counted = deaths, at_risk, np.minimum(rounding_variance(step), (step or 0) * expected)
    return _terms(*(one.sum(axis=2, keepdims=True) for one in counted)), _terms(*counted), shared


def _estimate(terms: Array, step: int | None) -> tuple[float, float, float]:
    """Mantel and Haenszel's rate ratio, with the interval of Greenland and Robins."""
    own, reference, chance, own_rounding, reference_rounding = terms
    # `chance` is also what each of the two sums is expected to be at a ratio of 1.
    blur = max(step or 0, np.sqrt(own_rounding), np.sqrt(reference_rounding))
    if not (own and reference) or chance < FEWEST_DEVIATIONS * blur:
        return np.nan, np.nan, np.nan
    variance = (
        chance / (own * reference) + own_rounding / own**2 + reference_rounding / reference**2
    )
    ratio, spread = own / reference, np.exp(Z * np.sqrt(variance))
    return ratio, ratio / spread, ratio * spread


def _why_none(design: Design, pair: Pair, shared: bool) -> str:
    if "0" in pair:
        return "the unvaccinated have no month of a last dose"
    if not design.report_weeks.any():
        return "follow-up ends within the skipped weeks"
    if design.params.round_counts:  # which may also have hidden a month that they share
        return f"{TOO_BLURRED} in the months that the two share"
    if not shared:
        return "the cohorts share no band, sex and month of the last dose"
    return "a cohort has no deaths in the months that the two share"


def product_ratios(by_month: pd.DataFrame, strata: list[Stratum]) -> pd.DataFrame:
    """The table `products`: a row for each pair of each of `strata`."""
    rows = []
    for enrollment in dict.fromkeys(stratum.enrollment for stratum in strata if stratum.pairs):
        own = [stratum for stratum in strata if stratum.enrollment == enrollment]
        counts, step = monthly(by_month, own[0]), own[0].design.params.round_counts
        terms = {pair: _pair_terms(counts, pair, step) for pair in own[0].pairs}
        for stratum in own:
            parts = counts.within(stratum)
            for pair, (ignoring, keeping, shared) in terms.items():
                crude = _estimate(ignoring[:, parts].sum(axis=1), step)[0]
                found = _estimate(keeping[:, parts].sum(axis=1), step)
                why = _why_none(stratum.design, pair, any(shared[parts]))
                rows.append((*stratum.key, *pair, crude, *found, why if np.isnan(found[0]) else ""))
    return pd.DataFrame(rows, columns=COLUMNS)
