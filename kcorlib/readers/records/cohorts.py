"""The count of fixed cohorts: who is enrolled at which dose, who has another, and who leaves.

A spell at one dose may span several enrollments, so spells are counted once, as if everybody
lived. Most do. Only those who leave are then looked at in each enrollment.
"""

from collections.abc import Callable, Sequence
from datetime import date
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd

from kcorlib.base import limits
from kcorlib.base.arrays import Array
from kcorlib.readers.cells.dates import NEVER, weeks_of
from kcorlib.readers.grid import CohortKey, Series
from kcorlib.readers.records.followed import (
    BANDS,
    CENSORED,
    DIED,
    DOSED,
    ENROLLED,
    FATES,
    Followed,
    events_of,
)
from kcorlib.readers.records.sparse import SparseCounts, summed
from kcorlib.readers.source import DOSED_SINCE

_EPOCH = date(1970, 1, 1).toordinal()


class CohortEvents(NamedTuple):
    """Numbers of people by cohort, fate and week."""

    enrollment: Array
    group: Array
    dose: Array
    product: Array
    month: Array
    """Of the last dose, as a position in `CohortCount.months`."""
    fate: Array
    t: Array
    """Weeks since enrollment."""
    people: Array

    def where(self, keep: Array) -> "CohortEvents":
        return CohortEvents(*(column[keep] for column in self))

    def pooled(self, by_sex: bool) -> "CohortEvents":
        """Summed over months, and over sexes unless `by_sex`. A cohort's entries lie in order."""
        group = self.group if by_sex else self.group - self.group % limits.SEXES
        *position, people = self._replace(group=group, month=0 * self.month)
        return CohortEvents(*summed(*position, people=people))

    def series(
        self, key: Callable[[int, int, int, int], CohortKey], last: int, causes: Sequence[str] = ()
    ) -> tuple[Series, list[CohortKey]]:
        """The cohorts of `pooled` events, followed to the week `last`, and the key of each.

        `key` names a cohort from its enrollment, group, dose and product.
        """
        opens = self.fate == ENROLLED
        cohorts = np.stack([self.enrollment, self.group, self.dose, self.product])[:, opens]
        keys = [key(*cohort) for cohort in cohorts.T.tolist()]
        events = events_of(self.fate, self.people)
        for k, cause in enumerate(causes, 1):
            events[cause] = np.where(self.fate == DIED + k, self.people, 0)
        events[DOSED_SINCE] = np.where(self.fate == DOSED, self.people, 0)
        # The censored are at risk in their last week, and gone at the start of the next.
        week = self.enrollment + self.t + (self.fate == CENSORED)
        labels = pd.DataFrame(keys).drop(columns=["birth_year", "cell"])
        ends = {cohort.enrollment: last for cohort in keys}
        return Series(labels, ends, np.cumsum(opens) - 1, week, events), keys


class CohortCount:
    """Counts the people of every enrollment by sex, with or without a birth year.

    With `by_product`, it keeps the product and the month of their last dose apart as well.
    """

    def __init__(self, enrollments: list[int], by_product: bool, by_sex: bool) -> None:
        self._enrollments, self._by_product, self._by_sex = enrollments, by_product, by_sex
        # Tables by day. The first entry stands for no dose yet, and the last for none to come.
        first, n = enrollments[0], len(enrollments)
        days = np.arange(7 * (first - limits.WEEKS), 7 * (enrollments[-1] + limits.WEEKS) + 2)
        self._first_day = int(days[0])
        self._passed = np.searchsorted(7 * np.array(enrollments), days).astype(np.int32)
        """How many enrollments have begun."""
        dates = (days[1:] - _EPOCH).astype("datetime64[D]")
        months, month = np.unique(dates.astype("datetime64[M]"), return_inverse=True)
        self._month = np.append(0, month + 1).astype(np.int32)
        self.months = ["", *months.astype(str).tolist()]

        kinds = (limits.PRODUCTS, len(self.months)) if by_product else (1, 1)
        self._cohort = cohort = BANDS, limits.SEXES, limits.DOSES + 1, *kinds
        self._spells = SparseCounts(*cohort, n + 1, n + 1)
        """By cohort, the first enrollment within the spell, and the first after it."""
        self._further = SparseCounts(*cohort, n + 1, limits.WEEKS)
        """By cohort, the first enrollment within the spell, and the week of the next dose."""
        self._leavers = [SparseCounts(prod(cohort), FATES, limits.WEEKS + 1) for _ in enrollments]
        """Here `ENROLLED` and `DOSED` count those whom the other two tables have too many."""

    def _on(self, table: Array, days: Array) -> Array:
        return table.take(days - self._first_day, mode="clip")

    def add(self, batch: Followed) -> None:
        first, leavers = self._enrollments[0], []
        for dose, who, start, end, leaves, cell, sex in batch.spells:
            product = month = np.zeros(len(who), np.int8)
            if self._by_product and dose:
                product, month = batch.people.products[dose][who], self._on(self._month, start)
            since, until = self._on(self._passed, start), self._on(self._passed, end)
            self._spells.add(cell, sex, dose, product, month, since, until)

            at = np.flatnonzero((since < until) & (end < NEVER))
            cohort = cell[at], sex[at] if self._by_sex else 0, dose, product[at], 0
            self._further.add(*cohort, since[at], (end[at] - 1) // 7 - first)

            at = np.flatnonzero((since < until) & (leaves < NEVER))
            key = np.ravel_multi_index(
                (cell[at], sex[at], dose, product[at], month[at]), self._cohort
            )
            ending = weeks_of(end[at]), leaves[at], batch.fate[who[at]]
            leavers.append((key, since[at], until[at], *ending))
        self._add_leavers(*map(np.concatenate, zip(*leavers, strict=True)))

    def _add_leavers(
        self, key: Array, since: Array, until: Array, further: Array, leaves: Array, fate: Array
    ) -> None:
        for e, (week, counts) in enumerate(zip(self._enrollments, self._leavers, strict=True)):
            at = np.flatnonzero((since <= e) & (e < until))
            t = leaves[at] - week
            counts.add(key[at], np.where(t < 0, ENROLLED, fate[at]), np.maximum(t, 0))
            at = at[further[at] < NEVER]
            counts.add(key[at], DOSED, np.maximum(further[at], leaves[at]) + 1 - week)

    def events(self) -> CohortEvents:
        """The events in no order. Those of `DOSED` are right only once they are `pooled`."""
        *cohort, since, until, enrolled = self._spells.cells()
        *dosed_cohort, dosed_since, further, dosed = self._further.cells()
        further = further + self._enrollments[0]
        parts = []
        for e, (week, leavers) in enumerate(zip(self._enrollments, self._leavers, strict=True)):
            part = np.broadcast_arrays(week, *cohort, ENROLLED, 0, enrolled)
            parts.append(np.compress((since <= e) & (e < until), part, axis=1))
            part = np.broadcast_arrays(week, *dosed_cohort, DOSED, further + 1 - week, dosed)
            parts.append(np.compress((dosed_since <= e) & (further >= week), part, axis=1))
            key, fate, t, people = leavers.cells()
            people = np.where(fate < CENSORED, -people, people)
            part = np.broadcast_arrays(week, *np.unravel_index(key, self._cohort), fate, t, people)
            parts.append(np.stack(part))
        enrollment, cell, sex, *others = np.concatenate(parts, axis=1)
        return CohortEvents(enrollment, cell * limits.SEXES + sex, *others)
