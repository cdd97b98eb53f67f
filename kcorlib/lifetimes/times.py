"""From columns of times or of dates to follow-up on one time scale."""

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError
from kcorlib.lifetimes import rsurvival
from kcorlib.lifetimes.params import PeopleParams
from kcorlib.lifetimes.refusals import finite_numbers, refuse_rows

DAYS_IN = {"days": 1, "weeks": 7, "months": 365.25 / 12, "years": 365.25}


def is_dated(column: pd.Series) -> bool:
    return column.dtype.kind == "M"


def date_unit(params: PeopleParams) -> str:
    unit = (params.time_unit or "days").strip().lower().removesuffix("s") + "s"
    if unit not in DAYS_IN:
        raise InputError(
            f"time_unit: times are made from dates here, and '{params.time_unit}' is no unit for "
            f"them. Choose from: {', '.join(DAYS_IN)}."
        )
    return unit


def until_closing(
    table: pd.DataFrame, censored: Array, params: PeopleParams, source: str
) -> tuple[pd.Series, Array]:
    """The dates of exit in a study with a `closing_date`, and which rows it cuts short.

    The `censored` who have no date take that one. So does whoever has a later one: to count events
    after the day on which the survivors leave would overstate the risk.
    """
    dates, closing = table[params.time], pd.Timestamp(params.closing_date)
    if not is_dated(dates):
        raise InputError(
            f"{source}, column '{params.time}': it does not hold dates, which closing_date needs. "
            "Give the censored the time at which they were last seen."
        )
    for name in filter(None, [params.entry, params.origin]):
        if is_dated(table[name]):
            problem = "this date is after the closing_date. Correct that, or remove the row."
            refuse_rows(table[name] > closing, table[name], source, problem)
    late = (dates > closing).to_numpy()
    return dates.mask(late | (dates.isna() & censored), closing), late


def _from_dates(
    table: pd.DataFrame, params: PeopleParams, source: str
) -> tuple[Array, Array | None]:
    """Time runs from the `origin` date, or else from each person's first entry."""
    if not (first := params.origin or params.entry):
        raise InputError(
            f"{source}, column '{params.time}': it holds dates. Name the column of dates on which "
            "follow-up begins with --entry, or give the time since then."
        )
    origin = table[first]
    if params.id and not params.origin:
        origin = origin.groupby(table[params.id].to_numpy()).transform("min")

    def since(name: str) -> Array:
        problem = f"this date is before that in '{first}'. Correct the row, or remove it."
        refuse_rows(table[name] < origin, table[name], source, problem)
        return (table[name] - origin).dt.days.to_numpy(float) / DAYS_IN[date_unit(params)]

    entry = since(params.entry) if params.entry else None
    return since(str(params.time)), entry if entry is not None and entry.any() else None


def read_times(
    table: pd.DataFrame, params: PeopleParams, source: str
) -> tuple[Array, Array | None]:
    """Each row's time, and its entry unless everyone is at risk from time 0."""
    columns = [table[name] for name in (params.time, params.entry, params.origin) if name]
    if all(map(is_dated, columns)):
        time, entry = _from_dates(table, params, source)
    elif any(map(is_dated, columns)) or params.origin:
        other = next(column.name for column in columns if not is_dated(column))
        raise InputError(
            f"{source}, column '{other}': it does not hold dates. Give dates for all of `time`, "
            "`entry` and `origin`, or give numbers for the first two and leave out `origin`."
        )
    else:
        entry = finite_numbers(columns[1], source) if params.entry else None
        time, entry = rsurvival.merge_near_ties(finite_numbers(columns[0], source), entry)
    if entry is None:
        problem = "the time is negative. Measure from the origin, or leave the cell empty."
        refuse_rows(time < 0, columns[0], source, problem)
    else:
        problem = f"the exit is before the entry, '{params.entry}'. Correct the row, or remove it."
        refuse_rows(time < entry, columns[0], source, problem)
    if not np.any(time):
        raise InputError(
            f"{source}, column '{params.time}': every time is 0. Name the column of "
            "follow-up times."
        )
    return time, entry


def odd_entries(time: Array, entry: Array) -> list[str]:
    """A warning if numeric entries may not be the times that they seem."""
    if early := (entry < 0).sum():
        return [
            f"Rows that enter before time 0: {early:,}. If a negative number stands for an unknown "
            "time, leave the cell empty."
        ]
    if entry.min() > 25_000 and time.max() < 60_000:  # the years 1968 to 2064
        return [
            "The entries and times look like a spreadsheet's day numbers, and are used as they "
            "stand. If they are dates, format them as 2021-06-14, and time will run from entry."
        ]
    return []
