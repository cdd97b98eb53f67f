"""What the counts show with no method: each pair's readings, its finding, and its risks."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.trust import baselines, readings, risks
from kcorlib.trust.bootstrap import Bootstrap
from kcorlib.trust.causes import cause_sums


class Sums(NamedTuple):
    """A stratum's sums for the estimate and each replicate. They are small enough to keep."""

    baselines: dict[Pair, baselines.BaselineSums]
    causes: dict[Pair, Array]
    risks: Array


class Observed(NamedTuple):
    readings: pd.DataFrame
    findings: pd.DataFrame
    risks: pd.DataFrame


def sum_up(bootstrap: Bootstrap) -> Sums:
    stratum, (drawn_deaths, drawn_at_risk) = bootstrap.stratum, bootstrap.draws()
    deaths = np.concatenate([stratum.deaths[None], drawn_deaths])
    at_risk = np.concatenate([stratum.at_risk[None], drawn_at_risk])
    risk = risks.risk_by_report_week(deaths, at_risk, stratum.design)
    if stratum.bands:  # its readings are pooled from those of its bands
        return Sums({}, {}, risk)
    causes = cause_sums(stratum, drawn_deaths) if stratum.causes else {}
    return Sums(baselines.baseline_sums(stratum, deaths, at_risk), causes, risk)


def observe(stratum: Stratum, sums: Mapping[Stratum, Sums]) -> Observed:
    """The stratum's tables. `sums` holds its own, unless it is standardized, and its bands'."""
    parts = [sums[part] for part in stratum.bands or (stratum,)]
    risk_of = {part: own.risks for part, own in sums.items()}
    reading_rows, finding_rows, risk_rows = [], [], []
    for pair in stratum.pairs:
        keys = {"dose": pair[0], "reference_dose": pair[1]}
        pooled = baselines.pooled([part.baselines[pair] for part in parts])
        rows, finding = readings.baseline_readings(stratum, pair, pooled)
        causes = np.sum([part.causes[pair] for part in parts], axis=0) if stratum.causes else None
        reading_rows += [keys | row for row in (*rows, readings.cause_reading(causes))]
        finding_rows.append(keys | finding)
        risk_rows.append(keys | risks.risk_row(stratum, pair, risk_of))
    return Observed(
        pd.DataFrame(reading_rows, columns=readings.READING_COLUMNS),
        pd.DataFrame(finding_rows, columns=readings.FINDING_COLUMNS),
        pd.DataFrame(risk_rows, columns=risks.COLUMNS),
    )
