"""How often intervals hold a method's own value when the counts are rounded first.

`python -m tests.validation.rounded` prints the figures that the docs give.
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd

from kcorlib.base.settings import load_settings
from kcorlib.cohorts.params import Params
from kcorlib.cohorts.rounding import rounded
from kcorlib.cohorts.simulated.counts import as_source, cohort_rows
from kcorlib.cohorts.simulated.scenarios import SCENARIOS
from kcorlib.cohorts.strata import build_strata
from kcorlib.methods import METHODS, ratios
from kcorlib.study.across_strata import analyse

SCENARIO = SCENARIOS["no effect with steady selection in four bands"]


def own_values(stratum, expected, method):
    """The plain and anchored ratio when every count is as expected, and none is rounded."""
    design = stratum.design.with_params(round_counts=None)
    parts = stratum.bands or (stratum,)
    bands = [expected[part.birth_year] for part in parts]
    at_risk = np.array(
        [b.enrolled[:, None] * np.cumprod(1 - b.risk, 1) / (1 - b.risk) for b in bands]
    )
    deaths, weights = at_risk * [b.risk for b in bands], at_risk[:, :, 0].sum(axis=1)
    if not stratum.standardized:
        deaths, at_risk, weights = deaths.sum(axis=0)[None], at_risk.sum(axis=0)[None], [1]
    curves = np.tensordot(weights, METHODS[method].normalize(deaths, at_risk, design).curve, 1)
    plain = ratios.kcor(curves[1], curves[0])
    return plain[design.report], ratios.anchored(plain, design.anchor)[design.report]


def trial(rng, step, methods, replicates):
    """Four bands with a marked cause, at a random size from a third to three times the usual."""
    size = 3 ** rng.uniform(-1, 1)
    expected = {
        year: replace(band, enrolled=np.round(size * band.enrolled).astype(int))
        for year, band in SCENARIO.bands(rng).items()
    }
    keys = {"round_counts": step, "methods": methods, "replicates": replicates}
    keys |= {"placebo_splits": 0, "sensitivity": False, "seed": int(rng.integers(2**32))}
    params, cohorts = load_settings(Params, keys), []
    for year, band in expected.items():
        counts = band.counts(rng)
        cohorts += [cohort_rows(year, str(d), {k: v[d] for k, v in counts.items()}) for d in (0, 1)]
    strata = build_strata(rounded(as_source(cohorts), params).counts, params)
    for stratum, results in analyse(strata, strata):
        if results.findings.finding[0] in ("too_few_deaths", "not_estimable"):
            continue
        fit = results.checks.query("check == 'fit'").set_index("method").note
        for row in results.kcor.query("t == 52").itertuples():
            plain, anchored = own_values(stratum, expected, row.method)
            yield {
                "step": step,
                "stratum": stratum.name if stratum.bands else "band",
                "method": row.method,
                "fewest": stratum.deaths[:, stratum.design.quiet_weeks].mean(axis=1).min() / step,
                "given": pd.notna(row.anchored_low),
                "says_so": "round" in fit[row.method],
                "plain": row.kcor_low <= plain <= row.kcor_high,
                "anchored": row.anchored_low <= anchored <= row.anchored_high,
                "error": np.log(row.anchored / anchored),
                "odds": results.readings.odds_ratio_low[2]
                <= 1
                <= results.readings.odds_ratio_high[2],
            }


def trials(seed, datasets, methods="gamma, quantile, sin, none", replicates=199, steps=(5, 10)):
    rng = np.random.default_rng(seed)
    rows = (trial(rng, step, methods, replicates) for step in steps for _ in range(datasets))
    return pd.DataFrame([row for found in rows for row in found])


if __name__ == "__main__":
    found = trials(seed=1912, datasets=int(sys.argv[1]) if sys.argv[1:] else 200)
    groups = found[found.given].groupby(["step", "method", "stratum"])
    print(groups[["plain", "anchored", "odds"]].mean().round(3).assign(cases=groups.size()))
    print(found.groupby(["step", "method"]).given.mean().round(3))
