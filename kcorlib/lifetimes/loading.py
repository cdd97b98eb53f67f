"""From a table with a row per person to checked rows. Both reports load through here."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError
from kcorlib.base.words import listing
from kcorlib.lifetimes import rsurvival
from kcorlib.lifetimes.params import PeopleParams
from kcorlib.lifetimes.refusals import refuse_rows, refuse_totals
from kcorlib.readers.formats import Data
from kcorlib.readers.people import read_people


@dataclass(frozen=True)
class Missing:
    """Of `rows` rows, `dropped` lacked a value; `by_column` counts the gaps in each column."""

    rows: int
    dropped: int
    by_column: dict[str, int]


@dataclass(frozen=True, eq=False)
class People:
    """The rows of a table that have every value, and the outcomes of those that do not."""

    table: pd.DataFrame
    time: Array
    entry: Array | None
    missing: Missing
    dropped_outcomes: pd.Series
    warnings: list[str]


def source_name(data: Data) -> str:
    return "the table" if isinstance(data, pd.DataFrame) else Path(data).name


def finite_numbers(column: pd.Series, source: str) -> Array:
    values = pd.to_numeric(column, errors="coerce").to_numpy(float)
    problem = "this is not a finite number. Give a number such as 30, not a date or text."
    refuse_rows(~np.isfinite(values) | (column.dtype.kind in "mM"), column, source, problem)
    return values


def load_people(
    data: Data, params: PeopleParams, source: str, outcome: str, others: list, typed: bool = False
) -> People:
    """Read the times, the `outcome` and `others`. A `typed` DataFrame keeps its index and types."""
    columns = list(dict.fromkeys(filter(None, [params.time, outcome, params.entry, *others])))
    if not (typed and isinstance(data, pd.DataFrame) and len(data) and set(columns) <= set(data)):
        data = read_people(data, columns, params)
    warnings, whole = list(data.attrs.get("warnings", ())), pd.DataFrame(data[columns])
    refuse_totals(whole[[params.time, outcome]], source)
    gaps = whole.isna()
    lacking, by_column = gaps.any(axis=1), {name: int(n) for name, n in gaps.sum().items() if n}
    if lacking.all():
        worst = max(by_column, key=by_column.__getitem__)
        raise InputError(
            f"{source}: every row lacks a value in some column; '{worst}' is empty in "
            f"{by_column[worst]:,} of {len(whole):,}. Fill it in, or leave it out."
        )
    if by_column:
        where = listing([f"{name} in {n:,}" for name, n in by_column.items()])
        warnings.append(
            f"{lacking.sum():,} of {len(whole):,} rows were dropped for missing values: {where}. "
            "If they differ from the rest, the results may be biased."
        )
    table, missing = whole[~lacking], Missing(len(whole), int(lacking.sum()), by_column)
    entry = finite_numbers(table[params.entry], source) if params.entry else None
    time, entry = rsurvival.merge_near_ties(finite_numbers(table[params.time], source), entry)
    return People(table, time, entry, missing, whole[outcome][lacking].dropna(), warnings)
