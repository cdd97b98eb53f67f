"""What rounded counts cannot support is taken out of a stratum's tables, with the reason.

KCOR's own ratios stay, as their methods define them, and lose only their intervals. Their notes
tell the pages not to quote them.
"""

from dataclasses import fields, replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.rounding import as_rounded
from kcorlib.cohorts.strata import Stratum
from kcorlib.methods import METHODS
from kcorlib.trust.blurred_fits import curve_is_blurred
from kcorlib.trust.causes import other_deaths
from kcorlib.trust.checks import not_run
from kcorlib.trust.controls import OTHER_CAUSES
from kcorlib.trust.rounding_noise import TOO_BLURRED, all_deaths
from kcorlib.trust.sensitivity import other_baselines

if TYPE_CHECKING:
    from kcorlib.study.across_strata import Results

_PAIR = ["dose", "reference_dose"]
_NO_INTERVALS = f"no interval: {TOO_BLURRED}"
_NO_ANCHORED = f"no anchored interval: {TOO_BLURRED} in the anchor weeks"
_FAILED_REPLICATES = r"(^|; )no interval: \d+ of \d+ replicates failed"
LOST = "lost in rounding"
"""What a page has in the place of a figure that rounding swamps."""


def is_swamped(note: object, ratio: str) -> bool:
    """Whether a row's `note` says that rounding swamps its `ratio`, `kcor` or `anchored`."""
    return _NO_INTERVALS in str(note) or (ratio == "anchored" and _NO_ANCHORED in str(note))


def quotable(table: pd.DataFrame) -> pd.DataFrame:
    """A table of KCOR's ratios for a page: without those that rounding swamps."""
    for ratio in ("kcor", "anchored"):
        swamped = np.array([is_swamped(note, ratio) for note in table.note], bool)
        table = table.assign(**{ratio: table[ratio].mask(swamped)})
    return table


def _without(table: pd.DataFrame, rows: Array, figures: str, why: str) -> pd.DataFrame:
    """Empty, in these `rows`, the columns that match the pattern `figures`, and note `why`."""
    if not rows.any():
        return table
    table, note = table.copy(), table.note.fillna("")
    table.loc[rows, table.filter(regex=figures).columns] = np.nan
    return table.assign(note=note.mask(rows, (note + "; " + why).str.lstrip("; ")))


def _kcor_intervals(table: pd.DataFrame, stratum: Stratum, others: list[Stratum]) -> pd.DataFrame:
    """For `kcor`, `sensitivity` and `controls`. `others` are the stratum's neighbours."""
    design, by_label = stratum.design, {other.label: other for other in others}
    # Another anchor, or other skipped weeks, give the ratios other deaths to rest on.
    by_setting = {line: stratum.under(other) for line, other in other_baselines(design).items()}
    keys = ["method", "setting", "control", "reference_stratum", *_PAIR]
    rows = table.reindex(columns=keys, fill_value="").assign(t=table.get("t", design.report))
    curve = cache(curve_is_blurred)
    plain, anchored = np.zeros((2, len(table)), bool)
    for (name, setting, control, label, dose, reference), at in rows.groupby(keys).indices.items():
        own = by_setting.get(setting, stratum)
        other = by_label.get(label, own)
        outcome = other_deaths if control == OTHER_CAUSES else all_deaths
        method = METHODS[name]
        sides = curve(own, dose, method, outcome), curve(other, reference, method, outcome)
        plain[at], anchored[at] = np.any(sides, axis=0)[:, rows.t.to_numpy()[at]]
    anchored &= ~plain & table.anchored.notna().to_numpy()
    plain &= table.kcor.notna().to_numpy()
    # Rounding is why replicates failed, so that need not be said as well.
    explained = plain | (anchored & table.kcor_low.notna().to_numpy())
    if explained.any():
        shorter = table.note.str.replace(_FAILED_REPLICATES, "", regex=True)
        table = table.assign(note=table.note.mask(explained, shorter))
    table = _without(table, plain, "_(low|high)$", _NO_INTERVALS)
    return _without(table, anchored, "^anchored_(low|high)$", _NO_ANCHORED)


def _checks(table: pd.DataFrame, kcor: pd.DataFrame, report: int) -> pd.DataFrame:
    """Without the checks that would quote, or test, an anchored ratio that is swamped."""
    at_report = kcor.loc[kcor.t == report, ["method", *_PAIR, "note"]]
    notes = table[["method", *_PAIR]].merge(at_report, "left").note
    rows = np.array([is_swamped(note, "anchored") for note in notes], bool)
    rows &= table.check.isin(["anchor", "negative_control", "sensitivity"]).to_numpy()
    blank = not_run(TOO_BLURRED)._asdict()
    return table.assign(**{name: table[name].mask(rows, blank[name]) for name in blank})


def allowing_for_rounding(stratum: Stratum, others: list[Stratum], results: "Results") -> "Results":
    """The `results` of a `stratum` whose counts may be rounded. `others` are its neighbours."""
    if not stratum.design.params.round_counts:
        return results
    tables = {field.name: getattr(results, field.name) for field in fields(results)}
    for name in ("kcor", "sensitivity", "controls"):
        tables[name] = _kcor_intervals(tables[name], stratum, others)
    tables["checks"] = _checks(results.checks, tables["kcor"], stratum.design.report)
    for name, table in tables.items():
        if isinstance(table, pd.DataFrame) and "note" in table:
            tables[name] = table.assign(note=table.note.map(as_rounded, na_action="ignore"))
    return replace(results, **tables)
