"""The rows round a table's counts: units under the header, and totals or notes at the foot."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from kcorlib.base.arrays import Array
from kcorlib.readers.cells.dates import holds_date
from kcorlib.readers.cells.labels import spelled
from kcorlib.readers.opening.table import Batch, Column

TOTAL = "a total of other rows"
UNITS = "units or a note"
TOTAL_WORDS = re.compile(
    r"(grand |sub)?totals?\b.*|sum|all( (doses|cohorts|people|persons|ages|regions|sexes|weeks))?"
    r"|overall|everyone|everybody"
)
_WEEK_NUMBER = r"(?i)^(?:w|wk|week|kw)? ?(\d\d?)$"


def week_numbers(week: Column) -> pl.Series:
    """For each distinct value, the number of a week that is written without its year, or null."""
    return pl.Series([spelled(text) for text in week.texts], dtype=pl.String).str.extract(
        _WEEK_NUMBER
    )


def _holds(column: Column, pattern: str) -> Array:
    return column.spread(column.values.str.contains(pattern))


def _sums_the_rest(deaths: Column, at: int, others: Array) -> bool:
    digits = deaths.values.str.replace(r"[.,]0$", "").str.replace_all(r"\D", "")
    numbers = deaths.spread(digits.cast(pl.Float64, strict=False).fill_null(0))
    return bool(numbers[at] == numbers[others].sum() > 0 and others.sum() > 1)


def margins(batch: Batch, week: Column, counts: Sequence[Column]) -> dict[str, Array]:
    """The rows that are no week's counts, by reason. `counts` begins with the column of deaths.

    A row that has counts but no week is a total only if it says so, or if it comes last and adds
    up. Any other is a week that somebody forgot, and is left for the reader to refuse.
    """
    dated = week.spread(holds_date(week))
    dated |= week.spread(week_numbers(week).is_not_null())
    if dated.all() or not dated.any():
        return {}
    columns, position = batch.columns.values(), np.arange(len(dated))
    above, below = position < dated.argmax(), position > np.flatnonzero(dated)[-1]

    def says_total(column: Column) -> Array:
        """A label that rows of counts have too, such as the stratum `all`, marks no margin."""
        words = np.array([bool(TOTAL_WORDS.fullmatch(text.lower())) for text in column.texts])
        words[column.codes[dated]] = False
        return column.spread(words)

    labelled = np.any([says_total(column) for column in columns], axis=0)
    totals = says_total(week) | (labelled & (above | below))
    for at in np.flatnonzero(below & ~totals & ~_holds(week, r"\d"))[:1]:
        totals[at] = _sums_the_rest(counts[0], at, dated)

    no_counts = ~np.any([_holds(column, r"^[-+]?\d") for column in counts], axis=0)
    # A last row that was cut off has no counts either, but it holds no sentence.
    sentence = np.any([_holds(column, r"\pL.*[\s:].*\pL") for column in columns], axis=0)
    units = ~totals & no_counts & (above | (below & sentence & ~_holds(week, r"^\d")))
    return {TOTAL: totals, UNITS: units}
