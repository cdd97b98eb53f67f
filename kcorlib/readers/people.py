"""Tables with a row per person and columns that the user names, for the survival models."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError
from kcorlib.base.settings import FileSettings
from kcorlib.readers.formats import Data, Input
from kcorlib.readers.numbers import read_numbers, stray
from kcorlib.readers.table import MISSING, Batch, Column, normalized


def header_of(data: Data, settings: FileSettings) -> list[str]:
    """The column names in lower case, with underscores for spaces."""
    for table in Input(data, settings):
        return [normalized(name) for name in table.header if name]
    return []


def _cells(batch: Batch, column: Column, numbers: Array) -> pd.Series:
    text = column.spread(stray(column, numbers))
    n_numbers = np.isfinite(column.spread(numbers)).sum()
    if not text.any() and (n_numbers or column.among(MISSING).all()):
        return pd.Series(column.spread(numbers), batch.rows, float)
    # Text that is a common level among a few, as in 0, 1, 2+, is no stray.
    levels = len(column.values) <= 10 and text.sum() >= max(5, len(text) / 10)
    if n_numbers > text.sum() and not levels:
        batch.refuse(
            text,
            column,
            "this is not a number, though most of the column is. Correct the cell, or leave it "
            "empty if the value is missing.",
        )
    labels = np.where(column.among(MISSING), None, np.array(column.texts, object))  # type: ignore[call-overload]
    return pd.Series(column.spread(labels), batch.rows, "str")


def read_people(data: Data, columns: Sequence[str] | None, settings: FileSettings) -> pd.DataFrame:
    """The named columns, or all of them, whatever their case and spacing in the file.

    A column is float64 if every cell that is not missing is a number, and otherwise text; a
    missing cell is NaN. The index is the row number that a user sees, and starts again in each
    file of a folder. `attrs["warnings"]` holds a sentence for anything that had to be guessed.
    """
    source, parts = Input(data, settings, columns or ()), []
    for table in source:
        columns = [name for name in table.header if name] if columns is None else columns
        positions = {name: table.require(name) for name in columns}
        batch = table.whole(positions.values())
        if not len(batch.rows):
            continue
        chosen = [batch.columns[i] for i in positions.values()]
        numbers = read_numbers(batch, chosen, settings.decimal_mark, table.separator, whole=False)
        cells = [_cells(batch, *pair) for pair in zip(chosen, numbers, strict=True)]
        parts.append((table.name, pd.DataFrame(dict(zip(positions, cells, strict=True)))))
    if not parts:
        raise InputError(f"{table.name}: there are no rows below the header. Check the file.")
    for name in columns or ():
        kinds = {str(part[name].dtype): file for file, part in parts if part[name].notna().any()}
        if len(kinds) > 1:
            raise InputError(
                f"{kinds['str']}, column '{name}': it holds text, but numbers in "
                f"{kinds['float64']}. Write it alike in every file."
            )
        for _, part in parts:
            part[name] = part[name].astype(next(iter(kinds), "float64"))
    people = pd.concat([part for _, part in parts]).rename_axis("row")
    people.attrs["warnings"] = tuple(dict.fromkeys(source.warnings))
    return people
