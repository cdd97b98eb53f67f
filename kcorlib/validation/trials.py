"""Simulate data sets, and compare with the truth the stratum that each report would open with."""

import multiprocessing
import os
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.progress import progress
from kcorlib.base.settings import load_settings
from kcorlib.cohorts.design import Design
from kcorlib.cohorts.draws import stream
from kcorlib.cohorts.params import DEFAULT_METHODS, Params
from kcorlib.cohorts.simulated.counts import ENROLLMENT, N_WEEKS, as_source, band_rows
from kcorlib.cohorts.simulated.scenarios import SCENARIOS, scenario_name
from kcorlib.cohorts.simulated.worlds import Expected, TwoCohorts
from kcorlib.cohorts.strata import build_strata
from kcorlib.methods import METHODS, ratios
from kcorlib.study.across_strata import Results, analyse
from kcorlib.study.within_stratum import Row
from kcorlib.trust.cautions import KINDS
from kcorlib.trust.checks import NAMES, OF_BIAS
from kcorlib.trust.population import fits_prediction
from kcorlib.trust.quiet_weeks import quiet_weeks, window_without_loud_weeks
from kcorlib.trust.readings import FINDINGS
from kcorlib.trust.waves import find_waves
from kcorlib.validation.params import WAVE_CORRECTED, ValidationParams

_WAVE = {"wave_window": "2021-W41:2022-W12", "wave_alpha": 1.18}


# gamma7 is slow, and falls back unless it finds an excess between its windows, so it is run only
# in some scenarios that have winters, and in a few that have none.
_WITH_GAMMA7 = (
    *("exact null", "ageing", "wave", "small cohorts", "protection with no selection"),
    *(f"no effect with {selection} selection" for selection in ("no", "brief", "long")),
)


def _default_methods(name: str) -> tuple[str, ...]:
    """The usual methods where the hazards are set outright, and gamma where the range is tested."""
    methods = DEFAULT_METHODS if isinstance(SCENARIOS[name], TwoCohorts) else ("gamma",)
    return (*methods, "gamma7", WAVE_CORRECTED) if name in _WITH_GAMMA7 else methods


def noise_free(bands: Iterable[Expected], method: str, design: Design) -> tuple[float, float]:
    """A method's standardized ratios, plain and anchored, when every count is as expected."""
    total = np.zeros((2, design.n_weeks))
    for band in bands:
        at_risk = band.enrolled[:, None] * np.cumprod(1 - band.risk, axis=1) / (1 - band.risk)
        curves = METHODS[method].normalize(at_risk * band.risk, at_risk, design).curve
        if np.isfinite(curves[:, design.report]).all():
            total += band.enrolled.sum() * curves
    plain = ratios.kcor(total[1], total[0])
    return plain[design.report], ratios.anchored(plain, design.anchor)[design.report]


def _analysed(
    counts: dict[int, dict[str, Array]], expected: Iterable[Expected], design: Design
) -> tuple[list[Row], Results]:
    """The standardized stratum's results, and from them a row per method."""
    tables = [band_rows(year, own, design.params) for year, own in counts.items()]
    standardized, *_ = build_strata(as_source(tables).counts, design.params)
    bands = standardized.bands
    weeks = quiet_weeks(bands, {})
    ((_, results),) = analyse(
        [standardized],
        [standardized, *bands],
        1,
        window_without_loud_weeks(weeks),
        find_waves(bands, weeks),
    )
    verdicts = {(c.method, c.check): c.verdict for c in results.checks.itertuples()}
    rows = results.kcor[results.kcor.t == design.report].to_dict("records")
    for row in rows:
        row["own_kcor"], row["own_anchored"] = noise_free(expected, row["method"], design)
        row |= {check: verdicts[row["method"], check] for check in NAMES}
    return rows, results


def trial(name: str, number: int, params: ValidationParams) -> list[Row]:
    """One data set of the scenario `name`: a row per method."""
    scenario, rng = SCENARIOS[name], stream(params.seed, "validation", name, number)
    settings = params.model_dump(include={"replicates", "placebo_splits", "sensitivity"})
    settings |= {"seed": int(rng.integers(2**63)), "report_after_weeks": scenario.judged_at}
    settings["adjust_for"] = scenario.adjust_for
    bands = scenario.bands(rng)
    counts = {year: band.counts(rng) for year, band in bands.items()}
    expected, methods = bands.values(), params.methods or _default_methods(name)

    def design(**keys: Any) -> Design:
        return Design(ENROLLMENT, N_WEEKS, load_settings(Params, settings | keys))

    usual = design(methods=[method for method in methods if method != WAVE_CORRECTED] or "gamma7")
    rows, results = _analysed(counts, expected, usual)
    if WAVE_CORRECTED in methods:
        corrected = design(methods=["gamma7"], sensitivity=False, **_WAVE)
        again, _ = _analysed(counts, expected, corrected)
        rows += [row | {"method": WAVE_CORRECTED} for row in again]
    finding, population = results.findings.iloc[0], results.population.iloc[0]
    shared = {
        "scenario": name,
        "true_effect": scenario.true_effect(slice(usual.skip, usual.report + 1)),
        **finding[["range_low", "range_high", "finding"]],
        **population[["observed", "low", "high", "if_effect"]].add_prefix("population_"),
        "population_fits_if_effect": fits_prediction(results.population).item(),
        **{f"cautions_{kind}": kind in set(results.cautions.caution) for kind in KINDS},
    }
    return [row | shared for row in rows]


def run_trials(params: ValidationParams, jobs: int | None = None) -> pd.DataFrame:
    """Simulate and analyse every data set of the scenarios that `params` chooses.

    The work is spread over `jobs` processes, by default one for each core. Returns a DataFrame with
    a row for each scenario, data set and method.
    """
    names = [scenario_name(text, "scenarios") for text in params.scenarios or SCENARIOS]
    tasks = [(name, number, params) for name in names for number in range(params.datasets)]
    jobs = min(jobs or os.cpu_count() or 1, 1 + len(tasks) // 50)
    if jobs == 1:
        return pd.DataFrame([row for task in tasks for row in trial(*task)])
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"))
    try:
        done = pool.map(trial, *zip(*tasks, strict=True), chunksize=5)
        return pd.DataFrame(
            [row for rows in progress(done, len(tasks), "Data sets") for row in rows]
        )
    finally:
        pool.shutdown(cancel_futures=True)


def summarize(trials: pd.DataFrame) -> pd.DataFrame:
    """Sum up the `trials` that `run_trials` gives: bias, coverage, and how often checks warn.

    Returns a DataFrame with a row for each scenario and method. A data set with no interval counts
    as not covered. The columns of the range, the finding, the cautions and the population are the
    same for every method of a scenario.
    """

    def covers(ratio: str, target: str) -> pd.Series:
        return trials[target].between(trials[f"{ratio}_low"], trials[f"{ratio}_high"])

    cautions = [f"cautions_{kind}" for kind in KINDS]
    shares = {
        "covers_true_effect": covers("anchored", "true_effect"),
        "covers_own_anchored": covers("anchored", "own_anchored"),
        "covers_own_kcor": covers("kcor", "own_kcor"),
        "no_interval": trials.anchored_low.isna(),
    } | {f"warns_{name}": trials[name].map({"warn": 1.0, "pass": 0.0}) for name in NAMES}
    shares |= {
        "warns_of_bias": (trials[list(OF_BIAS)] == "warn").any(axis=1),
        "range_holds_effect": covers("range", "true_effect"),
        **{f"finds_{name}": trials.finding == name for name in FINDINGS},
        "population_holds_1": (trials.population_low <= 1) & (trials.population_high >= 1),
        "population_holds_if_effect": covers("population", "population_if_effect"),
        **{name: trials[name] for name in ("population_fits_if_effect", *cautions)},
        "any_caution": trials[cautions].any(axis=1),
    }
    groups = trials.assign(**shares).groupby(["scenario", "method"], sort=False)
    table = groups[["true_effect", "own_anchored", "anchored"]].median()
    table.insert(0, "datasets", groups.size())
    table["bias"] = table.anchored / table.true_effect - 1
    medians = ["range_low", "range_high", "population_observed", "population_if_effect"]
    return table.join([groups[list(shares)].mean(), groups[medians].median()]).reset_index()
