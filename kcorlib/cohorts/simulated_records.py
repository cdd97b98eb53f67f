"""Simulated people with dose dates, for the page on time since dose when there is no data."""

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.weeks import monday, week_label
from kcorlib.cohorts.draws import stream
from kcorlib.cohorts.params import Params
from kcorlib.cohorts.simulate import ENROLLMENT, ageing, wave
from kcorlib.readers.params import ReaderParams
from kcorlib.readers.reading import read_source

TRUE_DIP = (
    "The people are not those of the cohorts on the other pages. Their doses change "
    "nothing, but the closer people are to death, the likelier they are to miss a dose."
)

_HAZARDS = {1935: 3.0e-3, 1945: 1.2e-3}
_WEEKS_BEFORE, _WEEKS = 23, 130


def simulated_records(n: int, rng: np.random.Generator, deferral_weeks: float = 0) -> pd.DataFrame:
    """KRF records of people who age and meet an epidemic wave, and whose doses change nothing.

    Somebody who is w weeks from death misses a dose with the chance exp(−w / `deferral_weeks`).
    """
    year, t = rng.choice(list(_HAZARDS), n), np.arange(7 * _WEEKS) / 7 - _WEEKS_BEFORE
    cumulative = np.cumsum(ageing(t) * (1 + 3 * wave(t))) / 7
    death = np.searchsorted(cumulative, rng.exponential(size=n) / pd.Series(year).map(_HAZARDS))
    death = np.where(death < len(t), death, np.inf)
    start = np.datetime64(monday(ENROLLMENT - _WEEKS_BEFORE))

    def dates(days: Array) -> Array:
        return start + np.where(np.isfinite(days), days, np.nan).astype("timedelta64[D]")

    records, day = {"YearOfBirth": year, "DeathDate": dates(death)}, np.zeros(n)
    for dose, (share, gap) in enumerate([(0.8, (0, 200)), (0.95, (21, 43)), (0.7, (150, 240))], 1):
        day = day + rng.integers(*gap, n)
        well = death >= day + 7 * deferral_weeks * rng.exponential(size=n)
        day = np.where(well & (rng.random(n) < share), day, np.inf)
        records[f"V{dose}Date"] = dates(day)
    return pd.DataFrame(records)


def simulated_since_dose(params: Params) -> pd.DataFrame | None:
    records = simulated_records(300_000, stream(params.seed, "records"), deferral_weeks=3)
    reading = ReaderParams(
        enrollments=(week_label(ENROLLMENT),),
        since_dose=True,
        censor_at_next_dose=params.censor_at_next_dose,
    )
    return read_source(records, reading).provenance.since_dose
