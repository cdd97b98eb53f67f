"""The three rules by which every table of counts is rounded.

1. A cell is left out, with its events, in the weeks in which it has fewer than `step` people.
2. A head count goes to the nearest multiple of the step.
3. Events are rounded by running total, from a random start.
"""

import hashlib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.rounding import by_running_total, head_count

_EXPECTED = "expected"
"""Expected deaths are events too, but they are fractional and take nobody out of a cell."""


def _secret_generator(people: Array, events: Array) -> np.random.Generator:
    """A generator whose seed only somebody who has the exact counts can work out."""
    digest = hashlib.sha256()
    for numbers in (people.max(axis=-1, initial=0), *np.nonzero(events), events[events != 0]):
        digest.update(numbers.astype("<f8").tobytes())
    return np.random.default_rng(int.from_bytes(digest.digest()))


def _leaving_alive(people: Array, deaths: Array) -> Array:
    """Those who leave between two weeks that are both kept; negative where some join."""
    following = np.pad(people[:, 1:], ((0, 0), (0, 1)))
    return np.where((people > 0) & (following > 0), people - deaths - following, 0)


def _follow(heads: Array, exits: Array, fixed: bool) -> tuple[Array, Array]:
    """The people in each week, and as many of the rounded `exits` as there are people for.

    A `fixed` cohort is counted once, and then loses its exits. Any other is counted every week.
    """
    people, exits = heads.copy(), exits.copy()
    for t in range(people.shape[-1]):
        if fixed and t:
            goes_on = (heads[:, t - 1] > 0) & (heads[:, t] > 0)
            survivors = people[:, t - 1] - exits[..., t - 1].sum(axis=0)
            people[goes_on, t] = survivors[goes_on]
        # Totals that were each rounded up can add to more people than there are. The last go.
        gone = np.minimum(exits[..., t].cumsum(axis=0), people[:, t])
        exits[..., t] = np.diff(gone, axis=0, prepend=0)
    return people, exits


def _round_grids(exact: dict[str, Array], size: str, step: int, fixed: bool) -> dict[str, Array]:
    """Round counts shaped (cells, weeks), which are 0 wherever a cell is left out."""
    causes = [name for name in exact if name.endswith("_deaths")]
    other_deaths = exact["deaths"] - sum(exact[name] for name in causes)
    nothing = np.zeros_like(other_deaths)
    leaving = _leaving_alive(exact[size], exact["deaths"]) if fixed else nothing
    expected = np.diff(np.cumsum(exact.get(_EXPECTED, nothing), axis=-1).round(), prepend=0)
    events = np.array([*(exact[name] for name in causes), other_deaths, leaving, expected], int)

    events = by_running_total(events, step, _secret_generator(exact[size], events))
    people, exits = _follow(head_count(exact[size], step), events[:-1], fixed)
    rounded = {size: people, "deaths": exits[:-1].sum(axis=0), _EXPECTED: events[-1]}
    rounded |= dict(zip(causes, exits, strict=False))
    for name in exact.keys() - rounded.keys():
        rounded[name] = np.minimum(head_count(exact[name], step), people)
    return {name: rounded[name] for name in exact}


def round_cells(
    table: pd.DataFrame,
    keys: Sequence[str],
    time: str,
    step: int,
    size: str = "at_risk",
    fixed: bool = True,
) -> pd.DataFrame:
    """Round a table with a row for each cell and `time`. The columns `keys` tell its cells apart.

    Every other column is a count. `size` gives a cell's people. `deaths`, `<cause>_deaths` and
    `expected` are events, and any further column is a head count of some of those people.

    A `fixed` cohort has a row in every week, and keeps them all unless it is left out in all.
    Counts that are multiples of `step` already stay as they are.
    """
    table = table.sort_values([*keys, time], ignore_index=True)
    enough = table[size] >= step
    if fixed:
        cell = [table[key] for key in keys]
        enough = enough.groupby(cell, dropna=False, observed=True).transform("any")
    table = table[enough].reset_index(drop=True)
    if table.empty:
        return table

    cells = table.groupby(list(keys), dropna=False, observed=True)
    place = cells.ngroup().to_numpy(), cells.cumcount().to_numpy()
    exact = {}
    for name in table.columns.drop([*keys, time]):
        exact[name] = np.zeros((cells.ngroups, place[1].max() + 1))
        exact[name][place] = table[name].where(table[size] >= step, 0)
    rounded = _round_grids(exact, size, step, fixed)
    return table.assign(**{name: grid[place] for name, grid in rounded.items()})
