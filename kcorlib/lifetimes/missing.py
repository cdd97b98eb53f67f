"""Rows that lack a value: which are dropped, and when dropping them would decide the result."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError
from kcorlib.base.words import listing
from kcorlib.lifetimes.params import PeopleParams
from kcorlib.lifetimes.times import is_dated

_FEWEST_OF_A_CAUSE = 10
"""One cause among several must lose this many events to stop a run; a rare one may by chance."""

_GO_ON = "To drop these rows all the same, set `drop_incomplete: true` in a params file."


@dataclass(frozen=True)
class Missing:
    """Of `rows` rows, `dropped` lacked a value; `by_column` counts the gaps in each column."""

    rows: int
    dropped: int
    by_column: dict[str, int]

    @property
    def warnings(self) -> list[str]:
        where = listing([f"{name} in {n:,}" for name, n in self.by_column.items()])
        text = (
            f"{self.dropped:,} of {self.rows:,} rows were dropped for missing values: {where}. "
            "If they differ from the rest, the results may be biased."
        )
        return [text] if self.dropped else []


def complete_rows(gaps: pd.DataFrame, source: str) -> tuple[Array, Missing]:
    """Which rows have no gap, and the count of the others. `gaps` is true for an empty cell."""
    complete = ~gaps.any(axis=1).to_numpy()
    by_column = {name: int(n) for name, n in gaps.sum().items() if n}
    if not complete.any():
        worst = max(by_column, key=by_column.__getitem__)
        raise InputError(
            f"{source}: every row lacks a value in some column; '{worst}' is empty in "
            f"{by_column[worst]:,} of {len(gaps):,}. Fill it in, or leave it out."
        )
    return complete, Missing(len(gaps), int((~complete).sum()), by_column)


def _counts(table: pd.DataFrame, params: PeopleParams) -> Array:
    """How many people each row stands for."""
    if not params.weight:
        return np.ones(len(table))
    return pd.to_numeric(table[params.weight], errors="coerce").fillna(1).to_numpy(float)


def _last_rows(table: pd.DataFrame, params: PeopleParams) -> Array:
    """Which rows end a person's follow-up. The earlier ones only seem to be censored."""
    if not (params.id and params.entry):
        return np.ones(len(table), bool)
    rows = table.reset_index(drop=True).sort_values(params.entry, kind="stable")
    person = rows[params.id]
    return (~person.duplicated(keep="last") | person.isna()).sort_index().to_numpy()


def refuse_lopsided(
    table: pd.DataFrame,
    gaps: pd.DataFrame,
    outcome: str,
    labels: pd.Categorical,
    events: list[str],
    params: PeopleParams,
    source: str,
) -> None:
    """Stop if the rows with `gaps` hold most of the censored or most of the events.

    `labels` are those of the column `outcome`, and `events` the ones among them that mark an event.
    """
    count, dropped = _counts(table, params), gaps.any(axis=1).to_numpy()
    event, blank = labels.isin(events), gaps[outcome].to_numpy()
    censored = ~event & ~blank & _last_rows(table, params)
    if count[blank].sum() > count[censored].sum():
        raise InputError(
            f"{source}, column '{outcome}': it is empty in {blank.sum():,} rows, more than the "
            f"{censored.sum():,} that are marked as censored. If an empty cell means that no "
            'event was seen, say so with --censored "" (with make, CENSORED=NA): dropping those '
            f"rows would overstate every risk. {_GO_ON}"
        )
    kinds = [("censored", censored, 0), ("events", event, 0)]
    kinds += [("events of one kind", labels == label, _FEWEST_OF_A_CAUSE) for label in events]
    for kind, rows, fewest in kinds:
        lost, total = count[rows & dropped].sum(), count[rows].sum()
        if lost <= total / 2 or lost < fewest:
            continue
        column = str(gaps[rows].sum().idxmax())
        remedy = "Fill it in, or leave the column out."
        if column == params.time:
            remedy = "Give each of them the time of the event, or at which they were last seen."
            if kind == "censored" and is_dated(table[column]):
                remedy = (
                    "If they were followed until the study closed, give that day with "
                    "--closing-date, as in 2021-06-14."
                )
        raise InputError(
            f"{source}, column '{column}': dropping the rows that lack a value would remove "
            f"{lost:,.0f} of the {total:,.0f} {kind}, and most of the gaps are in this column. "
            f"{remedy} {_GO_ON}"
        )
