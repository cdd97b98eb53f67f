"""`round_counts` for the tables that only records give: each one's cells, and its sums of them."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from kcorlib.base.rounding import rounding_variance
from kcorlib.cohorts.rounded_cells import round_cells
from kcorlib.readers.records import current_dose, since_dose
from kcorlib.readers.source import ALL_AGES, EVENTS, Provenance


def _since_dose(table: pd.DataFrame, step: int) -> pd.DataFrame:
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


def _current_dose(table: pd.DataFrame, step: int) -> pd.DataFrame:
    cell = [key for key in current_dose.KEYS if key != "week"]
    rows = round_cells(table, cell, "week", step, size="person_weeks", fixed=False)
    return rows.sort_values(current_dose.KEYS, ignore_index=True)


def _by_month(table: pd.DataFrame, step: int) -> pd.DataFrame:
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


ROUNDING: dict[str, Callable[[pd.DataFrame, int], pd.DataFrame]] = {
    "since_dose": _since_dose,
    "current_dose": _current_dose,
    "by_month": _by_month,
}
"""By the field of `Provenance`, what rounds its table to multiples of a step."""


def rounded_tables(exact: Provenance, step: int) -> dict[str, pd.DataFrame]:
    """Those of the tables that `exact` has, rounded."""
    tables = {name: getattr(exact, name) for name in ROUNDING}
    return {name: ROUNDING[name](one, step) for name, one in tables.items() if one is not None}
