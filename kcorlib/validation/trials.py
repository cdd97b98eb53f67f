"""Simulate data sets, analyse each as a report would, and compare with the truth."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from kcorlib.base.errors import InputError, suggest
from kcorlib.cohorts.design import Design
from kcorlib.cohorts.draws import draw_cohorts, stream
from kcorlib.cohorts.params import Params
from kcorlib.cohorts.simulate import ENROLLMENT, N_WEEKS
from kcorlib.cohorts.strata import Stratum
from kcorlib.methods import METHODS, ratios
from kcorlib.study.across_strata import analyse
from kcorlib.trust.checks import NAMES
from kcorlib.validation.params import ValidationParams
from kcorlib.validation.scenarios import COHORTS, SCENARIOS, Scenario

JUDGED_AT = 80
_DESIGN = Design(ENROLLMENT, N_WEEKS, Params(report_after_weeks=JUDGED_AT))
_LEVELS = {1940: 1, 1950: 0.4}  # of the hazards; the younger band serves as a negative control


@cache
def noise_free(name: str) -> dict[str, tuple[float, float]]:
    """Each method's plain and anchored ratio when every count equals its expectation."""
    scenario = SCENARIOS[name]
    risk = np.array([scenario.risks(dose)[0] for dose in (0, 1)])
    enrolled = np.array([[round(people * scenario.size)] for people, _, _ in COHORTS])
    at_risk = enrolled * np.cumprod(1 - risk, axis=1) / (1 - risk)
    values = {}
    for method in METHODS.values():
        reference, curve = method.normalize(at_risk * risk, at_risk, _DESIGN).curve
        plain = ratios.kcor(curve, reference)
        values[method.name] = plain[JUDGED_AT], ratios.anchored(plain, _DESIGN.anchor)[JUDGED_AT]
    return values


def _band(
    scenario: Scenario, year: int, level: float, design: Design, rng: np.random.Generator
) -> Stratum:
    cohorts = []
    for dose, (people, _, _) in enumerate(COHORTS):
        risk, epidemic = scenario.risks(dose, level)
        (deaths,), (at_risk,) = draw_cohorts(round(people * scenario.size), risk, 1, rng)
        cohorts.append((at_risk, deaths, rng.binomial(deaths, epidemic)))
    names = ["at_risk", "deaths"]
    if scenario.wave.any():
        names.append("epidemic_deaths")
    counts = dict(zip(names, np.swapaxes(cohorts, 0, 1), strict=False))
    return Stratum(str(year), design, ("0", "1"), counts, (("1", "0"),), year)


def trial(name: str, number: int, params: ValidationParams) -> list[dict[str, Any]]:
    """One data set of the scenario `name`: a row per method."""
    rng = stream(params.seed, "validation", name, number)
    resampling = params.model_dump(include={"replicates", "placebo_splits", "sensitivity"})
    design = _DESIGN.with_params(seed=int(rng.integers(2**63)), **resampling)
    bands = [_band(SCENARIOS[name], year, level, design, rng) for year, level in _LEVELS.items()]
    ((_, results),) = analyse(bands[:1], bands)
    verdicts = {(c.method, c.check): c.verdict for c in results.checks.itertuples()}
    effect = SCENARIOS[name].true_effect(slice(design.skip, JUDGED_AT + 1))
    rows = results.kcor[results.kcor.t == JUDGED_AT].to_dict("records")
    for row in rows:
        own_kcor, own_anchored = noise_free(name)[row["method"]]
        row |= {"scenario": name, "true_effect": effect}
        row |= {"own_kcor": own_kcor, "own_anchored": own_anchored}
        row |= {check: verdicts[row["method"], check] for check in NAMES}
    return rows


def run_trials(params: ValidationParams, jobs: int | None = None) -> pd.DataFrame:
    """Every data set of every chosen scenario, on `jobs` processes (by default, one per core)."""
    for name in params.scenarios or ():
        if name not in SCENARIOS:
            raise InputError(f"scenarios: there is no '{name}'. {suggest(name, SCENARIOS)}")
    tasks = [(s, n, params) for s in params.scenarios or SCENARIOS for n in range(params.datasets)]
    jobs = min(jobs or os.cpu_count() or 1, 1 + len(tasks) // 50)
    if jobs == 1:
        return pd.DataFrame([row for task in tasks for row in trial(*task)])
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"))
    try:
        done = pool.map(trial, *zip(*tasks, strict=True), chunksize=5)
        shown = tqdm(done, "Data sets", len(tasks), mininterval=2)
        return pd.DataFrame([row for rows in shown for row in rows])
    finally:
        pool.shutdown(cancel_futures=True)


def summarize(trials: pd.DataFrame) -> pd.DataFrame:
    """Per scenario and method: bias, coverage, and the share of data sets in which checks warn.

    A data set with no interval counts as not covered.
    """

    def covers(ratio: str, target: str) -> pd.Series:
        return trials[target].between(trials[f"{ratio}_low"], trials[f"{ratio}_high"])

    shares = {
        "covers_true_effect": covers("anchored", "true_effect"),
        "covers_own_anchored": covers("anchored", "own_anchored"),
        "covers_own_kcor": covers("kcor", "own_kcor"),
        "no_interval": trials.anchored_low.isna(),
    } | {f"warns_{name}": trials[name].map({"warn": 1.0, "pass": 0.0}) for name in NAMES}
    groups = trials.assign(**shares).groupby(["scenario", "method"], sort=False)
    table = groups[["true_effect", "own_anchored", "anchored"]].median()
    table.insert(0, "datasets", groups.size())
    table["bias"] = table.anchored / table.true_effect - 1
    return table.join(groups[list(shares)].mean()).reset_index()
