"""Two cohorts' curves with their replicates, and the ratios and intervals that follow."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from kcorlib.base.arrays import Array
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

    def at_report_week(self) -> Self:
        """Without the weeks that the headline figures do not need."""
        keep = np.isin(self.t, [self.design.anchor, self.design.report])
        return replace(
            self, curve=self.curve[:, keep], reference=self.reference[:, keep], t=self.t[keep]
        )

    def ratios(self) -> tuple[Array, Array]:
        """The plain and the anchored ratio, for the estimate and each replicate."""
        plain = ratios.kcor(self.curve, self.reference)
        return plain, ratios.anchored(plain, self.column(self.design.anchor))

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
            note[i] = _join(note[i], why_no_interval(failed[i], replicates))
        if self.remark:
            note = np.array([_join(text, self.remark) for text in note], dtype=object)
        return columns | {"failed_replicates": failed, "note": note}

    def headline(self) -> dict[str, Any]:
        """`COLUMNS` at the report week."""
        short = self.at_report_week() if len(self.t) > 2 else self
        column = short.column(self.design.report)
        row = {name: values[column] for name, values in short.weekly().items()}
        return {"week": self.design.weeks[self.design.report]} | row


def _join(*notes: str) -> str:
    return "; ".join(filter(None, notes))


def compare_pairs(stratum: Stratum, estimate: Estimate, design: Design) -> dict[Pair, Comparison]:
    why = [why_no_curve(stratum, estimate.result, i) for i in range(len(stratum.doses))]
    comparisons = {}
    for pair in stratum.pairs:
        i, j = stratum.rows(pair)
        failure = _join(*(f"dose {stratum.doses[c]}: {why[c]}" for c in (i, j) if why[c]))
        curves = estimate.curves[:, i], estimate.curves[:, j]
        comparisons[pair] = Comparison(*curves, design, design.t, failure)
    return comparisons
