"""A made-up registry with regions and care homes, and its counts by a plain loop."""

from collections import Counter
from datetime import date, timedelta

import numpy as np
import pandas as pd

FIRST_DAY, ENROLLED_ON, LAST_DAY = date(2021, 1, 4), date(2021, 6, 14), date(2023, 6, 11)
COLUMNS = {"birth_year": "born", "sex": "sex", "death": "died", "causes": {"covid": "covid"}}
PARAMS = {
    "columns": COLUMNS | {"doses": ["dose1"]},
    "enrollments": ["2021-24"],
    "follow_up_end": "2023-23",
    "quiet_window": "2022-24:2023-23",
    "methods": ["none"],
    "placebo_splits": 0,
    "sensitivity": False,
}
WITHIN = ["sex", "region", "care_home"]


def people(seed, n, regions=("north", "south", "")):
    """The dose does nothing. Care homes have more deaths, above all in a wave, and less uptake."""
    rng = np.random.default_rng(seed)
    born, care_home = rng.choice([1935, 1945], n), rng.random(n) < 0.2
    days = np.arange((LAST_DAY - FIRST_DAY).days + 1)
    wave = (days >= 300) & (days < 380)
    luck = rng.exponential(size=n) / np.where(born == 1935, 3e-4, 1.5e-4)
    at_home = np.searchsorted(np.cumsum(1 + wave), luck)
    death = np.where(care_home, np.searchsorted(np.cumsum(3 + 15 * wave), luck), at_home)
    dose = rng.integers(0, 200, n)
    dosed = (rng.random(n) < np.where(care_home, 0.3, 0.85)) & (dose < death)

    def dates(day, known):
        return pd.Series(np.datetime64(FIRST_DAY) + day).where(known)

    return pd.DataFrame(
        {
            "id": np.arange(n),
            "born": born,
            "sex": rng.choice(["F", "M"], n),
            "region": rng.choice(regions, n),
            "care_home": np.where(care_home, "yes", "no"),
            "dose1": dates(dose, dosed),
            "died": dates(death, death < len(days)),
            "covid": np.append(wave, False)[death] & (rng.random(n) < 0.5),
        }
    )


def by_plain_loop(records, within):
    """People at risk, deaths and marked deaths, by stratum, the columns `within`, dose and week."""
    counts = {name: Counter() for name in ("at_risk", "deaths", "covid_deaths")}
    mondays = [ENROLLED_ON + timedelta(weeks=t) for t in range(104)]
    for person in records.to_dict("records"):
        died = person["died"].date() if pd.notna(person["died"]) else date.max
        dose = "1" if person["dose1"] < pd.Timestamp(ENROLLED_ON) else "0"
        cell = (str(person["born"] // 10 * 10), *(person[name] for name in within), dose)
        for monday in (day for day in mondays if day <= died):
            key = (*cell, f"{monday:%G-W%V}")
            counts["at_risk"][key] += 1
            if died < monday + timedelta(weeks=1):
                counts["deaths"][key] += 1
                counts["covid_deaths"][key] += person["covid"]
    return {name: dict(+one) for name, one in counts.items()}
