"""Two cohorts' curves with their replicates, and the ratios and intervals that follow."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from kcorlib.base.arrays import Array, divide
from kcorlib.cohorts.design import Design
from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.methods import ratios
from kcorlib.methods.base import why_no_curve
from kcorlib.trust.bootstrap import Estimate
from kcorlib.trust.intervals import percentile_interval, why_no_interval

COLUMNS = [
    *("kcor", "kcor_low", "kcor_high", "anchored", "anchored_low", "anchored_high"),
    *("failed_replicates", "note"),
]


@dataclass(frozen=True)
class Comparison:
    curve: Array
    """Shaped (1 + replicates, weeks held): the estimate, and then its replicates."""
    reference: Array
    design: Design
    t: Array
    """The weeks held. The anchor and the report week are among them, if follow-up has them."""
    failure: str = ""
    remark: str = ""

    def column(self, t: int) -> int:
        return int(np.searchsorted(self.t, t))

    @property
    def followed(self) -> Array:
        """For each week held, whether both estimated curves are defined."""
        return np.isfinite(self.curve[0] + self.reference[0])

    def hazard_ratio(self, weeks: Array, to_hazard: Callable[[Array], Array] = np.asarray) -> Array:
        """The ratio of the weekly hazards summed over `weeks`, for the estimate and each replicate.

        `to_hazard` turns a curve into a cumulative hazard. Every week must be held.
        """
        # Such a sum is the curve at the end of each run of weeks, less that just before the run.
        signs = -np.diff(weeks.astype(float), append=0)
        ends = np.flatnonzero(signs)
        return divide(*(to_hazard(c[:, ends]) @ signs[ends] for c in (self.curve, self.reference)))

    def at_report_week(self) -> Self:
        """Without the weeks that the headline figures do not need."""
        keep = np.isin(self.t, [self.design.anchor, self.design.report])
        return replace(
            self, curve=self.curve[:, keep], reference=self.reference[:, keep], t=self.t[keep]
        )

    def ratios(self) -> tuple[Array, Array]:
        """The plain and the anchored ratio, for the estimate and each replicate."""
        plain = ratios.kcor(self.curve, self.reference)
        if self.failure:
            plain[:] = np.nan
        return plain, ratios.anchored(plain, self.column(self.design.anchor))

    def anchored_at_report_week(self) -> Array:
        """For the estimate and each replicate."""
        short = self.at_report_week()
        return short.ratios()[1][:, short.column(self.design.report)]

    def weekly(self) -> dict[str, Array]:
        """`COLUMNS`, for each week held."""
        gaps = ratios.gaps(self.curve[0], self.reference[0], self.t, self.design)
        note = np.full(len(self.t), self.failure, object) if self.failure else gaps
        replicates = len(self.curve) - 1
        columns: dict[str, Array] = {}
        failed, unbounded = np.zeros(len(self.t), int), np.zeros(len(self.t), bool)
        for name, values in zip(("kcor", "anchored"), self.ratios(), strict=True):
            low, high, lost = percentile_interval(values[1:])
            # Resampling cannot produce a death in a cohort that has had none.
            known = values[0] > 0
            low, high = (np.where(known, end, np.nan) for end in (low, high))
            columns |= {name: values[0], f"{name}_low": low, f"{name}_high": high}
            failed = np.where(known, lost, failed)
            unbounded |= known & np.isnan(low)
        for i in np.flatnonzero(unbounded) if replicates else ():
            note[i] = joined(note[i], why_no_interval(failed[i], replicates))
        if self.remark:
            note = np.array([joined(text, self.remark) for text in note], dtype=object)
        return columns | {"failed_replicates": failed, "note": note}

    def headline(self) -> dict[str, Any]:
        """`COLUMNS` at the report week."""
        short = self.at_report_week() if len(self.t) > 2 else self
        column = short.column(self.design.report)
        row = {name: values[column] for name, values in short.weekly().items()}
        return {"week": self.design.weeks[self.design.report]} | row


def joined(*notes: str) -> str:
    """Notes as one, leaving out the empty ones."""
    return "; ".join(filter(None, notes))


def by_dose(stratum: Stratum, pair: Pair, texts: Sequence[str]) -> str:
    """What `texts`, which has an entry for each dose, says of the two cohorts of a pair."""
    said = [(dose, texts[i]) for dose, i in zip(pair, stratum.rows(pair), strict=True)]
    return joined(*(f"{stratum.cohort(dose)}: {text}" for dose, text in said if text))


def compare_pairs(stratum: Stratum, estimate: Estimate, design: Design) -> dict[Pair, Comparison]:
    why = [why_no_curve(stratum, estimate.result, i) for i in range(len(stratum.doses))]
    fallbacks, comparisons = list(estimate.result.fallback), {}
    for pair in stratum.pairs:
        curve, reference = (estimate.curves[:, i] for i in stratum.rows(pair))
        failure, remark = (by_dose(stratum, pair, texts) for texts in (why, fallbacks))
        comparisons[pair] = Comparison(curve, reference, design, estimate.t, failure, remark)
    return comparisons
