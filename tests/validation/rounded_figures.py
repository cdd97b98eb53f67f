"""Simulated bands with sparse cells, and each figure that a report gives of them.

A `Figure` is a stratum, a name, the value, the ends of its interval, and the truth.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kcorlib.classical.cohorts import classical_table, cohort_curves
from kcorlib.cohorts.design import Design
from kcorlib.cohorts.simulated.counts import ENROLLMENT, N_WEEKS, weekly_risk
from kcorlib.cohorts.strata import Stratum
from kcorlib.methods import METHODS, ratios
from kcorlib.study.across_strata import analyse
from kcorlib.study.fit_table import fit_rows
from kcorlib.study.observed import observe
from kcorlib.study.pair_sums import sum_up
from kcorlib.study.predictions import changes_to_test
from kcorlib.study.within_stratum import estimate_methods
from kcorlib.trust.baselines import baseline_sums, periods, pooled, span_totals
from kcorlib.trust.blurred_fits import curve_is_blurred
from kcorlib.trust.bootstrap import Bootstrap
from kcorlib.trust.causes import marked_deaths, other_deaths
from kcorlib.trust.comparison import compare_pairs
from kcorlib.trust.intervals import ratio_row
from kcorlib.trust.population import population_row, usual_rate
from kcorlib.trust.risks import band_risks, risk_by_report_week, risk_row
from kcorlib.trust.rounding_noise import all_deaths, ratio_is_blurred
from kcorlib.trust.standardize import Standardizer
from kcorlib.trust.weekly import weekly_ratio
from tests.helpers import survivors

PAIR, BANDS = ("1", "0"), 6
RISK, RATIO, MARKED = 4e-4, 0.7, 0.4
"""The reference's weekly risk, the dose's ratio, and the share of the reference's deaths that are
marked. The dose's ratio for those is half of `RATIO`."""
ALL_CAUSES_RATIO = RATIO * (1 - MARKED / 2)
STEADY = np.outer([RISK, RISK * ALL_CAUSES_RATIO], np.ones(N_WEEKS))
"""Each dose's weekly risk."""
FRAIL = np.array([weekly_risk(STEADY[0], 4), weekly_risk(STEADY[1], 2)])
"""The same with gamma frailty, which leaves the methods something to fit."""
DEATHS_PER_1000 = 1000 * (1 - (1 - STEADY[:, 0]) ** 53)


class Figure(NamedTuple):
    stratum: str
    figure: str
    value: float
    low: float
    high: float
    truth: float


def _figure(stratum, name, row, column, truth):
    """From a table's row, in which the ends of a `ratio` or `observed` have no prefix."""
    prefix = "" if column in ("ratio", "observed") else f"{column}_"
    values = (row.get(key, np.nan) for key in (column, f"{prefix}low", f"{prefix}high"))
    return Figure(stratum.label, name, *values, truth)


def drawn_counts(rng, weekly_deaths, risks=STEADY, n_causes=None):
    """Counts shaped (bands × doses, weeks), with a reference that is up to 20 times as large."""
    n_causes, larger, cohorts = n_causes or rng.integers(1, 6), 20 ** rng.random(), []
    doses = (larger, risks[0], MARKED), (1, risks[1], MARKED * RATIO / 2 / ALL_CAUSES_RATIO)
    for size, risk, marked in doses * BANDS:
        enrolled = int(size * rng.uniform(0.9, 1.1) * weekly_deaths / STEADY[1, 0])
        chances = risk * np.cumprod(1 - risk) / (1 - risk)
        deaths = rng.multinomial(enrolled, [*chances, 1 - chances.sum()])[:-1]
        *by_cause, _ = rng.multinomial(deaths, [*[marked / n_causes] * n_causes, 1 - marked]).T
        counts = {"at_risk": survivors(enrolled, deaths), "deaths": deaths}
        cohorts.append(counts | {f"c{i}_deaths": died for i, died in enumerate(by_cause)})
    return {name: np.array([one[name] for one in cohorts]) for name in cohorts[0]}


def strata_of(counts, params):
    """The standardized stratum, all ages, and then the bands."""
    design, bands = Design(ENROLLMENT, N_WEEKS, params), []
    for i in range(len(counts["deaths"]) // 2):
        own, year = {name: rows[2 * i : 2 * i + 2] for name, rows in counts.items()}, 1930 + 10 * i
        bands.append(Stratum(str(year), design, ("0", "1"), own, (PAIR,), year))
    total = {name: sum(band.counts[name] for band in bands) for name in counts}
    standardized = Stratum("standardized", design, ("0", "1"), total, (PAIR,), bands=tuple(bands))
    everybody = replace(standardized, name="all", design=replace(design, pooled=True))
    return [standardized, everybody, *bands]


def _risks(stratum, row):
    yield _figure(stratum, "risk", row, "risk", DEATHS_PER_1000[1])
    yield _figure(stratum, "risk", row, "reference_risk", DEATHS_PER_1000[0])
    yield _figure(stratum, "risk difference", row, "difference", np.diff(DEATHS_PER_1000).item())


def observed_figures(strata):
    """Those that need no method. All ages would repeat the standardized ratios."""
    standardized, everybody, *bands = strata
    sums = {s: sum_up(Bootstrap(s, s.deaths)) for s in (everybody, *bands)}
    crude = band_risks(everybody, PAIR, {everybody: sums[everybody].risks})
    yield from _risks(everybody, risk_row(everybody, PAIR, crude))
    # Without replicates, the tables are most of the work, and pooled figures need most data sets.
    for stratum in [standardized, *bands[: BANDS if standardized.design.params.replicates else 1]]:
        tables = observe(stratum, sums)
        early, late, causes = tables.readings.to_dict("records")
        rates = {(r["period"], r["cause"]): r for r in tables.rate_ratios.to_dict("records")}
        rows = [
            ("early reading", early, 1),
            ("late reading", late, 1),
            ("rate ratio", rates["report", "all"], ALL_CAUSES_RATIO),
            ("early rate ratio", rates["anchor_weeks", "all"], ALL_CAUSES_RATIO),
            ("late rate ratio", rates["quiet_weeks", "all"], ALL_CAUSES_RATIO),
            ("rate ratio of a cause", rates["report", "c0"], RATIO / 2),
            ("rate ratio of other causes", rates["report", "other"], RATIO),
            ("reading of other causes", causes, 1 - MARKED / 2),
        ]
        yield from (_figure(stratum, name, row, "ratio", truth) for name, row, truth in rows)
        yield _figure(stratum, "odds ratio", causes, "odds_ratio", 0.5)
        yield from _risks(stratum, *tables.risks.to_dict("records"))


def noisiest_figures(strata):
    """The pooled early reading and risk difference alone, which is far quicker."""
    standardized, _, *bands = strata
    design, sums, risks = standardized.design, [], {}
    spans = periods(design)[:2]
    given = not ratio_is_blurred(standardized, PAIR, spans.T).any()
    for band in bands:
        drawn = zip((band.deaths, band.at_risk), Bootstrap(band, band.deaths).draws(), strict=True)
        counts = [np.vstack([[own], more]) for own, more in drawn]
        risks[band] = risk_by_report_week(*counts, design)
        if given:
            totals = span_totals(band, *counts, spans)[PAIR]
            sums.append(baseline_sums(totals.of(slice(1)), totals.of(slice(1, 2))))
    early = ratio_row(pooled(sums).readings[0], "") if given else {}
    yield _figure(standardized, "early reading", early, "ratio", 1)
    row = risk_row(standardized, PAIR, band_risks(standardized, PAIR, risks))
    yield from _risks(standardized, row)


def formula_figures(strata):
    """Those whose intervals need no replicates, for all ages and for two bands."""
    for stratum in strata[1:4]:
        for row in classical_table(stratum).to_dict("records"):
            yield _figure(stratum, "Cox", row, "hazard_ratio", ALL_CAUSES_RATIO)
        for dose, curve in cohort_curves(stratum).items():
            survival = np.cumprod(1 - STEADY[int(dose)])
            for t, *values in curve[["survival", "low", "high"]].iloc[1::13].itertuples():
                name = "Kaplan-Meier" if t > 1 else "Kaplan-Meier, week 1"
                yield Figure(stratum.label, name, *values, survival[t])
        for name, outcome, truth in (
            ("weekly ratio", all_deaths, ALL_CAUSES_RATIO),
            ("weekly ratio, marked", marked_deaths, RATIO / 2),
            ("weekly ratio, other", other_deaths, RATIO),
        ):
            for values in weekly_ratio(stratum, PAIR, outcome, N_WEEKS).T[::13]:
                yield Figure(stratum.label, name, *values, truth)
        row = population_row(stratum, usual_rate(stratum), changes_to_test(stratum))
        yield from (_figure(stratum, name, row, name, 1) for name in ("observed", "if_effect"))


def table_figures(strata):
    """With no normalization, KCOR's weeks, other settings, controls, halves and a check."""
    for stratum, results in analyse(strata, strata, cross_check=classical_table):
        for name, table in (
            ("weekly KCOR", results.kcor[6::13]),
            ("other settings", results.sensitivity),
        ):
            for row in table.to_dict("records"):
                yield _figure(stratum, f"{name}, plain", row, "kcor", ALL_CAUSES_RATIO)
                yield _figure(stratum, f"{name}, anchored", row, "anchored", 1)
        for name, table in (("controls", results.controls), ("random halves", results.placebo)):
            for row in table.to_dict("records"):
                yield _figure(stratum, name, row, "anchored", 1)
        for row in results.checks.query("check == 'anchor'").itertuples():
            for ends in re.findall(r"\(([\d.]+) to ([\d.]+)\)", row.note):
                yield Figure(stratum.label, "check of first weeks", row.value, *map(float, ends), 1)


def _noise_free(method, bands, risks, design):
    """The fit to these bands together, with a million times their people, and no chance."""
    people = [1e6 * band.at_risk[:, :1] for band in bands]
    risks = np.array([risks[band.birth_year] for band in bands])
    at_risk = np.array(people) * np.cumprod(1 - risks, axis=-1) / (1 - risks)
    exact = design.with_params(round_counts=None)
    return METHODS[method].normalize((at_risk * risks).sum(axis=0), at_risk.sum(axis=0), exact)


def _kcor(stratum, method, comparison, curves):
    design, row = stratum.design, comparison.headline()
    blurred = np.logical_or(*(curve_is_blurred(stratum, dose, METHODS[method]) for dose in PAIR))
    plain = ratios.kcor(curves[1], curves[0])
    anchored = ratios.anchored(plain, design.anchor)
    if not blurred[0, design.report]:
        yield _figure(stratum, f"{method}, plain", row, "kcor", plain[design.report])
    if not blurred[1, design.report]:
        yield _figure(stratum, f"{method}, anchored", row, "anchored", anchored[design.report])


def method_figures(strata, risks):
    """Each method's parameters and ratios, against those that it would give with no noise.

    `risks` holds each band's weekly risks, by birth year.
    """
    standardized, *fitted = strata
    methods, weights = standardized.design.params.methods, standardized.weights
    totals, own_curves = {name: Standardizer() for name in methods}, dict.fromkeys(methods, 0)
    for stratum in fitted:
        for name, estimate in estimate_methods(Bootstrap(stratum, stratum.deaths)).items():
            own = _noise_free(name, stratum.bands or [stratum], risks, stratum.design)
            for i, row in enumerate(fit_rows(stratum, name, estimate.result, estimate.parameters)):
                for key in METHODS[name].parameters:
                    yield _figure(stratum, f"{name}, {key}", row, key, own.fit[key][i])
            comparison = compare_pairs(stratum, estimate, stratum.design)[PAIR]
            yield from _kcor(stratum, name, comparison, own.curve)
            if stratum in weights:
                totals[name].add(stratum.name, weights[stratum], comparison)
                own_curves[name] += weights[stratum] * own.curve * (not comparison.failure)
    for name, total in totals.items():
        yield from _kcor(standardized, name, total.result(), own_curves[name])
