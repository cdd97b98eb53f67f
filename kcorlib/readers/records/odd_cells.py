"""The cells of records that hold no usable date, gathered so that one run can name them all.

A value is shown only if many rows share it, since it then belongs to no one person.
"""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from kcorlib.base.arrays import Array
from kcorlib.base.settings import as_yaml
from kcorlib.base.words import counted, listing
from kcorlib.readers.opening.table import NO_VALUE, Batch, Column
from kcorlib.readers.row_account import Findings

_SHARED_BY = 10
_MOST_SHOWN = 3
_PART_OF_A_DATE = re.compile(r"199\d|20[0-4]\d|^4\d{4}$")
"""A recent year, or a spreadsheet's day number. Such a cell tells that something happened."""
_OR_DROP = " To leave such rows out and count them, put `bad_dates: drop` in the params file."


def _rows_by_value(column: Column, rows: Array) -> dict[str, int]:
    counts = np.bincount(column.codes[rows], minlength=len(column.values))
    return {column.texts[i]: int(counts[i]) for i in np.flatnonzero(counts)}


@dataclass
class _Unreadable:
    first: str
    """The place and the problem of a column's first such cell."""
    rows: int = 0
    shared: Counter[str] = field(default_factory=Counter)
    has_empty_cells: bool = False
    """If so, the column has a way to say that nothing has happened, and these cells may not."""

    def placeholders(self) -> list[str]:
        """The few values that nearly all these cells hold, if there are such values."""
        commonest = self.shared.most_common(_MOST_SHOWN)
        common = {text: n for text, n in commonest if not _PART_OF_A_DATE.search(text)}
        return [text[:40] for text in common] if sum(common.values()) >= 0.9 * self.rows else []


@dataclass
class OddCells:
    """The unreadable cells and the placeholders of an input, by the name of their column."""

    _unreadable: dict[str, _Unreadable] = field(default_factory=dict)
    _placeholders: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    _beside_empty_cells: set[str] = field(default_factory=set)

    def unreadable(
        self, batch: Batch, column: Column, rows: Array, problems: list[str], show_values: bool
    ) -> None:
        """Note the `rows` that cannot be read. `problems` has an entry for each distinct value."""
        at = int(rows.argmax())
        first = str(batch.error(at, column, f"this {problems[column.codes[at]]}"))
        found = self._unreadable.setdefault(column.name, _Unreadable(first))
        found.rows += int(rows.sum())
        found.has_empty_cells |= bool(column.among(NO_VALUE).any())
        by_value = _rows_by_value(column, rows) if show_values else {}
        found.shared.update({text: n for text, n in by_value.items() if n >= _SHARED_BY})

    def placeholders(self, column: Column, values: Array, may_hide_a_date: bool) -> None:
        """Note the distinct `values` that were read as no date."""
        self._placeholders[column.name].update(_rows_by_value(column, column.spread(values)))
        if may_hide_a_date and column.among(NO_VALUE).any():
            self._beside_empty_cells.add(column.name)

    def report(self, findings: Findings, may_drop: bool) -> None:
        """Add the notes and the stops. `bad_dates: drop` is offered only if `may_drop`."""
        for name, rows in self._placeholders.items():
            values = [f"'{text}'" for text, _ in rows.most_common(_MOST_SHOWN)]
            values += ["others"] * (len(rows) > _MOST_SHOWN)
            text = (
                f"In the column '{name}', {listing(values)} in {counted(rows.total(), 'row')} "
                "stood for no date."
            )
            findings.notes.append(text)
            if name in self._beside_empty_cells:
                findings.warnings.append(
                    f"{text} Other rows are empty there, so check that it does not stand for an "
                    "event whose date is unknown."
                )
        if findings.params.bad_dates == "drop":
            return
        # One line mends all the columns in which the cells can hardly mean anything else.
        plain = [column for column in self._unreadable.values() if not column.has_empty_cells]
        listed = [*(findings.params.empty_values or ())]
        listed += [text for column in plain for text in column.placeholders()]
        for column in self._unreadable.values():
            message, values = column.first, column.placeholders()
            if column.rows > 1:
                message += f" The column has {column.rows:,} cells that cannot be read."
            if values:
                message += f" They hold {listing([repr(text) for text in values])}."
            if values and column.has_empty_cells:
                message += (
                    " Other rows are empty there, so that may stand for an event whose date is "
                    "unknown, which must not count as none."
                )
            if values:
                message += (
                    " Only if it means that nothing has happened, put `empty_values: "
                    f"{as_yaml(list(dict.fromkeys([*listed, *values])))}` in the params file."
                )
            if may_drop and (column.has_empty_cells or not values):
                message += _OR_DROP
            findings.stops.append(message)
