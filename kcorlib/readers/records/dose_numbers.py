"""From a person's rows of vaccinations to their first, second and later doses."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from kcorlib.base import limits
from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError
from kcorlib.base.words import counted
from kcorlib.readers.cells.dates import NEVER
from kcorlib.readers.opening.table import Column, InputTable
from kcorlib.readers.row_account import FEW_ROWS, Findings

SAME_DAY = "repeats a dose of the same day"
DAYS_LATER = "repeats a dose of a few days before"
SAME_NUMBER = "repeats the number of an earlier dose"

NO_NUMBER = limits.DOSES + 1
HIGHEST_NUMBER = 50
"""Registers write 88 or 99 for a number that is not known."""
UNNAMED = "unnamed:"
"""Begins the name under which rows hold a column that may number doses, though no key names it."""

_NUMBER = r"(?i)^(?:dose ?)?(\d{1,3})(?:[.,]0+|\.|st|nd|rd|th|回目)?(?: dose)?$"
_MAY_NUMBER_DOSES = re.compile(
    r"dos|d[aá]vk|annos|回|shot|jab|seq|^(vacc\w*|vax)?(n|no|nr|num|number)$"
)
_NEARLY_ALL, _ENOUGH_TO_MATTER = 0.9, 0.01
_TOO_SOON = 13
"""Days. Few schedules give the next dose within two weeks."""


def numbers_in(column: Column) -> Array:
    """The number in each distinct value, such as 2, 2nd or Dose 2, or else `NO_NUMBER`."""
    numbers = column.values.str.normalize("NFKC").str.extract(_NUMBER).cast(pl.Int16, strict=False)
    given = numbers.fill_null(0).to_numpy()
    return np.where((given >= 1) & (given <= HIGHEST_NUMBER), given, NO_NUMBER).astype(np.int8)


def may_number_doses(table: InputTable) -> list[int]:
    """The positions of the columns whose names are like those that number doses."""
    return [i for i, name in enumerate(table.keys) if _MAY_NUMBER_DOSES.search(name)]


class Doses(NamedTuple):
    days: dict[int, Array]
    products: dict[int, Array]
    """Like `days`, by the dose's number, with an entry for each person."""
    repeats: Array
    """The rows that give a dose again."""
    two_products: Array
    """The people for whom the rows of one dose name different products."""


def _carried_on(values: Array, is_given: Array) -> Array:
    """Each entry's latest value among those that are given, as the first must be."""
    return values[np.maximum.accumulate(np.where(is_given, np.arange(len(values)), 0))]


@dataclass
class DoseNumbers:
    """Numbers the doses of one input, a bucket of people at a time."""

    findings: Findings
    first_enrollment: int
    _doses: int = 0
    _too_soon: int = 0
    _against_dates: int = 0
    _with_gaps: int = 0
    _with_gaps_after_enrollment: int = 0
    _unnamed: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))

    def of(self, rows: Mapping[str, Array], person: Array, n_people: int) -> Doses:
        """The doses in `rows`, which are in the order of their `person`, day and any number."""
        at = np.flatnonzero(rows["day"] != NEVER)
        who, day = person[at], rows["day"][at]
        is_first = np.diff(who, prepend=-1) > 0
        days_since = np.diff(day, prepend=day[:1])
        is_new = is_first | (days_since > self.findings.params.same_dose_days)
        so_far = np.cumsum(is_new, dtype=np.int32)
        number = so_far - _carried_on(so_far, is_first) + 1
        self._doses += int(np.count_nonzero(is_new))
        for name in filter(lambda name: name.startswith(UNNAMED), rows):
            self._compare(name, rows[name][at[is_new]], number[is_new], is_first[is_new])

        repeats = ~is_new
        if "number" in rows:
            # A row with no number goes on from the person's last that has one.
            given = rows["number"][at]
            ahead = np.where(given == NO_NUMBER, 0, given - number)
            number += _carried_on(ahead, is_first | (given != NO_NUMBER))
            repeats = np.ones(len(at), bool)
            repeats[np.unique(number * np.int64(n_people) + who, return_index=True)[1]] = False
            self._count_against_dates(who[~repeats], day[~repeats], number[~repeats])
        else:
            self._too_soon += int(np.count_nonzero(is_new & ~is_first & (days_since <= _TOO_SOON)))
        if number.max(initial=0) > limits.DOSES:
            raise InputError(
                f"{self.findings.name}: one ID has more than the limit of {limits.DOSES} doses. "
                "Check that `id` names a person, and empty any ID that stands for none."
            )

        days = np.full((number.max(initial=1), n_people), NEVER, np.int32)
        cell = (number - 1) * np.int64(n_people) + who
        days.put(cell[~repeats], day[~repeats])
        self._account(days_since[repeats], is_new[repeats])
        if "number" in rows:
            self._count_gaps(days)
        products, clash = _products(days.shape, cell, rows["product"][at])
        by_number = dict(enumerate(days, 1)), dict(enumerate(products, 1))
        return Doses(*by_number, at[repeats], np.unique(clash % n_people))

    def _account(self, days_since: Array, is_far_apart: Array) -> None:
        account = self.findings.account
        account[SAME_DAY] += int(np.count_nonzero(days_since == 0))
        account[DAYS_LATER] += int(np.count_nonzero((days_since > 0) & ~is_far_apart))
        account[SAME_NUMBER] += int(np.count_nonzero(is_far_apart))

    def _count_against_dates(self, who: Array, day: Array, number: Array) -> None:
        """Count the people whose doses' numbers fall with time, or rise within one dose's span."""
        is_same_dose = np.diff(day) <= self.findings.params.same_dose_days
        is_odd = (np.diff(who) == 0) & (is_same_dose | (np.diff(number) < 0))
        self._against_dates += len(np.unique(who[1:][is_odd]))

    def _count_gaps(self, days: Array) -> None:
        after_gap = (days[:-1] == NEVER) & (days[1:] != NEVER)
        is_late = days[1:] > 7 * self.first_enrollment
        self._with_gaps += int(after_gap.any(axis=0).sum())
        self._with_gaps_after_enrollment += int((after_gap & is_late).any(axis=0).sum())

    def _compare(self, name: str, given: Array, by_date: Array, is_first: Array) -> None:
        """Count whether a column rises from dose to dose, and whether it departs from the dates."""
        numbered = given != NO_NUMBER
        follows = numbered & np.roll(numbered, 1) & ~is_first
        self._unnamed[name.removeprefix(UNNAMED)].update(
            numbered=int(numbered.sum()),
            otherwise=int((numbered & (given != by_date)).sum()),
            follows=int(follows.sum()),
            rises=int((follows & (given > np.roll(given, 1))).sum()),
        )

    def report(self) -> None:
        findings = self.findings
        span = counted(findings.params.same_dose_days, "day")
        if n := findings.account[DAYS_LATER]:
            findings.notes.append(
                f"{counted(n, 'row')} came within {span} of the same person's row before, and "
                "counted as the same dose, on the earlier date. `same_dose_days` sets that span."
            )
        if self._too_soon >= max(FEW_ROWS, _ENOUGH_TO_MATTER * self._doses):
            findings.warnings.append(
                f"{self._too_soon:,} of {self._doses:,} doses come within {_TOO_SOON} days of the "
                "same person's row before, and were counted as further doses. If they repeat a "
                f"claim, put `same_dose_days: {_TOO_SOON}` in the params file."
            )
        if n := self._against_dates:
            findings.warnings.append(
                f"For {counted(n, 'person', 'people')}, a dose is dated before one with a lower "
                f"number, or within {span} of it. The numbers were believed. To go by the dates, "
                "name no `dose_number`."
            )
        if n := findings.account[SAME_NUMBER]:
            findings.warnings.append(
                f"A dose's number comes again at a later date in {counted(n, 'row')}. The earliest "
                "date was taken. If those are further doses, correct their numbers, or name no "
                "`dose_number`."
            )
        if n := self._with_gaps:
            findings.notes.append(
                f"For {counted(n, 'person', 'people')}, the numbers show an earlier dose that has "
                "no row."
            )
        if n := self._with_gaps_after_enrollment:
            findings.warnings.append(
                f"For {counted(n, 'person', 'people')}, a dose that has no row may have come "
                "before an enrollment. They count at the highest dose that is dated before it, or "
                "at none."
            )
        for name, doses in self._unnamed.items():
            # A column is judged by people with several doses, unless it numbers most doses.
            can_tell = doses["follows"] >= FEW_ROWS or 2 * doses["numbered"] > self._doses
            is_numbering = can_tell and doses["rises"] >= _NEARLY_ALL * doses["follows"]
            if is_numbering and doses["otherwise"] > _ENOUGH_TO_MATTER * self._doses:
                findings.warnings.append(
                    f"Doses were numbered by their dates, but the column '{name}' gives another "
                    f"number to {doses['otherwise']:,} of {doses['numbered']:,}. If it numbers the "
                    "doses, name it as `dose_number` under `columns`."
                )


def _products(shape: tuple[int, ...], cell: Array, product: Array) -> tuple[Array, Array]:
    """Each dose's product, and the cells whose rows name several. Their product is unknown."""
    products = np.zeros(shape, np.int16)
    named = product > 0
    products.put(cell[named], product[named])
    clash = cell[named][products.take(cell[named]) != product[named]]
    products.put(clash, 0)
    return products, clash
