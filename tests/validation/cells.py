"""How often the adjusted intervals hold the truth, where a recorded column explains the whole gap.

Run as `python -m tests.validation.cells [DATASETS [SEED]]`. The worlds are written apart from the
scenarios: each has a constant true ratio in every cell, so every figure's truth is known.
"""

import sys
from typing import NamedTuple

import numpy as np
import pandas as pd

from kcorlib.base.weeks import parse_week
from kcorlib.cohorts.params import Params
from kcorlib.cohorts.rounded_cells import round_cells
from kcorlib.cohorts.strata import build_strata
from kcorlib.readers.source import KEYS
from kcorlib.study.observed import observe

ENROLLMENT, WEEKS, SKIP, ANCHOR, REPORT = parse_week("2021-24"), 100, 2, 5, 52
T = np.arange(WEEKS)


class World(NamedTuple):
    cells: int
    people: int = 400_000
    uptake: float = 0.7
    """In the middle cell. It falls as frailty rises."""
    ratio: float = 1.0
    """Of other deaths, from the first week on."""
    protection: float = 0.0
    step: int | None = None
    hazard: float = 8e-4


WORLDS = {
    "10 cells": World(10),
    "2,000 cells": World(2000),
    "10 cells, with effects": World(10, ratio=0.5, protection=0.7),
    "2,000 cells, with effects": World(2000, ratio=0.5, protection=0.7),
    "2,000 cells, lopsided": World(2000, people=200_000, uptake=0.93, hazard=2e-3),
    "10 cells, few deaths": World(10, people=15_000),
    "10 cells, rounded to 10": World(10, step=10),
    "200 cells, rounded to 10": World(200, step=10),
}


def hazards(world):
    """Each cell's enrolled by dose, and its weekly hazards of the wave and of other deaths."""
    frailty = np.linspace(-1, 1, world.cells)
    odds = world.uptake / (1 - world.uptake) * np.exp(-frailty)
    enrolled = np.round(world.people / world.cells * np.stack([1 + 0 * odds, odds]) / (1 + odds))
    other = world.hazard * np.exp(frailty)[:, None] * np.ones(WEEKS)
    wave = other * np.outer(2.5 + 2 * frailty, np.abs(T - 25) <= 6)
    by_dose = [[wave, other], [wave * (1 - world.protection), other * world.ratio]]
    return enrolled.astype(int), np.swapaxes(by_dose, 0, 1)


def table(world, rng=None):
    """A count table of one draw or, with no `rng`, of the counts expected of a huge population."""
    enrolled, (wave, other) = hazards(world)
    alive = np.exp(-np.pad(wave + other, [(0, 0), (0, 0), (1, 0)]).cumsum(axis=-1))
    exits, share = -np.diff(alive, append=0), wave / (wave + other)
    if rng:
        deaths = rng.multinomial(enrolled, exits)[..., :-1]
        marked = rng.binomial(deaths, share)
    else:
        enrolled = enrolled * 10**6
        deaths = np.round(enrolled[..., None] * exits[..., :-1]).astype(int)
        marked = np.round(deaths * share).astype(int)
    at_risk = enrolled[..., None] - deaths.cumsum(axis=-1) + deaths
    dose, cell, t = np.indices(deaths.shape).reshape(3, -1)
    keys = (ENROLLMENT, "all", pd.NA, "", pd.Index(["0", "1"])[dose], ENROLLMENT + t)
    rows = pd.DataFrame(dict(zip(KEYS, keys, strict=True)) | {"cell": pd.Categorical(cell)})
    rows["cell"] = rows.cell.cat.rename_categories(str)
    return rows.assign(at_risk=at_risk.ravel(), deaths=deaths.ravel(), wave_deaths=marked.ravel())


def figures(counts, **settings):
    """The rows of the table `adjusted` for everybody, by `within`, figure and cause."""
    params = Params(adjust_for=["cell"], **settings)
    (stratum,) = build_strata(counts, params)
    rows = observe(stratum, {}).adjusted
    return rows[rows.column == ""].set_index(["within", "figure", "cause"])


def coverage(world, datasets, seed, replicates=1000):
    """By figure: the truth, the median estimate, and the share of intervals that hold the truth.

    The truth is the figure of the noise-free counts, which a test holds against algebra.
    """
    rng, truth = np.random.default_rng(seed), figures(table(world), replicates=0).estimate
    trials = []
    for number in range(datasets):
        counts = table(world, rng)
        if world.step:
            counts = round_cells(counts, ["dose", "cell", *KEYS[:4]], "week", world.step)
        rows = figures(counts, seed=number, replicates=replicates, round_counts=world.step)
        holds = ((rows.low <= truth) & (truth <= rows.high)).where(rows.low.notna())
        trials.append(rows.assign(holds=holds.astype(float)).loc["cells"])
    groups = pd.concat(trials).groupby(["figure", "cause"], sort=False)
    summary = groups.agg(
        median=("estimate", "median"), given=("holds", "count"), holds=("holds", "mean")
    )
    return summary.assign(truth=truth["cells"], summed=truth["bands"])


if __name__ == "__main__":
    datasets, seed = [*map(int, sys.argv[1:3]), *(400, 3101)[len(sys.argv) - 1 :]]
    for name in sys.argv[3:] or WORLDS:
        print(name, coverage(WORLDS[name], datasets, seed).round(3), sep="\n", flush=True)
