"""The count of fixed cohorts: who is enrolled at which dose, and in which week they leave."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from kcorlib.base import limits
from kcorlib.base.arrays import Array
from kcorlib.readers.cells.dates import NEVER
from kcorlib.readers.grid import CohortKey, Series
from kcorlib.readers.records.followed import (
    CENSORED,
    DIED,
    ENROLLED,
    FATES,
    GROUPS,
    Followed,
    events_of,
)
from kcorlib.readers.records.sparse import SparseCounts


class CohortEvents(NamedTuple):
    """Numbers of people by cohort, fate and week. A cohort's entries lie together, in order."""

    enrollment: Array
    group: Array
    dose: Array
    product: Array
    fate: Array
    t: Array
    """Weeks since enrollment."""
    people: Array

    def where(self, keep: Array) -> "CohortEvents":
        return CohortEvents(*(column[keep] for column in self))

    def series(
        self, key: Callable[[int, int, int, int], CohortKey], last: int, causes: Sequence[str] = ()
    ) -> tuple[Series, list[CohortKey]]:
        """The cohorts, followed to the week `last`, and the key of each.

        `key` names a cohort from its enrollment, group, dose and product.
        """
        opens = self.fate == ENROLLED
        cohorts = np.stack([self.enrollment, self.group, self.dose, self.product])[:, opens]
        keys = [key(*cohort) for cohort in cohorts.T.tolist()]
        events = events_of(self.fate, self.people)
        for k, cause in enumerate(causes, 1):
            events[cause] = np.where(self.fate == DIED + k, self.people, 0)
        # The censored are at risk in their last week, and gone at the start of the next.
        week = self.enrollment + self.t + (self.fate == CENSORED)
        labels = pd.DataFrame(keys).drop(columns="birth_year")
        ends = {cohort.enrollment: last for cohort in keys}
        return Series(labels, ends, np.cumsum(opens) - 1, week, events), keys


def _column_at(week: int, dosed_from: list[Array], first_days: list[int]) -> Array:
    """How many dose columns each person has reached by the Sunday before this week."""
    sunday = 7 * week
    column = np.zeros(len(dosed_from[0]), np.uint8)
    for days, first_day in zip(dosed_from, first_days, strict=True):
        if first_day <= sunday:  # otherwise nobody has had this dose yet
            column += (days <= sunday).view(np.uint8)
    return column


class CohortCount:
    """Counts the people of every enrollment, with or without a birth year."""

    def __init__(self, enrollments: list[int], by_product: bool) -> None:
        self._enrollments, self._by_product = enrollments, by_product
        self._counts = SparseCounts(
            len(enrollments), GROUPS, limits.DOSES + 1, limits.PRODUCTS, FATES, limits.WEEKS + 1
        )

    def add(self, batch: Followed) -> None:
        n_people = len(batch.group)
        doses = np.array([0, *batch.people.doses])
        products = np.zeros((1, n_people), np.int16)
        if self._by_product:
            products = np.vstack([products, *batch.people.products.values()])
        # Within a batch, a cohort is one number, so that `bincount` can count its people.
        shape = int(batch.group.max(initial=0)) + 1, len(doses), int(products.max(initial=0)) + 1
        at_dose_0 = batch.group * len(doses)

        # Most people outlive the follow-up, so the weeks are looked at only for those who leave.
        # Whoever is not counted at all leaves before every enrollment.
        leaves = np.where(batch.used | batch.unknown_birth, batch.leaves, -1)
        leavers = np.flatnonzero(leaves < NEVER)
        last_week, fate = leaves[leavers], batch.fate[leavers]
        first_days = [int(days.min(initial=NEVER)) for days in batch.dosed_from]

        for e, week in enumerate(self._enrollments):
            column = _column_at(week, batch.dosed_from, first_days)
            cohort = at_dose_0 + column
            if self._by_product:
                cohort = cohort * shape[2] + products[column, np.arange(n_people)]
            leavers_cohort, leaves_later = cohort[leavers], last_week >= week

            sizes = np.bincount(cohort)
            sizes -= np.bincount(leavers_cohort[~leaves_later], minlength=len(sizes))
            filled = np.flatnonzero(sizes)
            group, k, product = np.unravel_index(filled, shape)
            self._counts.add(e, group, doses[k], product, ENROLLED, 0, people=sizes[filled])

            group, k, product = np.unravel_index(leavers_cohort[leaves_later], shape)
            t = last_week[leaves_later] - week
            self._counts.add(e, group, doses[k], product, fate[leaves_later], t)

    def events(self) -> CohortEvents:
        position, *others = self._counts.cells()
        return CohortEvents(np.take(self._enrollments, position), *others)
