"""Which rows are of one person, where follow-up is cut into several."""

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.lifetimes.followup import FollowUp
from kcorlib.lifetimes.params import PeopleParams
from kcorlib.lifetimes.refusals import refuse_rows

_FEWEST_JOINS = 5
"""Fewer rows than this may begin where the row above ends by chance."""


def successive(follow: FollowUp, person: Array) -> tuple[Array, Array]:
    """Each row that another of the same person follows in time, and that next row."""
    order = np.lexsort((follow.time, follow.start, person))
    same = np.diff(person[order]) == 0
    return order[:-1][same], order[1:][same]


def find_people(
    follow: FollowUp, table: pd.DataFrame, params: PeopleParams, source: str
) -> Array | None:
    """A code for each row's person, or None if rows are not stretches of people's follow-up.

    People are named by `id`. With none, clusters are taken for people if no cluster's rows
    overlap in time, and most of its later rows begin just where the one before ends.
    """
    name = params.id or (params.entry and params.cluster)
    if not name:
        return None
    person = pd.factorize(table[name])[0]
    earlier, later = successive(follow, person)
    gap = follow.start[later] - follow.time[earlier]
    if not params.cluster:
        problem = (
            "this row overlaps in time with another of the same person. Give each row its own "
            "interval with --entry or, if rows are meant to overlap, as two eyes do, name this "
            "column with --cluster."
        )
        refuse_rows(np.isin(np.arange(len(person)), later[gap < 0]), table[name], source, problem)
    joined = params.id or 2 * (gap == 0).sum() > len(gap)
    return person if joined and not (gap < 0).any() else None


def unnamed_people(follow: FollowUp, params: PeopleParams) -> list[str]:
    """A warning if rows look like pieces of people's follow-up, and nothing says whose."""
    if params.id or follow.person is not None or follow.entry is None:
        return []
    joins = (follow.start[1:] == follow.time[:-1]).sum()
    if joins < _FEWEST_JOINS or 2 * joins <= (follow.start > follow.start.min()).sum():
        return []
    return [
        f"{joins:,} rows begin just where the row above ends, as when a person has several. Each "
        "is counted as a person here. If they are not, name the column of people with --id."
    ]
