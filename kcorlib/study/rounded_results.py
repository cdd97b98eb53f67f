"""What rounded counts cannot support is taken out of a stratum's tables, with the reason.

KCOR's own ratios stay, as their methods define them, and lose only their intervals.
"""

from dataclasses import fields, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.rounding import as_rounded
from kcorlib.classical.cohorts import periods
from kcorlib.cohorts.strata import Stratum
from kcorlib.trust.causes import other_deaths
from kcorlib.trust.controls import OTHER_CAUSES
from kcorlib.trust.rounding_noise import (
    TOO_BLURRED,
    Outcome,
    all_deaths,
    cohort_is_blurred,
    odds_are_blurred,
)

if TYPE_CHECKING:
    from kcorlib.study.across_strata import Results

_PAIR = ["dose", "reference_dose"]


def _without(table: pd.DataFrame, rows: Array, figures: str, why: str) -> pd.DataFrame:
    """Empty, in these `rows`, the columns that match the pattern `figures`, and note `why`."""
    columns = table.filter(regex=figures).columns
    rows = np.asarray(rows, bool) & table[columns].notna().any(axis=1).to_numpy()
    if not rows.any():
        return table
    table, note = table.copy(), table.note.fillna("")
    table.loc[rows, columns] = np.nan
    return table.assign(note=note.mask(rows, (note + "; " + why).str.removeprefix("; ")))


def _blurred_weeks(stratum: Stratum, dose: str, outcome: Outcome = all_deaths) -> Array:
    """For each week, whether rounding swamps the cohort's cumulative curve."""
    t = stratum.design.t
    accumulated = (t[:, None] >= stratum.design.skip) & (t[:, None] <= t)
    return cohort_is_blurred(stratum, dose, accumulated, outcome)


def _kcor_intervals(table: pd.DataFrame, stratum: Stratum, others: list[Stratum]) -> pd.DataFrame:
    """For `kcor`, `sensitivity` and `controls`. `others` are the stratum's neighbours."""
    design, by_label = stratum.design, {other.label: other for other in others}
    rows = table.assign(
        t=table.get("t", design.report),
        control=table.get("control", ""),
        reference_stratum=table.get("reference_stratum", ""),
    )
    plain, anchored = np.zeros((2, len(table)), bool)
    comparisons = rows.groupby(["control", "reference_stratum", *_PAIR]).indices
    for (control, label, dose, reference), at in comparisons.items():
        outcome = other_deaths if control == OTHER_CAUSES else all_deaths
        blurred = _blurred_weeks(stratum, dose, outcome)
        blurred |= _blurred_weeks(by_label.get(label, stratum), reference, outcome)
        plain[at] = blurred[rows.t.to_numpy()[at]]
        anchored[at] = blurred[min(design.anchor, design.n_weeks - 1)] & ~plain[at]
    table = _without(table, plain, "_(low|high)$", f"no interval: {TOO_BLURRED}")
    why = f"no anchored interval: {TOO_BLURRED} in the anchor weeks"
    return _without(table, anchored, "^anchored_(low|high)$", why)


def _classical(table: pd.DataFrame, stratum: Stratum) -> pd.DataFrame:
    spans = periods(stratum.design)
    blurred = [
        any(cohort_is_blurred(stratum, dose, spans[period]) for dose in pair)
        for *pair, period in table[[*_PAIR, "period"]].to_numpy()
    ]
    return _without(table, np.array(blurred), "^(hazard_ratio|coef$|se$|logrank)", TOO_BLURRED)


def _cause_readings(table: pd.DataFrame, stratum: Stratum) -> pd.DataFrame:
    blurred = [
        reading == "other_causes" and odds_are_blurred(stratum, (dose, reference))
        for dose, reference, reading in table[[*_PAIR, "reading"]].to_numpy()
    ]
    return _without(table, np.array(blurred), "ratio|^low$|^high$", TOO_BLURRED)


def allowing_for_rounding(stratum: Stratum, others: list[Stratum], results: "Results") -> "Results":
    """The `results` of a `stratum` whose counts may be rounded. `others` are its neighbours."""
    if not stratum.design.params.round_counts:
        return results
    tables = {field.name: getattr(results, field.name) for field in fields(results)}
    for name in ("kcor", "sensitivity", "controls"):
        tables[name] = _kcor_intervals(tables[name], stratum, others)
    tables["classical"] = _classical(results.classical, stratum)
    if stratum.causes:
        tables["readings"] = _cause_readings(results.readings, stratum)
    for name, table in tables.items():
        if isinstance(table, pd.DataFrame) and "note" in table:
            tables[name] = table.assign(note=table.note.map(as_rounded, na_action="ignore"))
    return replace(results, **tables)
