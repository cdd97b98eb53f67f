"""The cells of person-level records, as arrays. No message shows a cell."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from kcorlib.base import limits
from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError
from kcorlib.base.weeks import parse_week
from kcorlib.readers.cells import births
from kcorlib.readers.cells.dates import NEVER, UNREADABLE, Calendar, Dates, weeks_of
from kcorlib.readers.cells.labels import label_key
from kcorlib.readers.cells.levels import Levels
from kcorlib.readers.cells.placeholders import listed_as_empty, usual_placeholders
from kcorlib.readers.checks.baseline_columns import check_values
from kcorlib.readers.grid import UNKNOWN_SEX
from kcorlib.readers.opening.table import NO_VALUE, Batch, Column
from kcorlib.readers.records.odd_cells import OddCells
from kcorlib.readers.row_account import Findings
from kcorlib.readers.source import UNKNOWN_PRODUCT

BAD_DATE = "a date cannot be read"

_SEXES = {"m": "M", "male": "M", "f": "F", "female": "F", "u": UNKNOWN_SEX, "unknown": UNKNOWN_SEX}


@dataclass(frozen=True)
class People:
    """An entry for each person. Dates are day numbers, and `NEVER` where there is none."""

    file: Array | int
    year: Array
    sex: Array | int
    """A position in `Cells.sexes`."""
    death: Array
    """The last day that the death's date could mean, since it may be a week."""
    doses: dict[int, Array]
    products: dict[int, Array]
    """By dose, a number in `Cells.products`."""
    cause: Array
    """The number of the marked cause, from 1, or 0 for none."""
    censor: Array | None = None
    rows: Array | None = None
    """Each person's number of rows, if not one."""
    levels: dict[str, Array] = field(default_factory=dict)
    """By column of `adjust_for` that the records have, a number in `Cells.levels`."""

    def n_rows(self, chosen: Array) -> int:
        return _n_rows(chosen, self.rows)


def _n_rows(chosen: Array, rows: Array | None) -> int:
    return int(np.count_nonzero(chosen) if rows is None else rows[chosen].sum())


@dataclass
class Sieve:
    """The people who are still in. Their rows count under the first reason that drops them."""

    left: Array
    account: Counter[str]
    rows: Array | None = None
    """Each person's number of rows, if not one."""
    dropped: dict[str, Array] = field(default_factory=dict)
    """Who was dropped, by reason."""

    def count(self, people: Array) -> int:
        return _n_rows(people, self.rows)

    def drop(self, reason: str, people: Array) -> None:
        going = people & self.left
        self.account[reason] += self.count(going)
        self.dropped[reason] = going | self.dropped[reason] if reason in self.dropped else going
        self.left ^= going


def last_days(dates: Dates) -> Array:
    in_week = np.array([cell.is_week for cell in dates.cells], bool)
    return dates.column.spread(
        np.where(in_week & (dates.days != NEVER), dates.days + 6, dates.days)
    )


@dataclass
class Cells:
    """Reads the columns of one input, and numbers the labels that it meets."""

    findings: Findings
    enrollments: list[int]
    calendar: Calendar
    sexes: dict[str, int] = field(default_factory=lambda: {UNKNOWN_SEX: 0})
    too_many_sexes: set[str] = field(default_factory=set)
    """The labels at a point where they passed the limit, so that `sexes` lacks some."""
    products: Levels = field(default_factory=lambda: Levels(NO_VALUE))
    levels: dict[str, Levels] = field(default_factory=lambda: defaultdict(Levels))
    """By column of `adjust_for`."""
    odd: OddCells = field(default_factory=OddCells)

    @classmethod
    def start(cls, findings: Findings, default_enrollments: Sequence[str] = ()) -> "Cells":
        if not (chosen := findings.params.enrollments or default_enrollments):
            raise InputError(
                f"{findings.name}: records need enrollment weeks. Put them in a params file, as in "
                "`enrollments: [2021-24, 2022-06]`."
            )
        return cls(findings, sorted(set(map(parse_week, chosen))), Calendar(findings.params))

    def drop_unreadable(
        self,
        batch: Batch,
        column: Column,
        rows: Array,
        problems: list[str],
        sieve: Sieve,
        show_values: bool = True,
    ) -> None:
        """Leave `rows` out. Unless `bad_dates` says to, the run stops once all rows are read.

        `problems` has an entry for each distinct value. With `show_values`, one that many rows
        share is offered for `empty_values`.
        """
        if rows.any():
            self.odd.unreadable(batch, column, rows, problems, show_values)
            sieve.drop(BAD_DATE, rows)

    def _without_listed(self, column: Column) -> Column:
        listed = self.findings.params.empty_values
        if not listed or not (empty := listed_as_empty(column, listed)).any():
            return column
        self.odd.placeholders(column, empty, may_hide_a_date=False)
        return column.emptied(empty)

    def dates(
        self, batch: Batch, columns: Mapping[str, Column], sieve: Sieve, censor: str | None
    ) -> dict[str, Dates]:
        """Each column's dates, by name. A placeholder such as 9999-12-31 is no date.

        Any other date that is very far off is no more readable than a typo, except that one far
        ahead in the column `censor` means no censoring.
        """
        cleaned = [self._without_listed(column) for column in columns.values()]
        read = dict(zip(columns, self.calendar.read(batch, cleaned), strict=True))
        too_far = (
            f"date is further from the first enrollment than the limit of {limits.WEEKS:,} "
            "weeks. Correct it, or empty the cell if it stands for no date."
        )
        still_in = sieve.left.copy()
        for name, dates in read.items():
            ahead = weeks_of(dates.days) - self.enrollments[0]
            far = (ahead < -limits.WEEKS) | (ahead >= limits.WEEKS)
            if not (bad := far & (dates.days != NEVER) | (dates.days == UNREADABLE)).any():
                continue
            if (empty := bad & usual_placeholders(dates.column)).any():
                self.odd.placeholders(dates.column, empty, may_hide_a_date=name != censor)
            if name == censor:
                empty |= ahead >= limits.WEEKS
            problems = [
                cell.problem if day == UNREADABLE else too_far
                for cell, day in zip(dates.cells, dates.days, strict=True)
            ]
            dates.days[empty] = NEVER
            rows = dates.column.spread(bad & ~empty) & still_in
            self.drop_unreadable(batch, dates.column, rows, problems, sieve)
        return read

    def years(
        self, batch: Batch, column: Column, age_on: date | Dates | None, sieve: Sieve
    ) -> Array:
        """Birth years, from a column of them, or of ages that held on one day or on each row's."""
        if listed := self.findings.params.empty_values:
            column = column.emptied(listed_as_empty(column, listed))
        spans = (
            self.findings.age_bands.spans(column, age_on) if age_on else births.birth_spans(column)
        )
        if isinstance(age_on, Dates):
            bad, years = births.age_ranges(column)[0] == births.BAD, spans[0]
        else:
            bad, years = spans[0] < births.UNKNOWN, column.spread(spans[0])
        self.findings.warnings += births.straddling(spans, self.findings.params)
        if bad.any():
            what = "a birth year or a date with a four-digit year"
            what = "an age such as 72, 70-79 or 100+" if age_on else what
            problem = f"is not {what}. Correct it, or empty the cell if it is unknown."
            rows = column.spread(bad) & sieve.left
            self.drop_unreadable(batch, column, rows, [problem] * len(bad), sieve)
        return years

    def sex(self, batch: Batch, column: Column, codes: Sequence[tuple[str, str]] = ()) -> Array:
        known = dict.fromkeys(NO_VALUE, UNKNOWN_SEX) | _SEXES | dict(codes)
        labels = [known.get(text, text.upper()) for text in map(label_key, column.texts)]
        if len({*labels, *self.sexes}) > limits.SEXES:
            if not self.findings.params.keeps_sex:
                self.too_many_sexes = {*labels, *self.sexes}
                return np.zeros(len(batch.rows), np.int8)
            raise InputError(
                f"{batch.name}, column '{column.name}': more than {limits.SEXES} different values, "
                "the limit for sex. Check that this is the right column."
            )
        positions = [self.sexes.setdefault(label, len(self.sexes)) for label in labels]
        return column.spread(np.array(positions, np.int8))

    def product(self, batch: Batch, column: Column) -> Array:
        numbers = self.products.of(column)
        if len(self.products) >= limits.PRODUCTS:
            raise InputError(
                f"{batch.name}, column '{column.name}': more than {limits.PRODUCTS:,} different "
                "values, the limit for products. Check that this is the right column."
            )
        return numbers.astype(np.int16)

    def product_labels(self, known: Mapping[str, str]) -> list[str]:
        """The name of each product: from `product_names`, or else `known`, or else its code."""
        given = {**known, **(self.findings.params.product_names or {})}
        names = self.products.spellings | {label_key(code): name for code, name in given.items()}
        return [names[code] if code else UNKNOWN_PRODUCT for code in self.products.numbers]

    def level(self, name: str, column: Column) -> Array:
        """The number of each row's value in the column of `adjust_for` that has this `name`."""
        numbers = self.levels[name].of(column)
        check_values(self.findings.name, name, len(self.levels[name]))
        return numbers.astype(np.int16)
