"""`round_counts` for the tables that only records give.

Each is rounded by running totals in its finest cells. Which rows it has, and their order, follow
from the rounded counts alone.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from kcorlib.base.rounding import nearest, rounding_variance
from kcorlib.readers.records import since_dose
from kcorlib.readers.source import ALL_AGES, EVENTS, Provenance


def _weekly(totals: pd.Series, series: pd.Series) -> pd.Series:
    return totals - totals.groupby(series).shift(fill_value=0)


def _by_running_total(counts: pd.Series, series: pd.Series, step: int) -> pd.Series:
    """Round the running total within each of the `series`, whose rows are in the order of time."""
    totals = nearest(counts.groupby(series).cumsum().to_numpy(), step)
    return _weekly(pd.Series(totals, counts.index), series)


def _since_dose(table: pd.DataFrame, step: int) -> pd.DataFrame:
    if table.empty:
        return table
    pooled = table.stratum.str.partition(" ")[0] == ALL_AGES
    rows = (table if pooled.all() else table[~pooled])[since_dose.KEYS + since_dose.COUNTS]
    series = rows.groupby(["dose", "stratum"]).ngroup()
    rows = rows.assign(
        **{name: _by_running_total(rows[name], series, step) for name in ("deaths", "expected")}
    )
    # The number at risk is itself a running total. Whoever is yet to die must be among it.
    to_come = rows[["deaths", "expected"]][::-1].groupby(series).cumsum()[::-1]
    rows["at_risk"] = np.maximum(nearest(rows.at_risk.to_numpy(), step), to_come.deaths)
    rows = rows[(rows.at_risk > 0) | (to_come.expected > 0)]
    keys = since_dose.KEYS
    if not pooled.all():
        sums = rows.assign(stratum=rows.stratum.str.replace(r"^\S+", ALL_AGES, regex=True))
        rows = pd.concat([rows, sums])
    rows = (
        rows.assign(rounding_variance=rounding_variance(step)).groupby(keys, as_index=False).sum()
    )
    # A band whose rows have ended still has its part in a sum over weeks.
    rows["rounding_variance"] = rows.groupby(keys[:2]).rounding_variance.transform("max")
    return since_dose.with_ratio(rows, rows.rounding_variance.to_numpy())


def _current_dose(table: pd.DataFrame, step: int) -> pd.DataFrame:
    series = table.groupby(["stratum", "dose", "recent"]).ngroup()
    causes = {
        name: _by_running_total(table[name], series, step)
        for name in table
        if name.endswith("_deaths")
    }
    other = table.deaths - table[list(causes)].sum(axis=1)
    deaths = _by_running_total(other, series, step) + sum(causes.values())
    time = np.maximum(_by_running_total(table.person_weeks, series, step), deaths)
    return table.assign(person_weeks=time, deaths=deaths, **causes)[time > 0].reset_index(drop=True)


def _by_month(table: pd.DataFrame, step: int) -> pd.DataFrame:
    keys = ["enrollment", "stratum", "sex", "dose", "month"]
    cohort, event = table.groupby(keys).ngroup(), table.event.map(EVENTS.index).astype(int)
    people = _by_running_total(table.people, cohort * len(EVENTS) + event, step)
    # Totals that were each rounded up can add to more people than there are. The last ones go.
    size, exits = people.where(event == 0, 0), people.where(event > 0, 0)
    gone = np.minimum(exits.groupby(cohort).cumsum(), size.groupby(cohort).transform("sum"))
    table = table.assign(people=size + _weekly(gone, cohort)).query("people > 0")
    # Categories would still name a product or a month that has rounded to nobody.
    table = table.astype(dict.fromkeys([*keys[1:], "event"], str))
    return table.sort_values(keys, kind="stable", ignore_index=True)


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
