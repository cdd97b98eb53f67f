"""The cells of person-level records, as arrays. No message shows a cell."""

from collections import Counter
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
from kcorlib.readers.grid import UNKNOWN_SEX
from kcorlib.readers.opening.table import NO_VALUE, Batch, Column
from kcorlib.readers.row_account import Findings
from kcorlib.readers.source import UNKNOWN_PRODUCT

BAD_DATE = "a date cannot be read"

_SEXES = {"m": "M", "male": "M", "f": "F", "female": "F", "u": UNKNOWN_SEX, "unknown": UNKNOWN_SEX}
_OR_DROP = " To leave such rows out and count them, put `bad_dates: drop` in the params file."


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
    """By dose, a position in `Cells.products`."""
    censor: Array | None = None
    cause: Array | int = 0
    """The number of the marked cause, from 1, or 0 for none."""
    rows: Array | None = None
    """Each person's number of rows, if not one."""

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

    def count(self, people: Array) -> int:
        return _n_rows(people, self.rows)

    def drop(self, reason: str, people: Array) -> None:
        self.account[reason] += self.count(people & self.left)
        self.left &= ~people


def last_days(dates: Dates) -> Array:
    in_week = np.array([cell.is_week for cell in dates.cells], bool)
    return dates.column.spread(np.where(in_week, dates.days + 6, dates.days))


@dataclass
class Cells:
    """Reads the columns of one input, and numbers the sexes and products that it meets."""

    findings: Findings
    enrollments: list[int]
    calendar: Calendar
    sexes: dict[str, int] = field(default_factory=lambda: {UNKNOWN_SEX: 0})
    products: dict[str, int] = field(default_factory=lambda: {"": 0})
    """By their code in lower case."""
    _spellings: dict[str, str] = field(default_factory=dict)

    @classmethod
    def start(cls, findings: Findings, default_enrollments: Sequence[str] = ()) -> "Cells":
        if not (chosen := findings.params.enrollments or default_enrollments):
            raise InputError(
                f"{findings.name}: records need enrollment weeks. Put them in a params file, as in "
                "`enrollments: [2021-24, 2022-06]`."
            )
        return cls(findings, sorted(set(map(parse_week, chosen))), Calendar(findings.params))

    def _bad(self, batch: Batch, column: Column, problems: list[str], sieve: Sieve) -> None:
        """Stop at, or drop, the rows whose value has a problem."""
        bad = column.spread([bool(problem) for problem in problems]) & sieve.left
        if self.findings.params.bad_dates == "stop" and bad.any():
            at = int(bad.argmax())
            raise batch.error(at, column, f"this {problems[column.codes[at]]}{_OR_DROP}")
        sieve.drop(BAD_DATE, bad)

    def dates(
        self, batch: Batch, columns: Mapping[str, Column], sieve: Sieve, censor: str | None
    ) -> dict[str, Dates]:
        """Placeholders such as 9999-12-31 and 1900-01-01 are no more readable than typos.

        Only in the column `censor` does a date far ahead mean that there is none.
        """
        read = dict(zip(columns, self.calendar.read(batch, list(columns.values())), strict=True))
        too_far = (
            f"date is further from the first enrollment than the limit of {limits.WEEKS:,} "
            "weeks. Correct it, or empty the cell if it stands for no date."
        )
        for name, dates in read.items():
            ahead = weeks_of(dates.days) - self.enrollments[0]
            if name == censor:
                dates.days[ahead >= limits.WEEKS] = NEVER
            far = (ahead < -limits.WEEKS) | (ahead >= limits.WEEKS)
            if (bad := far & (dates.days != NEVER) | (dates.days == UNREADABLE)).any():
                problems = [
                    "" if not wrong else cell.problem if day == UNREADABLE else too_far
                    for wrong, cell, day in zip(bad, dates.cells, dates.days, strict=True)
                ]
                self._bad(batch, dates.column, problems, sieve)
        return read

    def years(
        self, batch: Batch, column: Column, age_on: date | Dates | None, sieve: Sieve
    ) -> Array:
        """Birth years, from a column of them, or of ages that held on one day or on each row's."""
        if isinstance(age_on, Dates):
            ages, given = births.age_ranges(column), (age_on.days > 0) & (age_on.days != NEVER)
            now = [
                births.as_years(date.fromordinal(day)) for day in np.where(given, age_on.days, 1)
            ]
            bad, dated = ages[0] == births.BAD, age_on.column.spread(given)
            ages = np.where(dated, ages[:, column.codes], births.UNKNOWN)
            spans = births.age_spans(ages, age_on.column.spread(now))
            years = spans[0]
        else:
            spans = births.birth_spans(column, age_on)
            bad, years = spans[0] < births.UNKNOWN, column.spread(spans[0])
        self.findings.warnings += births.straddling(spans, self.findings.params)
        if bad.any():
            what = "a birth year or a date with a four-digit year"
            what = "an age such as 72, 70-79 or 100+" if age_on else what
            problem = f"is not {what}. Correct it, or empty the cell if it is unknown."
            self._bad(batch, column, np.where(bad, problem, "").tolist(), sieve)
        return years

    def sex(self, batch: Batch, column: Column, codes: Sequence[tuple[str, str]] = ()) -> Array:
        known = dict.fromkeys(NO_VALUE, UNKNOWN_SEX) | _SEXES | dict(codes)
        texts = [text.removesuffix(".0") for text in column.texts]
        labels = [known.get(text.lower(), text.upper()) for text in texts]
        if len({*labels, *self.sexes}) > limits.SEXES:
            if not self.findings.params.by_sex:
                return np.zeros(len(batch.rows), np.int8)
            raise InputError(
                f"{batch.name}, column '{column.name}': more than {limits.SEXES} different values, "
                "the limit for sex. Check that this is the right column."
            )
        positions = [self.sexes.setdefault(label, len(self.sexes)) for label in labels]
        return column.spread(np.array(positions, np.int8))

    def product(self, batch: Batch, column: Column) -> Array:
        positions = []
        for text in column.texts:
            text = text.removesuffix(".0") if text[:-2].isdecimal() else text
            code = "" if text.lower() in NO_VALUE else text.lower()
            positions.append(self.products.setdefault(code, len(self.products)))
            # Of several spellings, the same one is shown whatever the order of the rows.
            spellings = text, self._spellings.get(code, text)
            self._spellings[code] = max(spellings, key=lambda one: (one.istitle(), one))
        if len(self.products) > limits.PRODUCTS:
            raise InputError(
                f"{batch.name}, column '{column.name}': more than {limits.PRODUCTS:,} different "
                "values, the limit for products. Check that this is the right column."
            )
        return column.spread(np.array(positions, np.int16))

    def product_labels(self, known: Mapping[str, str]) -> list[str]:
        """The name of each product: from `product_names`, or else `known`, or else its code."""
        given = {**known, **(self.findings.params.product_names or {})}
        names = self._spellings | {code.lower(): name for code, name in given.items()}
        return [names[code] if code else UNKNOWN_PRODUCT for code in self.products]
