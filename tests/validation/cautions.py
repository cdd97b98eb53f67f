"""How often each caution is raised where it is built in, and any where none is.

Run as `python -m tests.validation.cautions [DATASETS]`. There are two bands of 300,000 people, with
a season, and months that differ by 4% by chance. Two in three are dosed, at 0.6 times the hazard.
"""

import sys

import numpy as np
import pandas as pd

from kcorlib import load_study
from kcorlib.base.weeks import parse_week, week_label
from tests.helpers import QUICK

T = np.arange(160)
WEEKS = [week_label(parse_week("2021-24") + t) for t in T]
MIDDLE = (T >= 16) & (T <= 52)
PARAMS = QUICK | {"methods": "none", "replicates": 199, "strata": ["standardized"]}

# Each gives, for a birth year and a dose, what differs from a sound cohort.
BUILT_IN = {
    "nothing": lambda year, dose: {},
    # One band's readings are 1.25, and the other's 1.
    "bands_differ": lambda year, dose: {"factor": 1 + 0.35 * MIDDLE * (year == 1940) * dose},
    # An epidemic adds a fifth to the early deaths of those with no dose.
    "wave_in_baseline": lambda year, dose: {"epidemic": 0.2 * (T < 8) * (1 - dose)},
    # The dosed are at 0.7 of their lasting level in weeks 0 to 11, and at 0.75 in weeks 16 to 52.
    "settings": lambda year, dose: {"factor": 1 - dose * (0.3 * (T < 12) + 0.25 * MIDDLE)},
    "censoring": lambda year, dose: {"leaving": 0.005 * (1 - dose)},
    "later_doses": lambda year, dose: {"dosing": 0.005 * dose},
    # In the late weeks they add a tenth to the deaths of those with no dose.
    "unknown_births": lambda year, dose: {"factor": 1.5 * (T > 52)} if year is None else {},
}


def cohort(rng, people, hazard, factor=1, epidemic=0, leaving=0, dosing=0):
    rows, dosed = [], 0
    for other, marked in zip(hazard * factor, hazard * epidemic, strict=True):
        deaths = rng.binomial(people, other + marked)
        rows.append((people, deaths, rng.binomial(deaths, marked / (other + marked or 1)), dosed))
        gone = deaths + rng.binomial(people - deaths, leaving)
        dosed -= rng.hypergeometric(dosed, people - dosed, gone)
        people -= gone
        dosed += rng.binomial(people - dosed, dosing)
    return pd.DataFrame(rows, columns=["at_risk", "deaths", "covid_deaths", "dosed_since"])


def counts(kind, rng):
    month = (T * 12 / 52.1775).astype(int)
    course = (1 + 0.12 * np.cos(2 * np.pi * (T - 29) / 52.1775)) * rng.lognormal(0, 0.04, 40)[month]
    sizes = {(year, dose): 100_000 * (1 + dose) for year in (1940, 1950) for dose in (0, 1)}
    if kind == "unknown_births":
        sizes[None, 0] = 13_000
    parts = []
    for (year, dose), people in sizes.items():
        hazard = course * {1940: 2e-3, 1950: 1e-3, None: 1.5e-3}[year] * 0.6**dose
        rows = cohort(rng, people, hazard, **BUILT_IN[kind](year, dose))
        parts.append(rows.assign(birth_year=year, dose=dose, week=WEEKS))
    return pd.concat(parts)


def share_raised(kind, datasets, seed):
    """The share of data sets that draw the caution `kind`; for `nothing`, that draw none."""
    rng, right = np.random.default_rng([seed, list(BUILT_IN).index(kind)]), []
    for _ in range(datasets):
        params = PARAMS | {"allow": ["missing_deaths"]}
        raised = set(load_study(counts(kind, rng), params).table("cautions").caution)
        right.append(not raised if kind == "nothing" else kind in raised)
    return np.mean(right)


if __name__ == "__main__":
    for kind in BUILT_IN:
        print(f"{kind}: {share_raised(kind, int([*sys.argv, 200][1]), seed=1221):.1%}")
