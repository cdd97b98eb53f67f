"""Age standardization: sum the bands' normalized curves, with the same weights for each dose."""

from dataclasses import dataclass, field, replace

import numpy as np

from kcorlib.base.arrays import Array
from kcorlib.trust.comparison import Comparison


@dataclass
class Standardizer:
    """A running sum for one pair, so that no band's replicates need be kept."""

    used: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    _total: Comparison | None = None
    _short_of_a_band: Array | bool = False

    def add(self, name: str, weight: float, band: Comparison) -> None:
        """Add a band to both sides or to neither. Each replicate applies that rule again."""
        if self._total is None:
            zeros = np.zeros((2, *band.curve.shape))
            self._total = Comparison(zeros[0], zeros[1], band.design, band.t)
        report = band.column(band.design.report)
        estimable = np.isfinite(band.curve[:, report]) & np.isfinite(band.reference[:, report])
        if band.failure or not estimable[0]:
            self.left_out.append(name)
            return
        self.used.append(name)
        self._short_of_a_band = self._short_of_a_band | ~estimable
        for total, curve in (
            (self._total.curve, band.curve),
            (self._total.reference, band.reference),
        ):
            np.add(total, weight * curve, out=total, where=estimable[:, None])

    def result(self) -> Comparison:
        assert self._total is not None
        if not self.used:
            return replace(self._total, failure="no band is estimable for both doses")
        remarks = []
        if self.left_out:
            remarks.append(f"bands left out of both sides: {', '.join(self.left_out)}")
        if short := np.sum(self._short_of_a_band):
            remarks.append(f"{short} of {len(self._total.curve) - 1} replicates lost a band")
        return replace(self._total, remark="; ".join(remarks))
