"""The table `adjusted`: each figure within bands alone, within cells, and by a column's values."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.words import natural_order
from kcorlib.cohorts.strata import Stratum
from kcorlib.trust.rate_ratios import ALL_CAUSES

COLUMNS = [
    *("dose", "reference_dose", "within", "column", "value"),
    *("figure", "cause", "estimate", "low", "high", "note"),
]
MOST_VALUES = 30
"""A column's values get figures of their own if they are among so many with the most deaths."""

Row = dict[str, Any]
Groups = dict[str | None, dict[str, tuple[Stratum, Array]]]
"""By column and value, those people as a stratum, and which cells they are. None is the band."""


def gives_values(stratum: Stratum) -> bool:
    """Whether the table gives figures by value. A band leaves them to all ages, unless chosen."""
    return stratum.birth_year is None or bool(stratum.design.params.strata)


def groups(stratum: Stratum) -> Groups:
    """The parts of a stratum that may differ from one another."""
    cells, parts = stratum.cells, Groups()
    if not (gives_values(stratum) or stratum.design.params.replicates):
        return parts  # they would have no interval by which to differ
    parts[None] = {
        band.birth_years: (band, cells.band == i) for i, band in enumerate(stratum.bands)
    }
    deaths = pd.Series(cells.counts["deaths"].sum(axis=(1, 2)))
    for column, values in cells.values.items():
        largest = deaths.groupby(values).sum().nlargest(MOST_VALUES).index
        chosen = {value: values == value for value in sorted(largest, key=natural_order)}
        parts[column] = {v: (stratum.with_cells(cells.take(own)), own) for v, own in chosen.items()}
    return parts


def _row(figure: str, row: Row, estimate: str = "ratio", cause: str = ALL_CAUSES) -> Row:
    prefix = "" if estimate == "ratio" else f"{estimate}_"
    numbers = {"estimate": estimate, "low": f"{prefix}low", "high": f"{prefix}high"}
    values = {name: row.get(key, np.nan) for name, key in numbers.items()}
    return {"figure": figure, "cause": cause, **values, "note": row["note"]}


def rows(
    within: str, tables: Mapping[str, Sequence[Row]], column: str = "", value: str = ""
) -> list[Row]:
    """A pair's rows, from its rows of the other `tables`."""
    early, late, by_cause = tables["readings"]
    ratios = [row for row in tables["rate_ratios"] if row["period"] == "report"]
    figures = [_row("rate_ratio", row, cause=row["cause"]) for row in ratios]
    figures += [_row(row["reading"], row) for row in (early, late)]
    if len(ratios) > 1:
        figures += [_row("other_causes", by_cause), _row("odds_ratio", by_cause, "odds_ratio")]
    for row in tables.get("risks", ()):
        figures += [_row(name, row, name) for name in ("risk", "reference_risk", "difference")]
    return [{"within": within, "column": column, "value": value} | row for row in figures]
