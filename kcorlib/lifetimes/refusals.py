"""Refusals that the survival models share, for a table that `read_people` has read."""

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError


def refuse_rows(wrong: Array | pd.Series, column: pd.Series, source: str, problem: str) -> None:
    """Stop if any cell of a column from `read_people` is `wrong`, naming the first one's row."""
    if count := int(wrong.sum()):
        more = f" (and {count - 1:,} more)" if count > 1 else ""
        row = column.index[np.asarray(wrong)][0]
        raise InputError(f"{source}, column '{column.name}', row {row}{more}: {problem}")


def finite_numbers(column: pd.Series, source: str) -> Array:
    values = pd.to_numeric(column, errors="coerce").to_numpy(float)
    problem = "this is not a finite number. Give a number such as 30."
    refuse_rows(~np.isfinite(values) | (column.dtype.kind in "mM"), column, source, problem)
    return values


def refuse_totals(table: pd.DataFrame, source: str) -> None:
    """A row of totals would pass for one long-lived person."""
    values = table.select_dtypes("number").to_numpy()
    # A column of text has no total, so there the last row's empty cell is the second sign.
    signs = values.shape[1] + table.select_dtypes(exclude="number").iloc[-1].isna().sum()
    if len(values) < 6 or not values.size or signs < 2:
        return
    if np.allclose(values[-1], np.nansum(values[:-1], axis=0), atol=0):
        raise InputError(f"{source}, row {table.index[-1]}: this is a row of totals. Remove it.")
