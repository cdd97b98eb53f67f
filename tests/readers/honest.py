"""Simulated inputs with nothing wrong in them, for the checks to pass and for tests to spoil."""

from datetime import date

import numpy as np
import pandas as pd

from kcorlib.base.weeks import parse_week, week_label

FIRST = parse_week("2021-24")
HAZARDS = {1920: 5e-3, 1940: 8e-4, 1950: 1e-4, 1990: 1e-5}


def label(t):
    return week_label(FIRST + t)


def shape(rng, n_weeks):
    """Seasons, and a wave of up to ten times the usual deaths."""
    t = np.arange(n_weeks)
    wave = rng.uniform(0, 10) * np.exp(-(((t - rng.integers(n_weeks)) / 5) ** 2))
    return 1 + 0.2 * np.cos(t / 8.3) + wave


def counts(seed, people, n_weeks=120):
    """Regions, sexes, bands and doses. Cohorts differ in size, frailty, early dip and censoring."""
    rng, t, parts = np.random.default_rng(seed), np.arange(n_weeks), []
    calendar, weeks = shape(rng, n_weeks), [label(week) for week in t]
    levels = [["north", "south"], ["F", "M"], HAZARDS, [0, 1, 2]]
    for region, sex, year, dose in pd.MultiIndex.from_product(map(list, levels)):
        dip = 1 - (0.95 * np.exp(-t / rng.uniform(1, 5)) if dose else 0)
        frailty = 0.3 + 0.7 / (1 + t / rng.uniform(10, 200))
        risk = HAZARDS[year] * rng.uniform(0.5, 2) * calendar * dip * frailty
        leaving = rng.choice([0, 2e-3])
        alive = np.append(1, np.cumprod((1 - risk) * (1 - leaving)))
        chances = [*(alive[:-1] * risk), *(alive[:-1] * (1 - risk) * leaving), alive[-1]]
        n = int(people * rng.uniform(0.05, 1)) + 1
        deaths, left = rng.multinomial(n, chances)[:-1].reshape(2, -1)
        at_risk = n - np.cumsum(deaths + left) + deaths + left
        who = {"region": region, "sex": sex, "birth_year": year, "dose": dose}
        parts.append(pd.DataFrame(who | {"week": weeks, "at_risk": at_risk, "deaths": deaths}))
    return pd.concat(parts, ignore_index=True)


def records(seed, people, n_weeks=120):
    """KRF records. Some doses come after enrollment, and only to those who live to have them."""
    rng = np.random.default_rng(seed)
    year = rng.choice(list(HAZARDS), people)
    life = rng.exponential(size=people) / pd.Series(year).map(HAZARDS).to_numpy()
    death = np.searchsorted(np.cumsum(np.repeat(shape(rng, n_weeks), 7)) / 7, life)
    first = rng.integers(-150, 200, people)
    second = first + rng.integers(21, 300, people)
    has_first = (rng.random(people) < 0.7) & (first < death)

    def dates(days, given):
        return pd.Series(np.datetime64(date(2021, 6, 14)) + days).where(given).dt.date

    columns = {
        "YearOfBirth": year,
        "Sex": rng.choice(["F", "M"], people),
        "DeathDate": dates(death, death < 7 * n_weeks),
        "V1Date": dates(first, has_first),
        "V2Date": dates(second, has_first & (second < death) & (rng.random(people) < 0.8)),
    }
    return pd.DataFrame(columns)


def linked(seed, people):
    """A registry's files in one of many layouts, their params, and its people as KRF records.

    A few people die on the day of a dose. Claims may repeat, and each file may have its own names.
    """
    rng = np.random.default_rng(seed)
    truth = records(seed, people).rename_axis("id").reset_index()
    last_dose = truth.V2Date.fillna(truth.V1Date)
    on_the_day = truth[truth.DeathDate.notna() & last_dose.notna()].sample(
        frac=rng.uniform(0, 0.05), random_state=rng
    )
    truth.loc[on_the_day.index, "DeathDate"] = last_dose
    left = pd.Series(np.datetime64("2021-09-01") + rng.integers(0, 700, people)).dt.date
    truth["CensorDate"] = left.where(rng.random(people) < rng.choice([0.02, 0.2]))

    doses = truth.melt("id", ["V1Date", "V2Date"], "number", "given").dropna()
    doses["dose_number"] = doses.pop("number").str[1]
    again = doses.sample(frac=rng.choice([0, 0.1]), random_state=rng)
    again["given"] += pd.to_timedelta(rng.integers(0, 4, len(again)), "D").to_pytimedelta()
    doses = pd.concat([doses, again]).sample(frac=1, random_state=rng)
    doses["dose_ml"] = rng.choice([0.3, 0.5, 1], len(doses))
    doses["doses_in_vial"] = rng.choice([5, 6, 10], len(doses))
    files = {"doses": doses, "people": truth[["id", "YearOfBirth", "Sex"]]}
    for name, column in (("deaths", "DeathDate"), ("moves", "CensorDate")):
        if rng.random() < 0.7:
            files[name] = truth[["id", column]].dropna()
        else:
            files["people"] = files["people"].assign(**{column: truth[column]})

    columns = {"id": "id", "birth_year": "YearOfBirth", "sex": "Sex", "dose_date": "given"}
    columns |= {"death": "DeathDate", "censor": "CensorDate"}
    columns |= {"dose_number": "dose_number"} if rng.random() < 0.5 else {}
    own = {}
    for name in [name for name in files if rng.random() < 0.4]:
        dated = {"deaths": "death", "moves": "censor"}.get(name)
        names = {"id": f"{name}_key"} | ({dated: "given"} if dated else {})
        files[name] = files[name].rename(columns={columns[key]: names[key] for key in names})
        own[f"{name}*.csv"] = names
    if rng.random() < 0.5:
        rows = files.pop("doses").sort_values("given")
        cut = rng.integers(len(rows))
        files |= {"doses_early": rows[:cut], "doses_late": rows[cut:]}
    return files, {"columns": columns, "files": own or None}, truth


DYING_OUT = ("centenarians", "the old, for decades", "a hospice", "a hospice, most in a month")


def dying_out(seed, people, kind):
    """KRF records of people who nearly all die, with seasons and a wave that may double it."""
    rng = np.random.default_rng(seed)
    born = {"centenarians": (1920, 1922), "the old, for decades": (1930, 1945)}
    year = rng.integers(*born.get(kind, (1930, 1975)), people)
    n_weeks = {"centenarians": 330, "the old, for decades": 1_500}.get(kind, rng.integers(150, 300))
    dosed = rng.random(people) < 0.6
    draw = rng.exponential(size=people) / np.where(dosed, rng.uniform(0.8, 1.2), 1)
    if kind in born:  # Gompertz's law
        rate = 0.02 * np.exp(0.11 * (2021 - year - 70))
        weeks = 52.18 * np.log1p(0.11 * draw / rate) / 0.11
    else:  # Weibull's, with a rate that falls or stays about level
        early = kind.endswith("month")
        scale, power = (4, 0.6) if early else (rng.uniform(8, 40), rng.uniform(0.8, 1.1))
        weeks = scale * draw ** (1 / power)
    t = np.arange(7 * n_weeks) / 7
    wave = rng.uniform(0, 1) * np.exp(-(((t - rng.integers(n_weeks)) / 5) ** 2))
    days = np.searchsorted(np.cumsum(1 + 0.2 * np.cos(t / 8.3 + seed) + wave) / 7, weeks)
    death = pd.Series(np.datetime64("2021-06-14") + days).where(days < len(t)).dt.date
    first = np.where(dosed, "2021-03-01", None)
    return pd.DataFrame({"YearOfBirth": year, "DeathDate": death, "V1Date": first})


def write(folder, **tables):
    folder.mkdir(exist_ok=True)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return folder


def shards(folder, table, rng, order=None):
    """Cut a table into files of very unequal size, after shuffling it or sorting it by `order`."""
    table = table.sample(frac=1, random_state=rng)
    table = table.sort_values(order, kind="stable") if order else table
    cuts = np.sort(rng.random(rng.integers(1, 7)) ** 2 * len(table)).astype(int)
    edges = zip([0, *cuts], [*cuts, len(table)], strict=True)
    return write(folder, **{f"part{i}": table[a:z] for i, (a, z) in enumerate(edges)})
