"""The tables of counts that records give beside the cohorts'. Each has one entry here.

The cache, the rounding, the published folder and the output tables all go by these entries.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from kcorlib.base.rounding import rounding_variance
from kcorlib.cohorts.rounded_cells import round_cells
from kcorlib.readers.records import since_dose
from kcorlib.readers.source import ALL_AGES, EVENTS


def _round_since_dose(table: pd.DataFrame, step: int) -> pd.DataFrame:
    if table.empty:
        return table
    *cell, time = keys = since_dose.KEYS
    pooled = table.stratum.str.partition(" ")[0] == ALL_AGES
    rows = (table if pooled.all() else table[~pooled])[keys + since_dose.COUNTS]
    rows = round_cells(rows, cell, time, step, fixed=False)
    if not pooled.all():
        sums = rows.assign(stratum=rows.stratum.str.replace(r"^\S+", ALL_AGES, regex=True))
        rows = pd.concat([rows, sums])
    rows = rows.assign(rounding_variance=rounding_variance(step))
    rows = rows.groupby(keys, as_index=False).sum()
    # A band whose rows have ended still has its part in a sum over weeks.
    rows["rounding_variance"] = rows.groupby(cell).rounding_variance.transform("max")
    return since_dose.with_ratio(rows, rows.rounding_variance.to_numpy())


def _round_current_dose(table: pd.DataFrame, step: int) -> pd.DataFrame:
    keys = list(table.loc[:, :"person_weeks"].columns[:-1])
    cell = [key for key in keys if key != "week"]
    rows = round_cells(table, cell, "week", step, size="person_weeks", fixed=False)
    return rows.sort_values(keys, ignore_index=True)


def _round_by_month(table: pd.DataFrame, step: int) -> pd.DataFrame:
    """Its events are laid out as weekly counts, rounded, and listed as events again."""
    # Categories would still name a product or a month that has been left out.
    table = table.astype(dict.fromkeys(table.select_dtypes("category"), str))
    if table.empty:
        return table
    cell = list(table.columns.drop(["t", "event", "people"]))
    cohorts, n_weeks = table.groupby(cell), table.t.max() + 2
    people = np.zeros((len(EVENTS), cohorts.ngroups, n_weeks), int)
    np.add.at(people, (table.event.map(EVENTS.index), cohorts.ngroup(), table.t), table.people)
    enrolled, died, censored = people
    at_risk = np.cumsum(enrolled - died - censored, axis=-1) + died + censored
    weekly = cohorts.size().index.repeat(n_weeks).to_frame(index=False)
    weekly = weekly.assign(t=weekly.index % n_weeks, at_risk=at_risk.ravel(), deaths=died.ravel())

    weekly = round_cells(weekly, cell, "t", step)
    leaving = weekly.at_risk - weekly.deaths - weekly.at_risk.shift(-1, fill_value=0)
    events = weekly[[*cell, "t"]].assign(
        enrolled=weekly.at_risk.where(weekly.t == 0, 0),
        died=weekly.deaths,
        censored=leaving.where(weekly.t < n_weeks - 1, 0),
    )
    listed = events.set_index([*cell, "t"]).rename_axis(columns="event").stack()
    return listed[listed > 0].rename("people").reset_index()


class RecordTable(NamedTuple):
    """One of `Provenance.tables`."""

    holds: str
    """What an output checker is told of it."""
    rounded: Callable[[pd.DataFrame, int], pd.DataFrame] | None = None
    """Rounds it to multiples of a step. A rounded run drops a table that has no such function."""
    is_output: bool = False
    """Whether it is an output table too. Any params key that asks for it has its name."""
    counted: list[str] | None = None
    """The columns that are published, where the others follow from them."""
    completed: Callable[[pd.DataFrame], pd.DataFrame] = pd.DataFrame.copy
    """Adds those others again."""


RECORD_TABLES = {
    "since_dose": RecordTable(
        "people at risk, deaths and expected deaths, by stratum and week since a dose",
        _round_since_dose,
        is_output=True,
        counted=since_dose.KEYS + since_dose.COUNTS,
        completed=since_dose.with_ratio,
    ),
    "current_dose": RecordTable(
        "person-weeks and deaths, by stratum, week and dose so far",
        _round_current_dose,
        is_output=True,
    ),
    "by_month": RecordTable(
        "people who enroll, die or leave t weeks on, by stratum, sex, product and month of the "
        "last dose",
        _round_by_month,
    ),
    "enrolled_by_sex": RecordTable("people enrolled, by dose and sex"),
}
OUTPUT_TABLES = [name for name, entry in RECORD_TABLES.items() if entry.is_output]


def rounded_tables(exact: dict[str, pd.DataFrame], step: int) -> dict[str, pd.DataFrame]:
    """Those of the `exact` tables that can be rounded, as multiples of `step`."""
    return {
        name: rounded(table, step)
        for name, table in exact.items()
        if (rounded := RECORD_TABLES[name].rounded)
    }
