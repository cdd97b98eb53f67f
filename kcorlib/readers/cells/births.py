"""From a birth year, a birth date or an age band to a band of birth years."""

import re
from datetime import date
from functools import lru_cache

import numpy as np

from kcorlib.base.arrays import Array
from kcorlib.base.weeks import WEEKS_PER_YEAR
from kcorlib.readers.cells.dates import NEVER, UNREADABLE, read_cells
from kcorlib.readers.cells.placeholders import is_no_day
from kcorlib.readers.opening.table import NO_VALUE, Column
from kcorlib.readers.params import ReaderParams

UNKNOWN = -1
TOTAL = -2
"""Any year below -1 marks a row that sums others, in the original program's workbook."""
BAD = -3

NO_BIRTH_YEAR = "unknown birth year"
MOST_UNKNOWN = 0.5
"""The share of people that may be left out for want of a birth year."""

_UNKNOWN = (*NO_VALUE, "-1", "-1.0", "unknown", "?")
_YEAR = re.compile(r"(\d)[,. \xa0\u202f'’]?(\d{3})(?:[.,]0+)?(?:\s*(?:-|–|to)\s*(\d{4}))?")
_AGE = re.compile(
    r"(?:(?P<under><|under )|>=|≥)?\s*(?P<low>\d{1,3})(?:[.,]\d+)?"
    r"(?:\s*(?:-|–|~|〜|～|to)\s*(?P<high>\d{1,3})|\s*(?:\+|-|~|〜|～|and over|or older))?"
    r"\s*(?:y|years?|歳)?"
)

Span = tuple[int, int, int]
"""The birth year that a cell is filed under, and the first and last that it could mean."""


def _plain(column: Column) -> list[str]:
    return column.values.str.normalize("NFKC").str.to_lowercase().to_list()


def _only(year: int) -> Span:
    return year, year, year


@lru_cache(maxsize=200_000)
def _from_year(text: str) -> Span:
    if text in _UNKNOWN or is_no_day(text) or text.startswith("9999-"):
        return _only(UNKNOWN)
    if match := _YEAR.fullmatch(text):
        first = int(match[1] + match[2])
        last = int(match[3] or first)
        return (first, first, last) if first <= last else _only(BAD)
    if re.fullmatch(r"\d\.\d+e\+?0*3", text) and float(text).is_integer():
        return _only(int(float(text)))
    return _only(TOTAL if re.fullmatch(r"-\d+(\.0+)?", text) else BAD)


def _ages(text: str) -> tuple[int, int]:
    """The youngest and oldest age that a cell could mean. An open band is its youngest age."""
    if not (match := _AGE.fullmatch(text)):
        return (UNKNOWN, UNKNOWN) if text in _UNKNOWN else (BAD, BAD)
    low, high = int(match["low"]), int(match["high"] or match["low"])
    low, high = (0, low - 1) if match["under"] else (low, high)
    return (low, high) if low <= high <= 150 else (BAD, BAD)


def as_years(day: date) -> float:
    return day.year + (day.timetuple().tm_yday - 1) / (7 * WEEKS_PER_YEAR)


def age_ranges(column: Column) -> Array:
    """The youngest and oldest age of each distinct value, shaped (2, values)."""
    return np.array([_ages(text) for text in _plain(column)], np.int64).reshape(-1, 2).T


def age_spans(ages: Array, now: Array | float) -> Array:
    """The `Span` of each range of ages that held at `now`, in years. Its middle is filed."""
    low, high = ages
    spans = np.stack([now - (low + high + 1) / 2, now - high - 1, now - low - 1e-9])
    return np.where(low < 0, low, spans).astype(np.int64)


def birth_spans(column: Column) -> Array:
    """A `Span` for each distinct value, shaped (3, values)."""
    spans = [_from_year(text) for text in _plain(column)]
    if _only(BAD) in spans:
        for i, cell in enumerate(read_cells(column)):
            # The year is the same whichever of day and month comes first.
            day = max(cell.dmy, cell.mdy)
            if spans[i][0] == BAD and day not in (UNREADABLE, NEVER) and not cell.short_year:
                spans[i] = _only(date.fromordinal(day + 3 * cell.is_week).year)
    return np.array(spans, np.int64).reshape(-1, 3).T


def within(years: Array, params: ReaderParams) -> Array:
    return (years >= max(params.birth_years[0], 0)) & (years <= params.birth_years[1])


def band_of(years: Array, params: ReaderParams) -> Array:
    """The first year of each year's band, or -1 outside `birth_years`."""
    start = years - (years - params.birth_years[0]) % params.band_years
    return np.where(within(years, params), start, -1)


def outside(params: ReaderParams) -> str:
    return f"born outside {params.birth_years[0]}–{params.birth_years[1]}"


def straddling(spans: Array, params: ReaderParams) -> list[str]:
    """A warning, if some of the input's bands do not fit within ours."""
    if (band_of(spans[1], params) == band_of(spans[2], params)).all():
        return []
    return [
        "Some of the input's ages or birth years span the edge of a band, and each was put whole "
        "on one side, so the bands' birth years are approximate."
    ]
