"""What rounding does to estimates and intervals, and what it leaves to be learned.

`python -m tests.validation.rounded PART [DATASETS]` prints the figures that the docs give. PART is
`bias`, `coverage`, `early`, `fits`, `methods` or `disclosure`.
"""

import sys
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from kcorlib.base.settings import load_settings
from kcorlib.cohorts.design import Design
from kcorlib.cohorts.params import Params
from kcorlib.cohorts.rounded_cells import _round_grids, round_cells
from kcorlib.cohorts.rounding import rounded
from kcorlib.cohorts.simulated.counts import ENROLLMENT, N_WEEKS, as_source, cohort_rows
from kcorlib.cohorts.simulated.scenarios import SCENARIOS
from kcorlib.cohorts.strata import Stratum, build_strata
from kcorlib.methods import METHODS, ratios
from kcorlib.study.across_strata import analyse
from kcorlib.study.observed import observe, sum_up
from kcorlib.trust.baselines import baseline_sums, periods, pooled, span_totals
from kcorlib.trust.bootstrap import Bootstrap
from kcorlib.trust.intervals import ratio_row
from kcorlib.trust.rounding_noise import odds_are_blurred, ratio_is_blurred
from tests.helpers import survivors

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
            }


def trials(seed, datasets, methods="gamma, quantile, sin, none", replicates=199, steps=(5, 10)):
    rng = np.random.default_rng(seed)
    rows = (trial(rng, step, methods, replicates) for step in steps for _ in range(datasets))
    return pd.DataFrame([row for found in rows for row in found])


WEEKLY_DEATHS = (0.25, 1, 3, 10, 36)
"""In each band's smaller cohort: from one a month to three dozen a week."""
RISK, RATIO, MARKED = 4e-4, 0.7, 0.4
"""The reference's weekly risk, the dose's ratio, and the share of the reference's deaths that are
marked. The dose's ratio for those is half of `RATIO`."""
ALL_CAUSES_RATIO = RATIO * (1 - MARKED / 2)
TRUTH = {
    "early reading": 1,
    "late reading": 1,
    "reading of other causes": 1 - MARKED / 2,
    "odds ratio": 0.5,
    "risk": 1000 * (1 - (1 - RISK * ALL_CAUSES_RATIO) ** 53),
    "risk difference": 1000 * ((1 - RISK) ** 53 - (1 - RISK * ALL_CAUSES_RATIO) ** 53),
    "rate ratio": ALL_CAUSES_RATIO,
    "early rate ratio": ALL_CAUSES_RATIO,
    "late rate ratio": ALL_CAUSES_RATIO,
    "rate ratio of a cause": RATIO / 2,
    "rate ratio of other causes": RATIO,
    "plain KCOR": ALL_CAUSES_RATIO,
    "anchored KCOR": 1,
    "plain KCOR, week 12": ALL_CAUSES_RATIO,
    "Cox": ALL_CAUSES_RATIO,
}


def drawn_cohorts(rng, weekly_deaths, bands=6):
    """Steady hazards, one to five causes, and a reference that is up to 20 times as large."""
    n_causes, larger = rng.integers(1, 6), 20 ** rng.random()
    for year in range(1930, 1930 + 10 * bands, 10):
        for dose, size, of_marked, of_other in (("0", larger, 1, 1), ("1", 1, RATIO / 2, RATIO)):
            enrolled = int(size * rng.uniform(0.9, 1.1) * weekly_deaths / RISK / ALL_CAUSES_RATIO)
            shares = np.array(
                [*[of_marked * MARKED / n_causes] * n_causes, of_other * (1 - MARKED)]
            )
            risk = RISK * shares.sum()
            chances = risk * (1 - risk) ** np.arange(N_WEEKS)
            deaths = rng.multinomial(enrolled, [*chances, 1 - chances.sum()])[:-1]
            *marked, _ = rng.multinomial(deaths, shares / shares.sum()).T
            counts = {"at_risk": survivors(enrolled, deaths), "deaths": deaths}
            counts |= {f"c{i}_deaths": died for i, died in enumerate(marked)}
            yield year, dose, counts


def observed_figures(strata):
    """The figures that need no method, with the ends of their intervals."""
    sums = {s: sum_up(Bootstrap(s, s.deaths)) for s in strata if not s.standardized}
    for stratum in strata:
        tables = observe(stratum, sums)
        early, late, causes = tables.readings.to_dict("records")
        rates = {
            (row["period"], row["cause"]): row for row in tables.rate_ratios.to_dict("records")
        }
        ratios = {
            "early reading": early,
            "late reading": late,
            "rate ratio": rates["report", "all"],
            "early rate ratio": rates["anchor_weeks", "all"],
            "late rate ratio": rates["quiet_weeks", "all"],
            "rate ratio of a cause": rates["report", "c0"],
            "rate ratio of other causes": rates["report", "other"],
        }
        if not odds_are_blurred(stratum, stratum.pairs[0]):
            ratios["reading of other causes"] = causes
            yield stratum, "odds ratio", *_with_ends(causes, "odds_ratio")
        for figure, row in ratios.items():
            yield stratum, figure, row["ratio"], row["low"], row["high"]
        (risks,) = tables.risks.to_dict("records")
        yield stratum, "risk", *_with_ends(risks, "risk")
        yield stratum, "risk difference", *_with_ends(risks, "difference")


def fitted_figures(strata):
    """KCOR with no normalization, and Cox's ratios."""
    for stratum, results in analyse(strata, strata):
        kcor = results.kcor.set_index("t")
        yield stratum, "plain KCOR, week 12", *_with_ends(kcor.loc[12], "kcor")
        yield stratum, "plain KCOR", *_with_ends(kcor.loc[52], "kcor")
        yield stratum, "anchored KCOR", *_with_ends(kcor.loc[52], "anchored")
        for row in results.classical.to_dict("records"):
            yield stratum, "Cox", *_with_ends(row, "hazard_ratio")


def _with_ends(row, column):
    return (row[column + end] for end in ("", "_low", "_high"))


def _figures_of(source, params, figures):
    counts = rounded(source, params).counts if params.round_counts else source.counts
    strata = build_strata(counts, params)
    rows = [(s.label, *rest) for s, *rest in figures(strata)]
    return pd.DataFrame(rows, columns=["stratum", "figure", "value", "low", "high"])


def sparse_trials(seed, datasets, replicates, figures=observed_figures, weekly=WEEKLY_DEATHS):
    """Figures from counts rounded to 5 and to 10. With no replicates, the exact ones too."""
    rng, tables = np.random.default_rng(seed), []
    for weekly_deaths in np.repeat(weekly, datasets):
        source = as_source([cohort_rows(*one) for one in drawn_cohorts(rng, weekly_deaths)])
        keys = {"methods": "none", "replicates": replicates, "placebo_splits": 0}
        params = Params(**keys, sensitivity=False, seed=int(rng.integers(2**32)))
        exact = None if replicates else _figures_of(source, params, figures)
        for step in (5, 10):
            table = _figures_of(source, params.model_copy(update={"round_counts": step}), figures)
            if exact is not None:
                table = table.merge(exact.rename(columns={"value": "exact"}).iloc[:, :3])
            tables.append(table.assign(step=step, weekly=weekly_deaths))
    table = pd.concat(tables, ignore_index=True)
    truth = table.figure.map(TRUTH)
    holds = ((table.low <= truth) & (truth <= table.high)).astype(float)
    return table.assign(
        holds=holds.where(table.low.notna()), over_exact=table.value / table.get("exact", np.nan)
    )


def _early_reading(counts, params):
    """The pooled reading and its replicates, or None if it is withheld."""
    design, doses, pair = Design(ENROLLMENT, N_WEEKS, params), ("0", "1"), ("1", "0")
    bands = [
        Stratum(str(i), design, doses, {k: v[i : i + 2] for k, v in counts.items()}, (pair,))
        for i in range(0, len(counts["deaths"]), 2)
    ]
    whole, spans, sums = replace(bands[0], bands=tuple(bands)), periods(design)[:2], []
    if ratio_is_blurred(whole, pair, spans.T).any():
        return None
    for band in bands:
        drawn = zip((band.deaths, band.at_risk), Bootstrap(band, band.deaths).draws(), strict=True)
        totals = span_totals(band, *(np.vstack([[own], more]) for own, more in drawn), spans)[pair]
        sums.append(baseline_sums(totals.of(slice(1)), totals.of(slice(1, 2))))
    return pooled(sums).readings[0]


def early_trials(seed, datasets, replicates):
    """The noisiest figure alone, where it is only just given. That takes many more data sets."""
    rng, rows = np.random.default_rng(seed), []
    for step, weekly in np.repeat([(5, 1), (5, 2), (10, 2), (10, 3), (10, 5)], datasets, axis=0):
        cohorts = [counts for *_, counts in drawn_cohorts(rng, weekly)]
        exact = {name: np.array([one[name] for one in cohorts]) for name in cohorts[0]}
        params = Params(round_counts=step, replicates=replicates, seed=int(rng.integers(2**32)))
        draws = _early_reading(_round_grids(exact, "at_risk", step, True), params)
        if draws is None or not draws[0] > 0:
            continue
        row = ratio_row(draws, "")
        (unrounded,) = _early_reading(exact, Params(replicates=0))
        holds = float(row["low"] <= 1 <= row["high"]) if "low" in row else np.nan
        rows.append(("early reading", step, weekly, draws[0] / unrounded, holds))
    return pd.DataFrame(rows, columns=["figure", "step", "weekly", "over_exact", "holds"])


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


def _summary(table, column, statistic):
    groups = table.groupby(["figure", "step", "weekly"])[column]
    cells = groups.agg(lambda one: f"{one.agg(statistic):.3f} ({one.count()})")
    return cells.where(groups.count() > 0, "").unstack().to_string()


if __name__ == "__main__":
    part, datasets = sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 0
    if part == "bias":
        print(_summary(sparse_trials(12, datasets or 70, 0), "over_exact", "median"))
    elif part == "coverage":
        print(_summary(sparse_trials(11, datasets or 50, 199), "holds", "mean"))
    elif part == "early":
        print(_summary(early_trials(1, datasets or 1500, 0), "over_exact", "median"))
        print(_summary(early_trials(2, datasets or 150, 199), "holds", "mean"))
    elif part == "fits":
        print(_summary(sparse_trials(13, datasets or 20, 199, fitted_figures), "holds", "mean"))
    elif part == "disclosure":
        print(disclosure(3013, datasets or 30).round(3).to_string())
    else:
        table = trials(seed=1912, datasets=datasets or 20)
        groups = table[table.given].groupby(["step", "method"])
        print(groups[["plain", "anchored"]].mean().round(3).assign(cases=groups.size()))
