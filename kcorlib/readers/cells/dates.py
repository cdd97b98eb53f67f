"""Cells that hold a day or a week, and the signs that a column is not what it seems."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError
from kcorlib.base.weeks import parse_week
from kcorlib.readers.opening.table import FAILED_FORMULA, NO_VALUE, Batch, Column
from kcorlib.readers.params import ReaderParams

NEVER = 2**30
"""The day of an empty cell: later than any other."""
UNREADABLE = -1

_MONTHS = "january february march april may june july august september october november december"
_TIME = r"(?i)[T :]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([AP]M)? ?(Z|UTC|[-+]\d\d(:?\d\d)?)?$|\.0+$"
_YEAR_FIRST = re.compile(r"(\d{4})(?:([-/.]) ?(\d\d?)\2 ?(\d\d?)\.?|(\d\d)(\d\d))")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_DAY_NAME = re.compile(r"(?P<d>\d\d?)[-. /]*(?P<m>[a-z]{3,9})[-., /]*(?P<y>\d{4}|\d\d)")
_NAME_DAY = re.compile(r"(?P<m>[a-z]{3,9})\.? (?P<d>\d\d?),? (?P<y>\d{4})")
_YEAR_NAME = re.compile(r"(?P<y>\d{4})[-/ ](?P<m>[a-z]{3,9})[-/ ](?P<d>\d\d?)")
_MONTH_ONLY = re.compile(r"[^\W\d]{1,9}[-. ]+(\d\d|\d{4})|(\d\d|\d{4})[-. ]+[^\W\d]{3,9}")

_NOT_A_DATE = "is not a week or a date. Write it as 2021-W24 or 2021-06-14."
_YEAR_ALONE = (
    "is a year alone, but weeks or days are needed. If the month and the day have columns too, "
    "name all three under `columns`, as in `year + month + day`."
)
_RETYPED = (
    "A spreadsheet turns a week such as 2021-05 into a date such as May-21: export it again from "
    "the original with the column formatted as text, or write weeks as 2021-W05."
)


class Cell(NamedTuple):
    """A cell's first day as an ordinal, when the day is written first and when the month is."""

    dmy: int = UNREADABLE
    mdy: int = UNREADABLE
    is_week: bool = False
    bare: int = 0
    """The number in `2021-05`, which has no W to tell it from a month."""
    short_year: bool = False
    problem: str = _NOT_A_DATE


def _day(year: str, month: str | int, day: str) -> int:
    try:
        century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
        return date(century + int(year), int(month), int(day)).toordinal()
    except ValueError:
        return UNREADABLE


@lru_cache(maxsize=200_000)
def read_cell(text: str) -> Cell:
    """Interpret a lower-case cell."""
    text = unicodedata.normalize("NFKC", text)
    if text in NO_VALUE:
        return Cell(NEVER, NEVER, problem="is empty. Give the week.")
    if re.match(FAILED_FORMULA, text):
        return Cell(problem=f"is a formula that failed with {text.upper()}. Correct the cell.")
    if match := _YEAR_FIRST.fullmatch(text):
        day = _day(match[1], match[3] or match[5], match[4] or match[6])
        return Cell(day, day)
    if match := _YEAR_LAST.fullmatch(text):
        a, _, b, year = match.groups()
        return Cell(_day(year, b, a), _day(year, a, b), short_year=len(year) == 2)
    if (
        match := _DAY_NAME.fullmatch(text)
        or _NAME_DAY.fullmatch(text)
        or _YEAR_NAME.fullmatch(text)
    ):
        months = [i for i, name in enumerate(_MONTHS.split(), 1) if name.startswith(match["m"])]
        day = _day(match["y"], months[0] if months else 0, match["d"])
        return Cell(day, day, short_year=len(match["y"]) == 2)
    try:
        day = 7 * parse_week(text.upper().replace("/", "-").replace("–", "-")) + 1
    except InputError:
        if re.fullmatch(r"(19|20)\d\d", text):
            return Cell(problem=_YEAR_ALONE)
        if re.fullmatch(r"[2-6]\d{4}(\.\d+)?", text):
            return Cell(problem="is a spreadsheet's day number. Format the column as 2021-06-14.")
        if re.fullmatch(r"\d{4}[-_ ]?w?\d\d", text):
            return Cell(problem="is a week that does not exist in the ISO calendar. Correct it.")
        if _MONTH_ONLY.fullmatch(text):
            return Cell(problem=f"names a month, but weeks or days are needed. {_RETYPED}")
        return Cell()
    return Cell(day, day, True, 0 if "w" in text else date.fromordinal(day).isocalendar().week)


def without_time(column: Column) -> list[str]:
    """The distinct values, without any time of day."""
    joined = "".join(column.texts)
    if ":" in joined or ".0" in joined:
        return column.values.str.replace(_TIME, "").to_list()
    return column.texts


def holds_date(column: Column) -> Array:
    """Which distinct values are a date, in either order of day and month."""
    days = np.array([max(cell.dmy, cell.mdy) for cell in read_cells(column)], np.int64)
    return (days != UNREADABLE) & (days != NEVER)


def read_cells(column: Column) -> list[Cell]:
    """One for each distinct value. A time of day is ignored."""
    return [read_cell(text.lower()) for text in without_time(column)]


@dataclass(frozen=True)
class Dates:
    """A column's distinct values, read."""

    column: Column
    cells: list[Cell]
    days: Array


def weeks_of(days: Array) -> Array:
    return np.where(days == NEVER, NEVER, (days - 1) // 7)


@dataclass
class Calendar:
    """Reads the date columns of one input, remembering what their spelling reveals."""

    params: ReaderParams
    _orders: dict[str, str] = field(default_factory=dict)
    _seen: dict[str, set[Cell]] = field(default_factory=lambda: defaultdict(set))

    def apart(self) -> "Calendar":
        """One that shares the order of day and month, but keeps its own signs of months."""
        return Calendar(self.params, self._orders)

    def read(self, batch: Batch, columns: Sequence[Column]) -> list[Dates]:
        cells = [read_cells(column) for column in columns]
        order = self.params.date_order or self._order(batch, columns, cells)
        for column, values in zip(columns, cells, strict=True):
            self._seen[column.name].update(values)
        return [
            Dates(column, values, np.array([getattr(cell, order) for cell in values], np.int32))
            for column, values in zip(columns, cells, strict=True)
        ]

    def _order(self, batch: Batch, columns: Sequence[Column], cells: list[list[Cell]]) -> str:
        """Day first or month first, as the file's own dates show."""
        open_cells = [cell for values in cells for cell in values if cell.dmy != cell.mdy]
        shown = {"dmy" for cell in open_cells if cell.mdy == UNREADABLE}
        shown |= {"mdy" for cell in open_cells if cell.dmy == UNREADABLE}
        shown |= {self._orders[batch.name]} if batch.name in self._orders else set()
        # 21-06-14 could also begin with its year.
        has_short_years = any(cell.short_year for cell in open_cells)
        if open_cells and (len(shown) != 1 or has_short_years):
            year_first = (
                " If the year comes first, only the latter will do." if has_short_years else ""
            )
            for column, values in zip(columns, cells, strict=True):
                batch.refuse(
                    column.spread([cell.dmy != cell.mdy for cell in values]),
                    column,
                    "the dates do not show for certain whether the day or the month comes first. "
                    "Put `date_order: dmy` or `date_order: mdy` in the params file, or write "
                    f"them as 2021-06-14.{year_first}",
                )
        if shown:
            self._orders[batch.name] = next(iter(shown))
        return self._orders.get(batch.name, "dmy")

    def check_weekly(self, name: str, main: str, least: int, known: bool = False) -> None:
        """Refuse months that pass for weeks. `main` is the column that dates the deaths.

        Dates that all fall on one day of the month count as months from `least` of them on.
        Where the layout is `known` to hold weeks, only a spreadsheet's retyping is looked for.
        """
        if self.params.weekly:
            return
        order: str = self.params.date_order or min(self._orders.values(), default="dmy")
        anywhere = any(cell.bare > 12 for cells in self._seen.values() for cell in cells)
        for column, cells in self._seen.items():
            bare = [cell.bare for cell in cells if cell.bare]
            ordinals = {getattr(cell, order) for cell in cells if not cell.is_week}
            days = [date.fromordinal(n) for n in ordinals - {NEVER, UNREADABLE}]
            if bare and min(bare) > 12 and days and all(day.day == 1 for day in days):
                raise InputError(
                    f"{name}, column '{column}': weeks 1 to 12 are missing, and dates on the "
                    f"first of a month stand among the other weeks. {_RETYPED}"
                )
            if known:
                continue
            low = bare and max(bare) <= 12 and (not anywhere or (column == main and len(bare) > 12))
            month_ends = all(day.day >= 28 for day in days)
            spaced = len({(day.year, day.month) for day in days}) == len(days) >= least
            if low or (
                column == main and spaced and (month_ends or len({d.day for d in days}) == 1)
            ):
                raise InputError(
                    f"{name}, column '{column}': these look like months, not weeks, and KCOR "
                    "needs weeks or days. If they are weeks, write them as 2021-W05 or put "
                    "`weekly: true` in the params file."
                )
