"""Small inputs that several test files build on."""

import re
from datetime import date, timedelta
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from kcorlib.base.weeks import parse_week
from kcorlib.cohorts.design import Design
from kcorlib.cohorts.params import Params

ROOT = Path(__file__).parent.parent
QUICK = {"replicates": 0, "placebo_splits": 0, "sensitivity": False}
STEADY = QUICK | {"allow": ["moving_groups", "missing_deaths"]}
"""For `steady_counts`, which no fixed cohort could give."""


def design(n_weeks=160, **params):
    """Follow-up from 2021-W24. The default quiet window is t = 52 to 148; SIN's is 98 to 124."""
    return Design(parse_week("2021-24"), n_weeks, Params(**params))


def survivors(enrolled, deaths):
    return enrolled - np.cumsum(deaths, axis=-1) + deaths


def expected_counts(risk, enrolled=1e6):
    """Noise-free deaths and numbers at risk of one cohort, shaped (1, weeks)."""
    at_risk = enrolled * np.cumprod(np.append(1, 1 - risk[:-1]))
    return (at_risk * risk)[None], at_risk[None]


def count_table(risks, column="stratum", n_weeks=160, enrolled=50_000):
    """Doses 0 and 1 in each stratum of `risks`, which maps a label to a weekly risk."""
    rng, rows = np.random.default_rng(1), []
    for label, risk in risks.items():
        for dose in (0, 1):
            alive = enrolled
            for t in range(n_weeks):
                week = f"{date(2021, 6, 14) + timedelta(weeks=t):%G-W%V}"
                deaths = rng.binomial(alive, risk)
                rows.append((label, dose, week, alive, deaths))
                alive -= deaths
    return pd.DataFrame(rows, columns=[column, "dose", "week", "at_risk", "deaths"])


def steady_counts(cohorts):
    """Cohorts (birth year, dose, at risk, weekly deaths), topped up so that hazards are exact."""
    weeks = count_table({"x": 0}).week[:160]
    parts = [
        pd.DataFrame({"week": weeks, "birth_year": year, "dose": dose, "at_risk": n, "deaths": d})
        for year, dose, n, d in cohorts
    ]
    return pd.concat(parts)


def write_inputs(folder, table, **params):
    """Save a table and params, and return the arguments that run them into `folder/out`."""
    table.to_csv(folder / "data.csv", index=False)
    (folder / "params.yml").write_text(yaml.safe_dump(params))
    return [
        "--data",
        folder / "data.csv",
        "--params",
        folder / "params.yml",
        "--out",
        folder / "out",
    ]


def page_text(path):
    """What a reader sees on a page with the code hidden."""
    html = re.sub(
        r'<(style|script|details class="code").*?</(style|script|details)>',
        "",
        path.read_text("utf-8"),
        flags=re.S,
    )
    return " ".join(unescape(re.sub(r"<[^>]+>", " ", html)).split())


def contents(folder):
    return {
        p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.rglob("*") if p.is_file()
    }
