"""Cohorts with a known truth, and the population that the report uses when given no data."""

import hashlib

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array, increments
from kcorlib.base.weeks import WEEKS_PER_YEAR, parse_week
from kcorlib.cohorts.draws import draw_cohorts, stream
from kcorlib.cohorts.params import Params
from kcorlib.readers.source import KEYS, Provenance, Source

ENROLLMENT = parse_week("2021-24")
N_WEEKS = 160
TRUTH = "undepleted"
"""A column of simulated counts: people enrolled times the hazard of one of average frailty."""

TRUE_EFFECT = (
    "The true effect is known: dose 1 changes nothing, and dose 2 halves the extra hazard of one "
    "epidemic wave. The cohorts also age by 8.5% a year, and differ in frailty and in baseline "
    "mortality."
)

# Birth decade: the weekly hazard of dose 0, and the people enrolled at doses 0, 1 and 2.
_BANDS = {
    1930: (3.0e-3, (60_000, 40_000, 200_000)),
    1940: (1.2e-3, (150_000, 100_000, 500_000)),
    1950: (4.5e-4, (300_000, 250_000, 600_000)),
}
# Dose: baseline hazard relative to dose 0, frailty variance, and share of the wave's hazard.
_DOSES = {"0": (1.0, 2.0, 1.0), "1": (0.7, 1.2, 1.0), "2": (0.5, 0.8, 0.5)}


def ageing(t: Array) -> Array:
    return 1.085 ** (t / WEEKS_PER_YEAR)


def wave(t: Array) -> Array:
    """An epidemic's extra hazard as a share of the baseline; it peaks in December 2021."""
    return 0.8 * np.exp(-0.5 * ((t - 25) / 5) ** 2)


def weekly_risk(hazard: Array, theta: float) -> Array:
    """Survivors' weekly chance of dying, when gamma frailty of variance θ multiplies `hazard`."""
    return -np.expm1(-increments(np.log1p(theta * np.cumsum(hazard)) / theta))


def cohort_rows(year: int, dose: str, counts: dict[str, Array]) -> pd.DataFrame:
    keys = (ENROLLMENT, str(year), year, "", dose, ENROLLMENT + np.arange(N_WEEKS))
    return pd.DataFrame(dict(zip(KEYS, keys, strict=True)) | counts)


def band_rows(year: int, counts: dict[str, Array], params: Params) -> pd.DataFrame:
    """The rows of doses 0 and 1, from counts shaped (2, weeks) or (groups, 2, weeks).

    Groups are summed, unless `adjust_for` names the column `group`.
    """
    counts = {name: values.reshape(-1, 2, N_WEEKS) for name, values in counts.items()}
    by_group = "group" in params.adjust_for and len(counts["deaths"]) > 1
    if not by_group:
        counts = {name: values.sum(axis=0, keepdims=True) for name, values in counts.items()}
    group, dose, t = np.indices(counts["deaths"].shape).reshape(3, -1)
    keys = (ENROLLMENT, str(year), year, "", pd.Index(["0", "1"])[dose], ENROLLMENT + t)
    rows = dict(zip(KEYS, keys, strict=True))
    if by_group:
        rows["group"] = pd.Categorical(group + 1).rename_categories(str)
    return pd.DataFrame(rows | {name: values.ravel() for name, values in counts.items()})


def as_source(cohorts: list[pd.DataFrame]) -> Source:
    table = pd.concat(cohorts, ignore_index=True).astype({"birth_year": "Int64"})
    sha256 = hashlib.sha256(table.deaths.to_numpy().tobytes()).hexdigest()
    account = {"used": len(table)}
    return Source(table, Provenance("simulated", sha256, "simulated count table", True, account))


def simulated_source(params: Params) -> Source:
    t, cohorts = np.arange(N_WEEKS), []
    for year, (level, sizes) in _BANDS.items():
        for enrolled, (dose, (relative, theta, share)) in zip(sizes, _DOSES.items(), strict=True):
            rng, excess = stream(params.seed, "population", year, dose), share * wave(t)
            hazard = level * relative * ageing(t) * (1 + excess)
            (deaths,), (at_risk,) = draw_cohorts(enrolled, weekly_risk(hazard, theta), 1, rng)
            counts = {
                "at_risk": at_risk,
                "deaths": deaths,
                "epidemic_deaths": rng.binomial(deaths, excess / (1 + excess)),
                TRUTH: enrolled * hazard,
            }
            cohorts.append(cohort_rows(year, dose, counts))
    return as_source(cohorts)
