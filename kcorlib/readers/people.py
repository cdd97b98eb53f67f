"""Tables with a row per person and columns that the user names, for the survival models."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError
from kcorlib.base.settings import FileSettings
from kcorlib.base.words import listing, natural_order
from kcorlib.project.enforced_rounding import enforced_rounding
from kcorlib.readers.cells.dates import NEVER, UNREADABLE, Calendar, read_cells
from kcorlib.readers.cells.numbers import read_numbers, stray
from kcorlib.readers.opening.formats import Data, Input
from kcorlib.readers.opening.table import ADD_HEADER, MISSING, NO_VALUE, Batch, Column, normalized
from kcorlib.readers.params import ReaderParams


def header_of(data: Data, settings: FileSettings) -> list[str]:
    """The column names in lower case, with underscores for spaces."""
    for table in Input(data, settings):
        return [normalized(name) for name in table.header if name]
    return []


_COMPACT = r"^(18|19|20)\d{6}(\.0+)?$"
_EPOCH = date(1970, 1, 1).toordinal()


def _holds_dates(column: Column) -> bool:
    """Whether most cells are dates. Numbers are, only if every one is a day such as 20210614."""
    filled = ~column.among(NO_VALUE)
    numeric = column.values.str.contains(r"^[-+]?\d*[.,]?\d*$").to_numpy()
    if numeric[filled].all() and not column.values.filter(filled).str.contains(_COMPACT).all():
        return False
    dated = np.array([max(cell.dmy, cell.mdy) != UNREADABLE for cell in read_cells(column)])
    if numeric[filled].all():
        return bool(filled.any() and dated[filled].all())
    return 2 * column.spread(dated & filled & ~numeric).sum() > column.spread(filled).sum()


def _dates(batch: Batch, columns: Sequence[Column], order: str | None) -> list[pd.Series]:
    read = []
    for dates in Calendar(ReaderParams.model_validate({"date_order": order})).read(batch, columns):
        column, days = dates.column, dates.column.spread(dates.days)
        problem = "this is not a date, though most of the column is. Write it as 2021-06-14."
        batch.refuse(days == UNREADABLE, column, problem)
        problem = "this could be a month or a week. Write a day of it, as 2021-05-15, or 2021-W05."
        batch.refuse(column.spread([cell.bare > 0 for cell in dates.cells]), column, problem)
        stamps = (days - _EPOCH).astype("datetime64[D]")
        read.append(pd.Series(stamps, batch.rows).mask(days == NEVER))
    return read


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


def _by_code(labels: Mapping[str, str]) -> list[str]:
    return [labels[code] for code in sorted(labels, key=natural_order)]


def ordered_levels(table: pd.DataFrame) -> dict[str, list[str]]:
    """The levels of each categorical column, in their order."""
    columns = table.select_dtypes("category").items()
    return {str(name): list(map(str, column.cat.categories)) for name, column in columns}


def read_people(
    data: Data,
    columns: Sequence[str] | None,
    settings: FileSettings,
    times: Sequence[str] = (),
    date_order: str | None = None,
) -> pd.DataFrame:
    """The named columns, or all of them, whatever their case and spacing in the file.

    A column is float64 if every cell that is not missing is a number, and otherwise text. One of
    `times` may instead hold dates, whose time of day is ignored. A missing cell is NaN. The index
    is the row number that a user sees, and starts again in each file of a folder.
    `attrs["warnings"]` holds a sentence for anything that had to be guessed. Where a
    statistical package's value labels took the place of a column's numbers,
    `attrs["value_labels"][column]` maps each number, as text, to its label. Where the data put a
    column's levels in an order, by such numbers or as a factor, `attrs["levels"][column]` has it.
    """
    if enforced_rounding():
        raise InputError("This run has round_counts, so its notebooks cannot read people's rows.")
    source, parts = Input(data, settings, columns or (), measured=times), []
    value_labels: dict[str, dict[str, str]] = {}
    levels = ordered_levels(data) if isinstance(data, pd.DataFrame) else {}
    for table in source:
        columns = [name for name in table.header if name] if columns is None else columns
        if table.has_no_header and None in map(table.find, columns):
            raise InputError(f"{table.name}: {ADD_HEADER}.")  # `column_names` is no key here
        positions = table.require_all(columns)
        batch = table.whole(positions.values())
        if not len(batch.rows):
            continue
        chosen = {name: batch.columns[i] for name, i in positions.items()}
        value_labels |= {name: dict(one.labels) for name, one in chosen.items() if one.labels}
        levels |= {name: table.levels[i] for name, i in positions.items() if i in table.levels}
        dated = {name: chosen.pop(name) for name in times if _holds_dates(chosen[name])}
        cells = dict(zip(dated, _dates(batch, [*dated.values()], date_order), strict=True))
        rest, mark = list(chosen.values()), settings.decimal_mark
        numbers = read_numbers(batch, rest, mark, table.separator, whole=False)
        for name, values in zip(chosen, numbers, strict=True):
            cells[name] = _cells(batch, chosen[name], values)
        parts.append((table.name, pd.DataFrame(cells)[list(positions)]))
    if not parts:
        raise InputError(f"{table.name}: there are no rows below the header. Check the file.")
    for name in columns or ():
        kinds = {str(part[name].dtype): file for file, part in parts if part[name].notna().any()}
        if len(kinds) > 1:
            raise InputError(
                f"{listing(list(kinds.values()))}, column '{name}': it holds numbers, text or "
                "dates in one file, and another kind in the next. Write it alike in every file."
            )
        for _, part in parts:
            part[name] = part[name].astype(next(iter(kinds), "float64"))
    people = pd.concat([part for _, part in parts]).rename_axis("row")
    people.attrs["warnings"] = tuple(dict.fromkeys(source.warnings))
    people.attrs["value_labels"] = value_labels
    by_code = {name: _by_code(labels) for name, labels in value_labels.items()}
    people.attrs["levels"] = levels | by_code
    return people
