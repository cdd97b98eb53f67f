"""How far the readings would move if people with no birth year were in the bands.

They are in no stratum. A steady share of them cancels from a reading, and a share that moves
between the periods does not.
"""

from typing import NamedTuple

import numpy as np

from kcorlib.base.arrays import divide
from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.trust.baselines import BASELINES, periods
from kcorlib.trust.departures import MATTERS


class Shift(NamedTuple):
    reading: str
    factor: float
    """What the reading would be multiplied by, were their ages like those of the others who die."""
    dose: str
    """The cohort in which their share moves most."""
    share_in_period: float
    share_in_baseline: float

    def __str__(self) -> str:
        direction = "raise" if self.factor > 1 else "lower"
        return (
            f"people with no birth year have {self.share_in_baseline:.0%} of the deaths at dose "
            f"{self.dose} in this baseline and {self.share_in_period:.0%} up to the report week; "
            f"counting them would {direction} this reading by about {abs(self.factor - 1):.0%}"
        )


def shifts(stratum: Stratum, pair: Pair) -> list[Shift]:
    """The pair's readings that would move by enough to matter."""
    if stratum.enrollment_deaths is None:
        return []
    rows = [stratum.all_doses.index(dose) for dose in pair]
    known, unknown = stratum.enrollment_deaths[:, rows] @ periods(stratum.design).T
    growth = divide(known + unknown, known)  # shaped (2 cohorts, 3 periods)
    most, found = int(np.ptp(growth, axis=1).argmax()), []
    for w, reading in enumerate(BASELINES, 1):
        factor = np.divide(*(growth[:, 0] / growth[:, w]))
        if max(factor, 1 / factor) >= MATTERS:
            shares = 1 - 1 / growth[most, [0, w]]
            found.append(Shift(reading, float(factor), pair[most], *shares))
    return found
