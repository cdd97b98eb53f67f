"""How a record ends: the date of death, or an end date with a status, and any marked cause."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError
from kcorlib.base.settings import as_yaml
from kcorlib.base.words import counted, listing
from kcorlib.readers.cells.dates import NEVER, UNREADABLE, Dates, holds_date, weeks_of
from kcorlib.readers.cells.labels import label_key
from kcorlib.readers.cells.placeholders import listed_as_empty, usual_placeholders
from kcorlib.readers.layouts import Ending
from kcorlib.readers.opening.table import NO_VALUE, Batch, Column
from kcorlib.readers.params import CauseCodes, named_columns
from kcorlib.readers.records.columns import Cells, Sieve, last_days
from kcorlib.readers.records.followed import Followed
from kcorlib.readers.row_account import FEW_ROWS, matching

_YES = ("1", "1.0", "yes", "y", "true", "t", "x")
_NO = ("0", "0.0", "no", "n", "false", "f", *NO_VALUE)
_NO_MARK = (
    "is neither a date nor yes or no. If the column holds codes, give those of the cause, as in "
    "`causes: {covid: {column: icd10, prefixes: [U07]}}` under `columns`."
)
_MOST_STATUSES = 12
_MONTH, _MANY_DEATHS = 31, 0.1


def _codes(text: str) -> list[str]:
    """The codes in a cell. U07.1 and u071 are one code."""
    return re.split(r"[\s,;/|*+]+", label_key(text).replace(".", ""))


def _has_code(column: Column, cause: CauseCodes) -> Array:
    prefixes = tuple(label_key(prefix).replace(".", "") for prefix in cause.prefixes or ())
    begins = [any(code.startswith(prefixes) for code in _codes(text)) for text in column.texts]
    return np.array(begins, bool) | matching(column, cause.values or ())


@dataclass
class Outcomes:
    """Reads the columns of `Ending` in each batch, and remembers what is worth saying of them.

    `columns` maps a name to its column. A file of vaccinations or of deaths may lack some.
    """

    cells: Cells
    _statuses: Counter[str] = field(default_factory=Counter)
    """Rows by their status, among those that are no death."""
    _dead_values: set[str] = field(default_factory=set)
    _dated_causes: dict[int, str] = field(default_factory=dict)
    _two_dates: int = 0
    _two_causes: int = 0
    _deaths: int = 0
    _months_after_censoring: Counter[int] = field(default_factory=Counter)
    """The deaths that do not count since they follow censoring, by the whole months between."""
    _marked_dead: Counter[int] = field(default_factory=Counter)
    _marked_alive: Counter[int] = field(default_factory=Counter)

    def _is_date(self, column: Column) -> Array:
        return holds_date(column) & ~self._is_placeholder(column)

    def _is_placeholder(self, column: Column) -> Array:
        listed = self.cells.findings.params.empty_values
        return usual_placeholders(column) | (listed_as_empty(column, listed) if listed else False)

    def _is_dead(self, status: Column) -> Array:
        return matching(status, self.cells.findings.params.dead_values or ())

    def seem_dead(self, ending: Ending, columns: Mapping[str, Column], n_rows: int) -> Array:
        """Which rows record a death, for rows that are not read in full and so raise no error."""
        if ending.status and ending.status in columns:
            return columns[ending.status].spread(self._is_dead(columns[ending.status]))
        dated = [columns[n].spread(self._is_date(columns[n])) for n in ending.dates if n in columns]
        return reduce(np.logical_or, dated, np.zeros(n_rows, bool))

    def end(
        self,
        ending: Ending,
        batch: Batch,
        columns: Mapping[str, Column],
        dates: Mapping[str, Dates],
        sieve: Sieve,
    ) -> tuple[Array, Array | None]:
        """Each row's day of death, and the day on which a status censors it."""
        days = [last_days(dates[name]) for name in ending.dates if name in dates]
        end = reduce(np.minimum, days)
        if len(days) > 1:
            later = [(weeks_of(one) > weeks_of(end)) & (one != NEVER) for one in days]
            self._two_dates += sieve.count(np.any(later, axis=0) & sieve.left)
        if ending.status is None:
            return end, None
        status = columns[ending.status]
        is_dead = self._is_dead(status)
        for text, dead, n in zip(status.texts, is_dead, np.bincount(status.codes), strict=False):
            if dead:
                self._dead_values.add(text)
            elif text in self._statuses or len(self._statuses) <= _MOST_STATUSES:
                self._statuses["" if text.lower() in NO_VALUE else text] += int(n)
        dead = status.spread(is_dead)
        if (undated := dead & (end == NEVER) & sieve.left).any():
            problems = ["marks a death, but the row has no date for it. Give one."] * len(is_dead)
            self.cells.drop_unreadable(batch, status, undated, problems, sieve, show_values=False)
        # A death with no date is left out, and must count as a death among those who are.
        death = np.where(dead, np.where(undated, UNREADABLE, end), NEVER)
        return death, np.where(dead, NEVER, end)

    def _marks(self, k: int, batch: Batch, column: Column, sieve: Sieve) -> Array:
        """Which distinct values of the k-th cause's column hold a date or a yes."""
        dated = self._is_date(column)
        yes, no = (
            np.array([label_key(t) in words for t in column.texts], bool) for words in (_YES, _NO)
        )
        if dated.any():
            self._dated_causes[k] = column.name
        if (bad := ~(yes | dated | no)).any():
            rows = column.spread(bad & ~self._is_placeholder(column)) & sieve.left
            problems = [_NO_MARK] * len(bad)
            self.cells.drop_unreadable(batch, column, rows, problems, sieve, show_values=False)
        return yes | dated

    def cause(
        self, ending: Ending, batch: Batch, columns: Mapping[str, Column], sieve: Sieve
    ) -> Array:
        """The number, from 1, of the first cause that marks each row, or 0."""
        cause = np.zeros(len(batch.rows), np.int8)
        for k, given in enumerate(ending.causes.values(), 1):
            if (column := columns.get(named_columns(given)[0])) is None:
                continue
            if isinstance(given, CauseCodes):
                marked = np.flatnonzero(column.spread(_has_code(column, given)))
            else:
                marked = np.flatnonzero(column.spread(self._marks(k, batch, column, sieve)))
            self._two_causes += int(np.count_nonzero(cause[marked]))
            cause[marked[cause[marked] == 0]] = k
        return cause

    def add(self, batch: Followed) -> None:
        """Count the marked people and the censored dead, once a person's rows have been joined."""
        if (censor := batch.people.censor) is not None:
            dead = np.flatnonzero(batch.used & (batch.people.death != NEVER))
            lost = dead[weeks_of(censor[dead]) < weeks_of(batch.people.death[dead])]
            self._deaths += len(dead)
            months = (batch.people.death[lost] - censor[lost] - 1) // _MONTH
            self._months_after_censoring.update(months[months < 2].tolist())
        marked = np.flatnonzero(batch.people.cause)
        marked = marked[batch.in_band[marked] | batch.unknown_birth[marked]]
        cause, alive = batch.people.cause[marked], batch.people.death[marked] == NEVER
        self._marked_alive.update(cause[alive].tolist())
        self._marked_dead.update(cause[~alive].tolist())

    def report(self, ending: Ending) -> None:
        findings = self.cells.findings
        if ending.status:
            self._report_status(ending.status)
        for k, name in enumerate(ending.causes, 1):
            self._report_cause(k, name, ending)
        # People who merely move away die as often in the second month after it as in the first.
        soon, later = self._months_after_censoring[0], self._months_after_censoring[1]
        if soon >= max(FEW_ROWS + 3 * later, _MANY_DEATHS * self._deaths):
            findings.warnings.append(
                f"{soon:,} of {self._deaths:,} deaths come within a month after the person's "
                "censoring date, and were not counted. If observation ended because of the death, "
                "give those people their date of death as its end."
            )
        if self._two_dates:
            findings.warnings.append(
                f"The columns of `death` give different weeks in {counted(self._two_dates, 'row')}."
                " The earliest was taken."
            )
        if self._two_causes:
            findings.notes.append(
                f"More than one cause is marked in {counted(self._two_causes, 'row')}. A death "
                "counts under the first of them in `causes`."
            )

    def _report_status(self, name: str) -> None:
        findings, few = self.cells.findings, len(self._statuses) <= _MOST_STATUSES
        others = [
            f"{repr(text) if text else 'an empty cell'} in {counted(n, 'row')}"
            for text, n in self._statuses.most_common()
        ]
        if not self._dead_values:
            raise InputError(
                f"{findings.name}: no row has one of the `dead_values` in the column '{name}'. "
                + (f"It has {listing(others)}. " if few and others else "")
                + "Write them as the file does."
            )
        dead = listing([repr(text) for text in sorted(self._dead_values)])
        findings.notes.append(
            f"In the column '{name}', {dead} marked a death. Everybody else was censored on their "
            f"end date{f': {listing(others)}' if few and others else ''}."
        )
        if self._statuses[""] and len(others) > 1:
            findings.warnings.append(
                f"The column '{name}' is empty in {counted(self._statuses[''], 'row')}, which "
                "were taken to be no death."
            )

    def _report_cause(self, k: int, name: str, ending: Ending) -> None:
        findings, alive, dead = self.cells.findings, self._marked_alive[k], self._marked_dead[k]
        if findings.params.all_columns and not dead:
            findings.warnings.append(f"No death is marked as one of {name}. Check `causes`.")
        if k in self._dated_causes and alive >= max(FEW_ROWS, dead):
            column = self._dated_causes[k]
            findings.fault(
                "missing_deaths",
                findings.name,
                f"{alive:,} of the {alive + dead:,} people with a date in '{column}' have no date "
                "of death, and would count as alive.",
                f"If it dates a death, put `death: {as_yaml([*ending.dates, column])}` under "
                "`columns`.",
            )
        elif alive:
            findings.notes.append(
                f"{counted(alive, 'person is', 'people are')} marked for {name} but the death "
                "register has no date. The register decides, so each counts as alive."
            )
