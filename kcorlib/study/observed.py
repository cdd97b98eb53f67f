"""What the counts show with no method: each pair's rate ratios, readings, finding and risks."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.trust import cautions, rate_ratios, readings, risks
from kcorlib.trust.baselines import BaselineSums, baseline_sums, periods, pooled, span_totals
from kcorlib.trust.bootstrap import Bootstrap
from kcorlib.trust.causes import ByCause, cause_label, cause_sums, draw_causes
from kcorlib.trust.sensitivity import other_baselines
from kcorlib.trust.waves import NO_WAVES, Waves

_AS_RUN = "as run"
_WITHOUT_LOUD = "without loud weeks"
_WITHOUT_CAUSES = "without the causes that come in waves"


class PairSums(NamedTuple):
    """One pair's sums in one band, for the estimate and each replicate."""

    baselines: dict[str, BaselineSums]
    """As run, with the waves taken out, and under each line of `other_baselines`."""
    rates: dict[str, Array]
    causes: Array | None


class Sums(NamedTuple):
    """What is kept of a stratum's replicates, which are themselves too large to keep."""

    pairs: dict[Pair, PairSums]
    risks: Array


class Observed(NamedTuple):
    rate_ratios: pd.DataFrame
    readings: pd.DataFrame
    findings: pd.DataFrame
    cautions: pd.DataFrame
    risks: pd.DataFrame


def _baseline_sums(
    band: Stratum, deaths: Array, at_risk: Array, by_cause: ByCause | None, waves: Waves
) -> dict[Pair, dict[str, BaselineSums]]:
    design = band.design
    weeks = {_AS_RUN: periods(design)}
    weeks |= {line: periods(other) for line, other in other_baselines(design).items()}
    if waves.weeks:
        report, *baselines = weeks[_AS_RUN]
        weeks[_WITHOUT_LOUD] = np.array([report, *(baselines & ~waves.loud(design))])
    totals = span_totals(band, deaths, at_risk, np.concatenate(list(weeks.values())))

    sums: dict[Pair, dict[str, BaselineSums]] = {pair: {} for pair in band.pairs}
    for pair, total in totals.items():
        for i, name in enumerate(weeks):
            own = total.of(slice(3 * i, 3 * i + 3))
            sums[pair][name] = baseline_sums(own.of(slice(1)), own.of(slice(1, 3)))
    if by_cause and waves.causes:
        steady = [died for cause, died in by_cause.causes.items() if cause not in waves.causes]
        calm = span_totals(band, sum(steady, by_cause.other), at_risk, weeks[_AS_RUN][1:])
        for pair, total in totals.items():
            sums[pair][_WITHOUT_CAUSES] = baseline_sums(total.of(slice(1)), calm[pair])
    return sums


def sum_up(bootstrap: Bootstrap, waves: Waves = NO_WAVES) -> Sums:
    stratum, (drawn_deaths, drawn_at_risk) = bootstrap.stratum, bootstrap.draws()
    deaths = np.concatenate([stratum.deaths[None], drawn_deaths])
    at_risk = np.concatenate([stratum.at_risk[None], drawn_at_risk])
    risk = risks.risk_by_report_week(deaths, at_risk, stratum.design)
    if stratum.bands:  # its other figures are pooled from those of its bands
        return Sums({}, risk)

    outcomes = {rate_ratios.ALL_CAUSES: deaths}
    by_cause = draw_causes(stratum, drawn_deaths) if stratum.causes else None
    if by_cause:
        outcomes |= {cause_label(cause): died for cause, died in by_cause.causes.items()}
        outcomes[rate_ratios.OTHER] = by_cause.other
    baselines = _baseline_sums(stratum, deaths, at_risk, by_cause, waves)
    pairs = {
        pair: PairSums(
            baselines[pair],
            rate_ratios.rate_sums(stratum, outcomes, at_risk, pair),
            cause_sums(stratum, by_cause, pair) if by_cause else None,
        )
        for pair in stratum.pairs
    }
    return Sums(pairs, risk)


def _setting(stratum: Stratum, pair: Pair, sums: BaselineSums) -> cautions.Setting | None:
    """The pair's readings under the design of `stratum`, if they give a finding."""
    _, row = readings.baseline_readings(stratum, pair, sums)
    if row["finding"] in readings.NO_FINDING:
        return None
    ends = row["range_low"], row["range_high"]
    return cautions.Setting(stratum.design, sums.readings, row["finding"], *ends)


def _cautions(
    stratum: Stratum, pair: Pair, bands: Mapping[Stratum, PairSums], waves: Waves, finding: str
) -> list[cautions.Caution]:
    """The pair's cautions, the largest first. Most are about a finding, and need one."""
    names = next(iter(bands.values())).baselines
    sums = {name: pooled([band.baselines[name] for band in bands.values()]) for name in names}
    raised = cautions.censoring(stratum, pair) + cautions.later_doses(stratum, pair)
    if as_run := _setting(stratum, pair, sums[_AS_RUN]):
        others = [
            _setting(stratum.under(design), pair, sums[line])
            for line, design in other_baselines(stratum.design).items()
        ]
        if finding != "mixed":
            raised += cautions.settings(as_run, [other for other in others if other])
        raised += cautions.wave_in_baseline(
            stratum.design, waves, sums[_AS_RUN], sums.get(_WITHOUT_CAUSES), sums.get(_WITHOUT_LOUD)
        )
    if as_run and stratum.bands:
        by_birth = {f"{b.birth_years} births": own.baselines[_AS_RUN] for b, own in bands.items()}
        raised += cautions.bands_differ(stratum, by_birth)
        raised += cautions.unknown_births(stratum, pair, as_run.readings)
    return sorted(raised, key=lambda caution: -caution.size)


def _pair_rows(
    stratum: Stratum, pair: Pair, sums: Mapping[Stratum, Sums], waves: Waves
) -> dict[str, Sequence[dict[str, Any]]]:
    """A pair's rows of each table of `Observed`."""
    bands = {band: sums[band].pairs[pair] for band in stratum.bands or (stratum,)}
    baselines = {band: own.baselines[_AS_RUN] for band, own in bands.items()}
    as_run = pooled(list(baselines.values()))
    reading_rows, finding = readings.baseline_readings(stratum, pair, as_run)
    if stratum.bands:
        finding |= readings.mixed(pair, finding, baselines)
    rates = [band.rates for band in bands.values()]
    causes = [band.causes for band in bands.values() if band.causes is not None]
    return {
        "rate_ratios": rate_ratios.rate_ratio_rows(
            stratum, pair, rates, as_run.readings, reading_rows
        ),
        "readings": [*reading_rows, readings.cause_reading(np.sum(causes, 0) if causes else None)],
        "findings": [finding],
        "cautions": [
            {"caution": caution.kind, "note": caution.note}
            for caution in _cautions(stratum, pair, bands, waves, finding["finding"])
        ],
        "risks": [risks.risk_row(stratum, pair, {part: own.risks for part, own in sums.items()})],
    }


def observe(stratum: Stratum, sums: Mapping[Stratum, Sums], waves: Waves = NO_WAVES) -> Observed:
    """The stratum's tables. `sums` holds its own, unless it is standardized, and its bands'."""
    columns = {
        "rate_ratios": rate_ratios.COLUMNS,
        "readings": readings.READING_COLUMNS,
        "findings": readings.FINDING_COLUMNS,
        "cautions": cautions.COLUMNS,
        "risks": risks.COLUMNS,
    }
    rows: dict[str, list[dict[str, Any]]] = {table: [] for table in columns}
    for pair in stratum.pairs:
        keys = {"dose": pair[0], "reference_dose": pair[1]}
        for table, own in _pair_rows(stratum, pair, sums, waves).items():
            rows[table] += [keys | row for row in own]
    return Observed(*(pd.DataFrame(rows[table], columns=columns[table]) for table in columns))
