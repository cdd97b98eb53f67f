"""Cells that stand for no date: the usual placeholders, and those that `empty_values` lists."""

import re
from collections.abc import Sequence
from datetime import date
from functools import lru_cache

import numpy as np

from kcorlib.base.arrays import Array
from kcorlib.readers.cells.dates import NEVER, UNREADABLE, read_cell, read_cells, without_time
from kcorlib.readers.opening.table import NO_VALUE, Column

_NO_DAY = r"^(0[0/. -]*|9{2}[9/. -]{2,}|1900-01-00|00?[/.]0?1[/.]1900|1/0/1900)$"
_ENDS_OF_TIME = (
    *("0001-01-01", "1753-01-01", "1800-01-01", "1899-12-30", "1899-12-31", "1900-01-01"),
    *("1904-01-01", "1960-01-01", "1970-01-01"),
    *("2099-12-31", "2100-01-01", "2999-12-31", "3000-01-01", "4712-12-31"),
)
"""The first and last days of the calendars of databases, spreadsheets and statistical packages."""
_DAYS = [date.fromisoformat(day).toordinal() for day in _ENDS_OF_TIME]
_YEAR_9999 = date(9999, 1, 1).toordinal()


def is_no_day(text: str) -> bool:
    """Whether a cell is all zeros or all nines, which no calendar has.

    >>> [is_no_day(text) for text in ("0000-00-00", "99999999", "0", "9", "2021-00-00")]
    [True, True, True, False, False]
    """
    return bool(re.match(_NO_DAY, text))


@lru_cache(maxsize=200_000)
def _is_usual(text: str) -> bool:
    cell = read_cell(text.lower())
    day = max(cell.dmy, cell.mdy)
    return (
        is_no_day(text)
        or text.lower() in ("inf", "infinity")
        or day in _DAYS
        or _YEAR_9999 <= day < NEVER
    )


def usual_placeholders(column: Column) -> Array:
    """Which distinct values look like one. A real date of an old study can, such as 1970-01-01."""
    return np.array([_is_usual(text) for text in without_time(column)], bool)


def listed_as_empty(column: Column, empty_values: Sequence[str]) -> Array:
    """Which distinct values are listed, in any letter case or as the same day spelled otherwise."""
    texts = [text.strip().lower() for text in empty_values]
    days = {cell.dmy for cell in map(read_cell, texts) if cell.dmy == cell.mdy} - {UNREADABLE}
    same_day = np.array([bool({c.dmy, c.mdy} & days) for c in read_cells(column)], bool)
    same_text = np.array([text.lower() in texts for text in without_time(column)], bool)
    return (same_text | same_day | column.among(texts)) & ~column.among(NO_VALUE)
