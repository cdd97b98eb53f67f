"""Weekly count tables: check them, fill their gaps, and sum them into strata."""

import numpy as np
import pandas as pd

from kcorlib.errors import InputError
from kcorlib.params import Params
from kcorlib.source import ALL_AGES, KEYS
from kcorlib.weeks import parse_week


def _refuse(name: str, bad: pd.Series, column: str, problem: str) -> None:
    if bad.any():
        raise InputError(f"{name}, row {bad.to_numpy().argmax() + 2}, column '{column}': {problem}")


def _weeks(name: str, column: pd.Series) -> pd.Series:
    weeks = {}
    for text in column.unique():
        try:
            weeks[text] = parse_week(text)
        except InputError as error:
            _refuse(name, column == text, str(column.name), str(error))
    return column.map(weeks).astype(int)


def read_count_table(
    table: pd.DataFrame, name: str, params: Params
) -> tuple[pd.DataFrame, dict[str, int]]:
    table = table.rename(columns={"cohort_id": "dose"})
    size = "enrolled" if "enrolled" in table and "at_risk" not in table else "at_risk"
    for column in ("week", "dose", "deaths", size):
        if column not in table:
            raise InputError(
                f"{name}: the column '{column}' is missing. A count table needs week, dose, "
                "deaths, and at_risk or enrolled."
            )
    numbers = [size, "deaths", *(column for column in table if column.endswith("_deaths"))]
    rows = table[numbers].apply(pd.to_numeric, errors="coerce")
    for column in numbers:
        _refuse(name, rows[column] % 1 != 0, column, "not a whole number. Correct the cell.")
        _refuse(name, rows[column] < 0, column, "a count is negative. Correct the cell.")
    _refuse(name, rows.deaths > rows[size], "deaths", "deaths exceed the number at risk.")
    rows["week"] = _weeks(name, table.week)
    rows["enrollment"] = (
        _weeks(name, table.enrollment) if "enrollment" in table else rows.week.min()
    )
    rows["dose"], rows["series"] = table.dose, table.get("sex", "")
    rows["stratum"], rows["birth_year"] = table.get("stratum", ALL_AGES), -1
    keep = rows.week >= rows.enrollment
    if "birth_year" in table:
        year, (first, last) = pd.to_numeric(table.birth_year, errors="coerce"), params.birth_years
        keep &= year.between(first, last)
        band = first + (year.fillna(0).astype(int) - first) // params.band_years * params.band_years
        rows["stratum"], rows["birth_year"] = band.astype(str), band
        rows["series"] += table.birth_year
    rows = rows[keep]

    filled = []
    ends = rows.groupby("enrollment").week.max()
    keys = ["enrollment", "stratum", "birth_year", "dose", "series"]
    for key, series in rows.groupby(keys):
        weeks = np.arange(key[0], ends[key[0]] + 1)
        series = series.groupby("week")[numbers].sum().reindex(weeks)
        sizes = series.pop(size)
        series = series.fillna(0)
        before = series.deaths.cumsum() - series.deaths
        enrolled = sizes + before if size == "at_risk" else sizes
        series["at_risk"] = enrolled.ffill().bfill() - before
        filled.append(series.astype(int).assign(**dict(zip(keys[:-1], key, strict=False))))
    counts = pd.concat(filled).reset_index().assign(sex="").groupby(KEYS, as_index=False).sum()
    counts["birth_year"] = counts.birth_year.astype("Int64").mask(counts.birth_year < 0)
    return counts, {"used": len(rows), "in no stratum": len(table) - len(rows)}
