"""Age standardization: sum the bands' normalized curves, with the same weights for each dose."""

from dataclasses import dataclass, field, replace

import numpy as np

from kcorlib.base.arrays import Array
from kcorlib.trust.comparison import Comparison


def _held_level(band: Comparison) -> tuple[Array, Array]:
    """Both curves, kept at their last values from the week in which either becomes undefined."""
    if np.isfinite(band.curve[:, -1] + band.reference[:, -1]).all():
        return band.curve, band.reference
    defined = np.isfinite(band.curve + band.reference)
    last = np.maximum.accumulate(np.where(defined, np.arange(len(band.t)), 0), axis=1)
    return np.take_along_axis(band.curve, last, 1), np.take_along_axis(band.reference, last, 1)


@dataclass
class Standardizer:
    """A running sum for one pair, so that no band's replicates need be kept."""

    used: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    _total: Comparison | None = None
    _short_of_a_band: Array | bool = False
    _fell_back: list[str] = field(default_factory=list)
    _weeks_followed: dict[str, int] = field(default_factory=dict)

    def add(self, name: str, weight: float, band: Comparison) -> None:
        """Add a band to both sides or to neither. Each replicate applies that rule again.

        A band must be estimable at the report week. If one of its cohorts dies out later, the
        band adds nothing more to either side.
        """
        if self._total is None:
            zeros = np.zeros((2, *band.curve.shape))
            self._total = Comparison(zeros[0], zeros[1], band.design, band.t)
        report = band.column(band.design.report)
        estimable = np.isfinite(band.curve[:, report]) & np.isfinite(band.reference[:, report])
        if band.failure or not estimable[0]:
            self.left_out.append(name)
            return
        self.used.append(name)
        if band.remark:
            self._fell_back.append(name)
        self._weeks_followed[name] = int(band.followed.sum())
        self._short_of_a_band = self._short_of_a_band | ~estimable
        totals = self._total.curve, self._total.reference
        for total, curve in zip(totals, _held_level(band), strict=True):
            np.add(total, weight * curve, out=total, where=estimable[:, None])

    def result(self) -> Comparison:
        total = self._total
        assert total is not None
        if not self.used:
            return replace(total, failure="no band is estimable for both cohorts")
        end = max(self._weeks_followed.values())
        total.curve[:, end:] = total.reference[:, end:] = np.nan
        remarks = []
        if self.left_out:
            remarks.append(f"bands left out of both sides: {', '.join(self.left_out)}")
        if self._fell_back:
            remarks.append(f"bands in which a fit fell back: {', '.join(self._fell_back)}")
        for name, weeks in self._weeks_followed.items():
            if weeks < end:
                week = total.design.weeks[total.t[weeks]]
                remarks.append(f"band {name} adds nothing from {week}, when a cohort of it ends")
        if short := np.sum(self._short_of_a_band):
            remarks.append(f"{short} of {len(total.curve) - 1} replicates lost a band")
        return replace(total, remark="; ".join(remarks))
