"""How often the intervals of products and of current dose hold a true ratio of 1.

Run as `python -m tests.validation.doses [DATASETS]`. The bands range from many deaths to hardly
any, so that rounding meets the sparse cells that could bias it.
"""

import sys

import numpy as np
import pandas as pd

from kcorlib import rate_ratio
from kcorlib.cohorts.params import Params
from kcorlib.cohorts.record_tables import rounded_tables
from kcorlib.cohorts.strata import build_strata
from kcorlib.readers.reading import read_source
from kcorlib.trust.products import product_ratios

HAZARDS = {1935: 4e-4, 1945: 1.5e-4, 1955: 6e-5, 1965: 2e-5, 1975: 8e-6}  # a day
COLUMNS = {"birth_year": "born", "sex": "sex", "death": "died", "causes": {"covid": "covid"}}
COLUMNS |= {"doses": ["day1", "day2"], "products": ["make1", "make2"]}
PARAMS = {"columns": COLUMNS, "follow_up_end": "2022-40", "quiet_window": "2022-10:2022-40"}
PRODUCTS = PARAMS | {"enrollments": ["2021-24"], "cohorts_by": "product"}
CURRENT = PARAMS | {"enrollments": ["2021-02"], "current_dose": True}
DAYS = 700


def records(rng, n, frail_first):
    """People from 2021-01-01 on, whose doses do nothing. A wave doubles deaths in late 2021.

    Product B's share of first doses rises from 5% in January to 50% in May. With `frail_first`,
    those who are due in January have twice the hazard of those who are due in May.
    """
    born, first = rng.choice(list(HAZARDS), n), rng.integers(151, size=n)
    month = np.searchsorted([31, 59, 90, 120], first, "right")
    hazard = pd.Series(born).map(HAZARDS).to_numpy() * (2 - month / 4 if frail_first else 1)
    wave = (np.arange(DAYS + 1) >= 300) & (np.arange(DAYS + 1) < 400)
    death = np.searchsorted(np.cumsum(1 + wave[:-1]), rng.exponential(size=n) / hazard)
    given = (rng.random(n) < 0.75) & (first <= death)
    second = first + rng.integers(200, 300, n)
    boosted = given & (rng.random(n) < 0.6) & (second <= death)

    def dates(days, known):
        return pd.Series(np.datetime64("2021-01-01") + days).where(known)

    make = np.where(rng.random(n) < 0.05 + 0.1125 * month, "B", "A")
    people = {"born": born, "sex": rng.choice(["F", "M"], n), "died": dates(death, death < DAYS)}
    people["covid"] = wave[death] & (rng.random(n) < 0.5)
    people |= {"day1": dates(first, given), "day2": dates(second, boosted)}
    return pd.DataFrame(people | {"make1": make, "make2": make})


def product_trial(rng, n, steps):
    source = read_source(records(rng, n, frail_first=True), Params(**PRODUCTS))
    exact = source.provenance.tables
    for step in steps:
        strata = build_strata(source.counts, Params(**PRODUCTS, round_counts=step or None))
        tables = rounded_tables(exact, step) if step else exact
        table = product_ratios(tables["by_month"], strata)
        for row in table[table.stratum != "standardized"].to_dict("records"):
            yield row | {"step": step, "what": "all" if row["stratum"] == "all" else "a band"}


def current_trial(rng, n, steps):
    exact = read_source(records(rng, n, frail_first=False), Params(**CURRENT)).provenance.tables
    for step in steps:
        table = (rounded_tables(exact, step) if step else exact)["current_dose"]
        unvaccinated = table[table.dose == "0"]
        for _, dosed in table[table.dose != "0"].groupby("dose"):
            for what, rows, outcome, totals in (
                ("all deaths", dosed, "deaths", 2),
                ("marked deaths", dosed, "covid_deaths", 1),
                ("first four weeks", dosed[dosed.recent], "deaths", 2),
            ):
                columns = {"deaths": outcome, "time": "person_weeks"}
                found = rate_ratio(
                    rows, unvaccinated, ["stratum", "week"], **columns, step=step, totals=totals
                )
                yield found | {"step": step, "what": what}


def coverage(trial, seed, datasets, n=60_000, steps=(0, 5, 10)):
    """By step and kind of ratio: how many were given, their mean, and the share that hold 1."""
    rng = np.random.default_rng(seed)
    found = pd.DataFrame([row for _ in range(datasets) for row in trial(rng, n, steps)])
    found = found.assign(holds=((found.low <= 1) & (found.high >= 1)).where(found.ratio.notna()))
    groups, keys = (
        found.astype({"holds": float}).groupby(["step", "what"]),
        [found.step, found.what],
    )
    means = np.exp(np.log(found.filter(["crude", "ratio"])).groupby(keys).mean())
    return means.assign(asked=groups.size(), given=groups.ratio.count(), holds=groups.holds.mean())


if __name__ == "__main__":
    for trial in (product_trial, current_trial):
        print(coverage(trial, 2107, int(sys.argv[1]) if sys.argv[1:] else 400).round(3), flush=True)
