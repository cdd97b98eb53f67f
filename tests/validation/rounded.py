"""What rounding does to estimates and intervals, and what it leaves to be learned.

`python -m tests.validation.rounded PART [DATASETS]` prints the figures that the docs give. PART is
`bias`, `coverage`, `early`, `formulas`, `tables`, `fits`, `methods` or `disclosure`. A step of 0
stands for exact counts.
"""

import sys
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from kcorlib.cohorts.params import Params
from kcorlib.cohorts.rounded_cells import _round_grids, round_cells
from kcorlib.cohorts.simulated.scenarios import SCENARIOS
from tests.helpers import survivors
from tests.validation import rounded_figures as figures

WEEKLY_DEATHS = (0.25, 1, 3, 10, 36)
"""In each band's smaller cohort: from one a month to three dozen a week."""
BARELY_GIVEN = ((5, 1, 1), (5, 1.7, 5), (10, 2, 1), (10, 3.4, 5), (5, 0.25, 5), (10, 0.25, 2))
"""The step, weekly deaths and causes at which an early reading, or else a risk, is just given."""
REPLICATES = 79
SCENARIO = SCENARIOS["no effect with steady selection in four bands"]


def _measured(rng, counts, measure, steps, keys):
    """Rows of the figures that `measure` takes from one data set, rounded to each of `steps`."""
    keys = {"methods": "none", "placebo_splits": 0, "seed": int(rng.integers(2**32))} | keys
    exact = None
    for step in steps:
        own = _round_grids(counts, "at_risk", step, True) if step else counts
        strata = figures.strata_of(own, Params(**keys, round_counts=step or None))
        rows = list(measure(strata))
        exact = exact if step else {(r.stratum, r.figure, r.truth): r.value for r in rows}
        for row in rows:
            yield (*row, step, (exact or {}).get((row.stratum, row.figure, row.truth), np.nan))


def _table(rows):
    table = pd.DataFrame(rows, columns=[*figures.Figure._fields, "step", "exact", "weekly"])
    holds = table.truth.between(table.low, table.high).astype(float)
    return table.assign(
        holds=holds.where(table.low.notna() & table.truth.notna()),
        over_exact=table.value / table.exact,
    )


def sparse_trials(
    seed,
    datasets,
    replicates,
    measure=figures.observed_figures,
    weekly=WEEKLY_DEATHS,
    steps=(0, 5, 10),
    risks=figures.STEADY,
    causes=None,
    **keys,
):
    """A row for each figure, of six bands with one to five causes. `keys` are further params."""
    rng, rows, keys = np.random.default_rng(seed), [], keys | {"replicates": replicates}
    for deaths in np.repeat(weekly, datasets):
        counts = figures.drawn_counts(rng, deaths, risks, causes)
        rows += [(*row, deaths) for row in _measured(rng, counts, measure, steps, keys)]
    return _table(rows)


def early_trials(seed, datasets, replicates):
    """The noisiest figures alone, where they are only just given. That takes many data sets."""
    tables = []
    for i, (step, weekly, causes) in enumerate(BARELY_GIVEN):
        steps = [step] if replicates else [0, step]
        run = partial(sparse_trials, weekly=[weekly], steps=steps, causes=causes)
        tables.append(run([seed, i], datasets, replicates, figures.noisiest_figures))
    return pd.concat(tables)


def fit_trials(seed, datasets, methods, **options):
    """Each method's parameters and ratios, in sparse bands with gamma frailty."""
    risks = dict.fromkeys(range(1930, 1990, 10), figures.FRAIL)
    measure = partial(figures.method_figures, risks=risks)
    options |= {"risks": figures.FRAIL, "methods": methods}
    return sparse_trials(seed, datasets, REPLICATES, measure, **options)


def trials(seed, datasets, methods="gamma, quantile, sin, none", steps=(0, 5, 10)):
    """The same in four unlike bands, at a random size from a third to three times the usual."""
    rng, rows = np.random.default_rng(seed), []
    for _ in range(datasets):
        size, bands = 3 ** rng.uniform(-1, 1), SCENARIO.bands(rng)
        drawn = [replace(b, enrolled=(size * b.enrolled).astype(int)) for b in bands.values()]
        drawn = [band.counts(rng) for band in drawn]
        counts = {name: np.vstack([band[name] for band in drawn]) for name in drawn[0]}
        measure = partial(figures.method_figures, risks={y: b.risk for y, b in bands.items()})
        keys = {"methods": methods, "replicates": REPLICATES}
        rows += [(*row, "all") for row in _measured(rng, counts, measure, steps, keys)]
    return _table(rows)


def death_bounds(views, head_counts, step):
    """The least and the most deaths in each week that one cohort's published counts allow.

    Each of the `views` is a running total's weekly counts, from its own first week to the last.
    `head_counts` may give the people at each week's start. Every constraint bounds a difference
    of two unknowns, so the shortest paths through them are the tightest bounds that there are.
    Returns those, and the least and the most people at enrollment.
    """
    n_weeks = len(views[0])
    size, starts = n_weeks + 1, n_weeks + 2 + np.arange(len(views))
    # Node t is the deaths before week t. most[a, b] is the largest that b − a can be.
    most = np.full((starts[-1] + 1,) * 2, np.inf)
    t = np.arange(n_weeks)
    most[t + 1, t] = 0
    for start, weekly in zip(starts, views, strict=True):
        weeks, totals = np.arange(n_weeks - len(weekly), n_weeks + 1), np.append(0, weekly.cumsum())
        most[start, weeks], most[weeks, start] = totals + step - 1, -totals
    if head_counts is not None:
        most[t, size], most[size, t] = head_counts + (step - 1) // 2, step // 2 - head_counts
    np.fill_diagonal(most, 0)
    for via in range(len(most)):
        most = np.minimum(most, most[:, [via]] + most[via])
    return -most[t + 1, t], most[t, t + 1], -most[size, 0], most[0, size]


def disclosure_trial(rng, weekly_deaths, step, enrollments, current_dose):
    """The worst case: a cohort with one sex and cause, that nobody leaves but by death."""
    deaths = rng.poisson(weekly_deaths, 104)
    exact = pd.DataFrame({"cell": 0, "week": range(104), "deaths": deaths})
    exact["at_risk"] = survivors(deaths.sum() + rng.integers(1000, 2000), deaths)
    cohorts = pd.concat(exact[8 * i :].assign(cell=i) for i in range(enrollments))
    cells = round_cells(cohorts, ["cell"], "week", step).groupby("cell")
    views, head_counts = [rows.deaths.to_numpy() for _, rows in cells], None
    if current_dose:  # its table has other cells, and so other starts
        other = exact.assign(cell=1, deaths=rng.poisson(1, 104))
        moving = round_cells(pd.concat([exact, other]), ["cell"], "week", step, fixed=False)[:104]
        views, head_counts = [*views, moving.deaths.to_numpy()], moving.at_risk.to_numpy()
    least, most, fewest_people, most_people = death_bounds(views, head_counts, step)
    assert ((least <= deaths) & (deaths <= most)).all()
    return {
        "deaths whose week is shown": least.sum() / deaths.sum(),
        "weeks with deaths given back": (least == most)[deaths > 0].mean(),
        "sizes given back": fewest_people == most_people,
    }


def disclosure(seed, datasets):
    rng, rows = np.random.default_rng(seed), {}
    for case in product((0.25, 3), (5, 10), (1, 4), (False, True)):
        rows[case] = pd.DataFrame([disclosure_trial(rng, *case) for _ in range(datasets)]).mean()
    table = pd.DataFrame(rows).T
    return table.rename_axis(["weekly deaths", "step", "enrollments", "current_dose"])


def summary(table, column="holds", statistic="mean"):
    """By figure, step and density: the statistic, and how many figures were given."""
    groups = table.groupby(["figure", "step", "weekly"])[column]
    cells = groups.agg(lambda one: f"{one.agg(statistic):.3f} ({one.count()})")
    return cells.where(groups.count() > 0, "").unstack(fill_value="").to_string()


def medians(table):
    return summary(table[table.step > 0], "over_exact", "median")


PARTS = {
    "bias": lambda n=180: medians(sparse_trials(21, n, 0)),
    "coverage": lambda n=70: summary(sparse_trials(22, n, REPLICATES, steps=(5, 10))),
    "early": lambda n=1500: "\n".join(
        [medians(early_trials(23, n, 0)), summary(early_trials(24, n // 10, REPLICATES))]
    ),
    "formulas": lambda n=60: summary(sparse_trials(25, n, 0, figures.formula_figures)),
    "tables": lambda n=5: summary(
        sparse_trials(26, n, REPLICATES, figures.table_figures, steps=(5, 10), placebo_splits=39)
    ),
    "fits": lambda n=32: summary(
        pd.concat([fit_trials(27, n, "gamma, sin, none"), fit_trials(29, n, "quantile")])
    ),
    "methods": lambda n=70: summary(trials(28, n)),
    "disclosure": lambda n=30: disclosure(3013, n).round(3).to_string(),
}

if __name__ == "__main__":
    print(PARTS[sys.argv[1]](*map(int, sys.argv[2:])))
