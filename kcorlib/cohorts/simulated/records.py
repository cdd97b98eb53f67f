"""Simulated people with dose dates, for the pages that need records."""

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.weeks import monday, week_label
from kcorlib.cohorts.draws import stream
from kcorlib.cohorts.params import Params
from kcorlib.cohorts.record_tables import rounded_tables
from kcorlib.cohorts.simulated.counts import ENROLLMENT, TRUTH, ageing, wave
from kcorlib.cohorts.strata import Stratum
from kcorlib.readers.params import ReaderParams
from kcorlib.readers.reading import read_source
from kcorlib.readers.source import Provenance

_TRUE_DIP = (
    "The people are not those of the cohorts on the other pages. Their doses change "
    "nothing, but the closer people are to death, the likelier they are to miss a dose."
)

_HAZARDS = {1935: 3.0e-3, 1945: 1.2e-3}
_WEEKS_BEFORE, _WEEKS = 23, 130
_FRAIL_SHARE, _FRAIL_HAZARD = 0.2, 4


def simulated_records(
    n: int, rng: np.random.Generator, deferral_weeks: float = 0, frail_uptake: float | None = None
) -> pd.DataFrame:
    """KRF records of people who age and meet an epidemic wave, and whose doses change nothing.

    Somebody who is w weeks from death misses a dose with the chance exp(−w / `deferral_weeks`).
    With a `frail_uptake`, a fifth of the people have four times the hazard, and take each dose
    that many times as often as the others do.
    """
    year, t = rng.choice(list(_HAZARDS), n), np.arange(7 * _WEEKS) / 7 - _WEEKS_BEFORE
    cumulative = np.cumsum(ageing(t) * (1 + 3 * wave(t))) / 7
    hazard, uptake = pd.Series(year).map(_HAZARDS).to_numpy(), np.ones(n)
    if frail_uptake is not None:
        frail = rng.random(n) < _FRAIL_SHARE
        hazard, uptake[frail] = np.where(frail, _FRAIL_HAZARD * hazard, hazard), frail_uptake
    death = np.searchsorted(cumulative, rng.exponential(size=n) / hazard)
    death = np.where(death < len(t), death, np.inf)
    start = np.datetime64(monday(ENROLLMENT - _WEEKS_BEFORE))

    def dates(days: Array) -> Array:
        return start + np.where(np.isfinite(days), days, np.nan).astype("timedelta64[D]")

    records, day = {"YearOfBirth": year, "DeathDate": dates(death)}, np.zeros(n)
    for dose, (share, gap) in enumerate([(0.8, (0, 200)), (0.95, (21, 43)), (0.7, (150, 240))], 1):
        day = day + rng.integers(*gap, n)
        well = death >= day + 7 * deferral_weeks * rng.exponential(size=n)
        day = np.where(well & (rng.random(n) < share * uptake), day, np.inf)
        records[f"V{dose}Date"] = dates(day)
    return pd.DataFrame(records)


def what_was_simulated(provenance: Provenance) -> str:
    """For a page made from records. Simulated records that came in a file are the cohorts' own."""
    return "These data are simulated." + ("" if provenance.of_records else f" {_TRUE_DIP}")


def _counted(records: pd.DataFrame, first_week: int, **asked: bool) -> dict[str, pd.DataFrame]:
    reading = ReaderParams.model_validate({"enrollments": week_label(first_week), **asked})
    return read_source(records, reading).provenance.tables


def simulated_tables(params: Params, names: list[str]) -> dict[str, pd.DataFrame]:
    """The exact tables of these `names`, among `since_dose` and `current_dose`."""
    if not names:
        return {}
    records = simulated_records(300_000, stream(params.seed, "records"), deferral_weeks=3)
    asked = dict.fromkeys(names, True)
    return _counted(records, ENROLLMENT, censor_at_next_dose=params.censor_at_next_dose, **asked)


def table_of_records(
    name: str, provenance: Provenance, strata: list[Stratum]
) -> pd.DataFrame | None:
    """A study's `since_dose` or `current_dose`. With no data there is one even if unasked for."""
    table, params = provenance.tables.get(name), strata[0].design.params
    if table is not None or TRUTH not in strata[0].counts:
        return table
    tables = simulated_tables(params, [name])
    return (rounded_tables(tables, params.round_counts) if params.round_counts else tables)[name]


def selection_tables(seed: int) -> dict[str, pd.DataFrame]:
    """The table `current_dose` without selection and with it. The doses do nothing in either."""
    tables = {}
    for name, uptake in {"Doses at random": 1, "The frail take fewer": 0.6}.items():
        records = simulated_records(30_000, stream(seed, name), frail_uptake=uptake)
        counted = _counted(records, ENROLLMENT - _WEEKS_BEFORE, current_dose=True)
        tables[name] = counted["current_dose"]
    return tables
