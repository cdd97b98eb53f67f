"""What the counts show with no method: each pair's rate ratios, readings, finding and risks."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kcorlib.base.arrays import divide
from kcorlib.cohorts.draws import stream
from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.study import adjusted
from kcorlib.study.cell_sums import CellSums
from kcorlib.study.pair_sums import WITHOUT_CAUSES, WITHOUT_LOUD, PairSums, Sums, added
from kcorlib.study.within_stratum import AS_RUN
from kcorlib.trust import cautions, rate_ratios, readings, risks
from kcorlib.trust.baselines import BaselineSums
from kcorlib.trust.sensitivity import other_baselines
from kcorlib.trust.waves import NO_WAVES, Waves

_BIRTHS = "births"
_COLUMNS = {
    "rate_ratios": rate_ratios.COLUMNS,
    "readings": readings.READING_COLUMNS,
    "findings": readings.FINDING_COLUMNS,
    "cautions": cautions.COLUMNS,
    "risks": risks.COLUMNS,
    "adjusted": adjusted.COLUMNS,
}

Row = dict[str, Any]
Rows = dict[str, list[Row]]
"""A pair's rows, by table."""


class Observed(NamedTuple):
    rate_ratios: pd.DataFrame
    readings: pd.DataFrame
    findings: pd.DataFrame
    cautions: pd.DataFrame
    risks: pd.DataFrame
    adjusted: pd.DataFrame


class _Part(NamedTuple):
    """One of a stratum's bands, or its people with one value of a column."""

    stratum: Stratum
    sums: PairSums


_Parts = dict[str | None, dict[str, _Part]]
"""By column and value. The bands come under None, by their birth years."""


def _setting(stratum: Stratum, pair: Pair, sums: BaselineSums) -> cautions.Setting | None:
    """The pair's readings under the design of `stratum`, if they give a finding."""
    _, row = readings.baseline_readings(stratum, pair, sums)
    if row["finding"] in readings.NO_FINDING:
        return None
    ends = row["range_low"], row["range_high"]
    return cautions.Setting(stratum.design, sums.readings, row["finding"], *ends)


def _value_name(value: str) -> str:
    return f"‘{value}’" if value else "left empty"


def _mixed(pair: Pair, parts: _Parts) -> Row:
    """The finding `mixed`, from the bands or else from the first column that gives it."""
    for column, by_value in parts.items():
        findings = {}
        for value, (part, sums) in by_value.items():
            _, row = readings.baseline_readings(part, pair, sums.baselines[AS_RUN])
            findings[_value_name(value) if column else value] = row["finding"]
        if mixed := readings.mixed(findings, column or _BIRTHS):
            return mixed
    return {}


def _about_the_finding(
    stratum: Stratum, pair: Pair, total: PairSums, parts: _Parts, waves: Waves, finding: Row
) -> list[cautions.Caution]:
    design, sums = stratum.design, total.baselines
    raised = []
    if finding["finding"] != "mixed":
        ends = finding["range_low"], finding["range_high"]
        as_run = cautions.Setting(design, sums[AS_RUN].readings, finding["finding"], *ends)
        others = [
            _setting(stratum.under(other), pair, sums[line])
            for line, other in other_baselines(design).items()
        ]
        raised += cautions.settings(as_run, [other for other in others if other])
    raised += cautions.wave_in_baseline(
        design, waves, sums[AS_RUN], sums.get(WITHOUT_CAUSES), sums.get(WITHOUT_LOUD)
    )
    differences = []
    for column, by_value in parts.items():
        names = [f"{column} {_value_name(v)}" if column else f"{v} {_BIRTHS}" for v in by_value]
        own = [part.sums.baselines[AS_RUN] for part in by_value.values()]
        differences += cautions.bands_differ(stratum, dict(zip(names, own, strict=True)))
    raised += cautions.largest(differences)
    if stratum.bands:
        raised += cautions.unknown_births(stratum, pair, sums[AS_RUN].readings)
    return raised


def _figures(stratum: Stratum, pair: Pair, sums: PairSums) -> Rows:
    """The rate ratios up to the report week, the readings and the finding, from `sums` alone."""
    baselines, finding = readings.baseline_readings(stratum, pair, sums.baselines[AS_RUN])
    ratios = rate_ratios.report_rows(stratum, pair, sums.rates)
    by_cause = readings.cause_reading(stratum, pair, sums.causes)
    return {"rate_ratios": ratios, "readings": [*baselines, by_cause], "findings": [finding]}


def _judged(stratum: Stratum, pair: Pair, total: PairSums, parts: _Parts, waves: Waves) -> Rows:
    """All the rows of `total` but its risks. Its `parts` bear on the finding and the cautions."""
    rows = _figures(stratum, pair, total)
    ratios, (finding,) = rows["rate_ratios"], rows["findings"]
    overall = divide(*total.rates[rate_ratios.ALL_CAUSES])
    levels = divide(overall, total.baselines[AS_RUN].readings)
    ratios[1:1] = rate_ratios.baseline_rows(stratum, pair, levels, ratios[0], rows["readings"][:2])
    raised = cautions.censoring(stratum, pair) + cautions.later_doses(stratum, pair)
    if finding["finding"] not in readings.NO_FINDING:
        finding |= _mixed(pair, parts)
        raised += _about_the_finding(stratum, pair, total, parts, waves, finding)
    raised.sort(key=lambda caution: -caution.size)
    return rows | {"cautions": [{"caution": one.kind, "note": one.note} for one in raised]}


def _within_bands(stratum: Stratum, pair: Pair, sums: Mapping[Stratum, Sums], waves: Waves) -> Rows:
    total = added([sums[band].pairs[pair] for band in stratum.bands or (stratum,)])
    bands = {band.birth_years: _Part(band, sums[band].pairs[pair]) for band in stratum.bands}
    risk = risks.band_risks(stratum, pair, {part: own.risks for part, own in sums.items()})
    rows = _judged(stratum, pair, total, {None: bands}, waves)
    return rows | {"risks": [risks.risk_row(stratum, pair, risk)]}


def _within_cells(
    stratum: Stratum, pair: Pair, groups: adjusted.Groups, bands_alone: Stratum, waves: Waves
) -> Rows:
    def rng(*names: str | None) -> np.random.Generator:
        # All ages and the standardized stratum are the same cells, and so get the same intervals.
        who = "" if stratum.bands else stratum.name, stratum.sex
        return stream(stratum.design.params.seed, "cells", stratum.enrollment, *who, *pair, *names)

    def with_risks(rows: Rows, people: Stratum) -> Rows:
        risk = risks.cell_risks(people, pair, rng("risks"))
        return rows | {"risks": [risks.risk_row(people, pair, risk)]}

    terms = CellSums(stratum, pair, waves)
    parts = {
        column: {
            value: _Part(part, terms.pooled(rng(column, value), chosen))
            for value, (part, chosen) in by_value.items()
        }
        for column, by_value in groups.items()
    }
    rows = with_risks(_judged(stratum, pair, terms.pooled(rng()), parts, waves), stratum)

    in_bands = CellSums(bands_alone, pair, NO_WAVES).pooled(rng())
    unadjusted = with_risks(_figures(bands_alone, pair, in_bands), bands_alone)
    table = adjusted.rows("bands", unadjusted) + adjusted.rows("cells", rows)
    for column in stratum.cells.values if adjusted.gives_values(stratum) else ():
        for value, (part, sums) in parts[column].items():
            table += adjusted.rows("cells", _figures(part, pair, sums), column, value)
    return rows | {"adjusted": table}


def observe(stratum: Stratum, sums: Mapping[Stratum, Sums], waves: Waves = NO_WAVES) -> Observed:
    """The stratum's tables.

    `sums` holds its own, unless it is standardized, and its bands'. `adjust_for` needs none.
    """
    if stratum.design.params.adjust_for:
        groups = adjusted.groups(stratum)
        bands_alone = stratum.with_cells(stratum.cells.bands_alone())
        by_pair = [_within_cells(stratum, p, groups, bands_alone, waves) for p in stratum.pairs]
    else:
        by_pair = [_within_bands(stratum, pair, sums, waves) for pair in stratum.pairs]
    tables = []
    for name, columns in _COLUMNS.items():
        rows = [
            {"dose": dose, "reference_dose": reference} | row
            for (dose, reference), own in zip(stratum.pairs, by_pair, strict=True)
            for row in own.get(name, [])
        ]
        tables.append(pd.DataFrame(rows, columns=columns))
    return Observed(*tables)
