"""From entries and exits to the complete count table of `Source`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from kcorlib.base import limits
from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError
from kcorlib.readers.source import DOSED_SINCE, KEYS

UNKNOWN_SEX = "O"


class CohortKey(NamedTuple):
    enrollment: int
    stratum: str
    birth_year: int
    """-1 where the stratum is no band."""
    sex: str
    dose: str
    cell: tuple[str, ...] = ()
    """Its values in the further columns of `adjust_for`."""


@dataclass(frozen=True)
class Series:
    """Groups of people who are followed from week to week, as what happens to them and when."""

    labels: pd.DataFrame
    """A row per group: its `enrollment`, and what tells it from the others, as text."""
    ends: Mapping[int, int]
    """Each enrollment's last week. Later events are ignored."""
    group: Array
    week: Array
    events: Mapping[str, Array]
    """`joined`, the change in the number at risk at the week's start, `deaths`, any causes, and
    under `dosed_since` any change in that number."""


def check_cells(name: str, cells: int, rows: int = 0) -> None:
    for n, limit, what in (
        (cells, limits.CELLS, "cells, each a band with one value of every column"),
        (rows, limits.GRID_ROWS, "rows of counts, one for each cell, dose and week"),
    ):
        if n > limit:
            raise InputError(
                f"{name}: adjust_for makes more than the limit of {limit:,} {what}. Name fewer "
                "columns, or group their values."
            )


def check_size(name: str, cohorts: Sequence[CohortKey], ends: Mapping[int, int]) -> None:
    strata = len({(cohort.enrollment, cohort.stratum, cohort.sex) for cohort in cohorts})
    doses = len({cohort.dose for cohort in cohorts})
    # Every stratum gets a row for every dose once it is laid out in arrays.
    cells = {(cohort.enrollment, cohort.stratum, cohort.sex, cohort.cell) for cohort in cohorts}
    weeks = sum(ends[enrollment] - enrollment + 1 for enrollment, *_ in cells)
    if any(cohort.cell for cohort in cohorts):
        check_cells(name, len({tuple(cell) for _, *cell in cells}), weeks * doses)
    for n, limit, what in (
        (strata, limits.STRATA, "strata"),
        (doses, limits.DOSES, "doses"),
        (weeks * doses, limits.GRID_ROWS, "strata times doses times weeks"),
    ):
        if n > limit:
            raise InputError(
                f"{name}: {n:,} {what} are more than the limit of {limit:,}. Check that the "
                "columns hold what their names say, or split the input."
            )


def complete(
    name: str, series: Series, keys_of_groups: Sequence[CohortKey], cell_columns: Sequence[str] = ()
) -> pd.DataFrame:
    """Every cohort in every week of its enrollment. Groups with the same key are summed.

    `cell_columns` name the values in each key's `cell`.
    """
    cohorts, ends = sorted(set(keys_of_groups)), series.ends
    check_size(name, cohorts, ends)
    position = {cohort: i for i, cohort in enumerate(cohorts)}
    cohort = np.array([position[key] for key in keys_of_groups])[series.group]
    keys = pd.DataFrame(cohorts)
    keys["birth_year"] = keys.birth_year.astype("Int64").mask(keys.birth_year < 0)
    values = pd.DataFrame(keys.pop("cell").tolist(), columns=cell_columns, dtype="category")
    first = keys.enrollment.to_numpy()
    sizes = np.array([ends[week] for week in first]) - first + 1
    starts, owner = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(keys)), sizes)

    t = series.week - first[cohort]
    inside = t < sizes[cohort]
    cell = (starts[cohort] + t)[inside]
    sums = {
        column: np.bincount(cell, values[inside], len(owner)).astype(np.int64)
        for column, values in series.events.items()
    }

    def running(change: Array) -> Array:
        total = np.cumsum(change)
        return total - (total - change)[starts][owner]

    at_risk = running(sums.pop("joined") - sums["deaths"]) + sums["deaths"]
    if DOSED_SINCE in sums:  # a week with no row keeps the last count, though some have died
        sums[DOSED_SINCE] = np.minimum(running(sums.pop(DOSED_SINCE)), at_risk)
    counts = keys.join(values).take(owner).reset_index(drop=True)
    counts["week"] = first[owner] + np.arange(len(owner)) - starts[owner]
    return counts[[*KEYS, *cell_columns]].assign(at_risk=at_risk, **sums)


def by_dose(name: str, series: Series) -> pd.DataFrame:
    """People and deaths by enrollment, dose and week, whatever else tells the groups apart."""
    labels = series.labels[["enrollment", "dose"]].itertuples(index=False)
    keys = [CohortKey(enrollment, "", -1, "", dose) for enrollment, dose in labels]
    return complete(name, series, keys)[["enrollment", "dose", "week", "at_risk", "deaths"]]
