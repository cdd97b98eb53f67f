"""One file or sheet of weekly counts, checked cell by cell."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

import numpy as np
import polars as pl

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError
from kcorlib.base.spreadsheets import unguard
from kcorlib.base.weeks import parse_week
from kcorlib.readers import births
from kcorlib.readers.dates import NEVER, UNREADABLE, Calendar, weeks_of
from kcorlib.readers.grid import UNKNOWN_SEX
from kcorlib.readers.layouts import WORKBOOK
from kcorlib.readers.numbers import read_numbers
from kcorlib.readers.params import ReaderParams
from kcorlib.readers.source import ALL_AGES
from kcorlib.readers.table import MISSING, NO_VALUE, Batch, Column, InputTable, key, normalized

TOTAL = "a total of other rows"
BEFORE_ENROLLMENT = "before enrollment"
OTHER = "other:"
"""Begins the name of a column that has no meaning here, but may tell rows apart."""

_LARGEST = 10**12
_NEEDS = "A count table needs week, dose, deaths, and at_risk or enrolled."
_NAMES = {  # what a count table calls each role, and what the workbook does
    "week": ("week", "ISOweekDied"),
    "dose": ("dose cohort_id", "Dose"),
    "deaths": ("deaths", "Dead"),
    "size": ("at_risk enrolled", "Alive"),
    "enrollment": ("enrollment enrolment", ""),
    "birth_year": ("birth_year year_of_birth", "YearOfBirth"),
    "stratum": ("stratum", ""),
    "sex": ("sex", "Sex"),
    "simulated": ("simulated", ""),
    "dcci": ("", "DCCI"),
    "covid_deaths": ("", "Dead_COVID"),
}


@dataclass(frozen=True)
class CountRows:
    name: str
    rows: pl.DataFrame
    """`row`, `week`, `dose`, `deaths`, `size` and whichever other columns the file has."""
    titles: dict[str, str]
    """What the file calls each of them."""
    account: Counter[str]
    simulated: bool
    warnings: list[str]


def _roles(table: InputTable, kind: str) -> dict[str, int]:
    """Each column's position, by what it holds."""
    roles = {}
    for role, (in_table, in_workbook) in _NAMES.items():
        names = (in_workbook if kind == WORKBOOK else in_table).split()
        found = [i for name in names if (i := table.find(name)) is not None]
        if found or role in ("week", "dose", "deaths", "size"):
            remedy = "" if kind == WORKBOOK else _NEEDS
            roles[role] = found[0] if found else table.require(names[0], remedy)
    for i, title in enumerate(table.header):
        name = normalized(unguard(title))
        if i not in roles.values() and name:
            cause = name.endswith("deaths") and name != "deaths"
            role = name.removesuffix("deaths").rstrip("_") + "_deaths" if cause else OTHER + name
            roles[role] = table.require(title) if cause else i
    return roles


def _refuse_value(batch: Batch, column: Column, bad: Array, problem: str) -> None:
    """Stop at the first row that holds one of the `bad` distinct values."""
    if bad.any():
        at = int(column.spread(bad).argmax())
        text = column.texts[column.codes[at]][:40]
        raise batch.error(at, column, f"{repr(text) if text else 'the cell'} {problem}")


def _weeks(batch: Batch, column: Column, calendar: Calendar) -> Array:
    (dates,) = calendar.read(batch, [column])
    if (bad := np.isin(dates.days, (NEVER, UNREADABLE))).any():
        first = column.codes[column.spread(bad).argmax()]
        _refuse_value(batch, column, bad, dates.cells[first].problem)
    return column.spread(weeks_of(dates.days))


def _sheet_enrollment(table: InputTable, params: ReaderParams) -> int:
    try:
        return parse_week(table.sheet.strip().replace(" ", "-"))
    except InputError:
        if len(params.enrollments or ()) != 1:
            raise InputError(
                f"{table.name}: the enrollment week is not known. Name the sheet like 2021_24, or "
                "give one week under `enrollments` in the params file."
            ) from None
        return parse_week((params.enrollments or ())[0])


def _label(text: str, role: str) -> str:
    """One spelling for labels that look alike, such as 1 and 1.0."""
    text = unicodedata.normalize("NFC" if role == "stratum" else "NFKC", unguard(text))
    if role != "stratum" and re.fullmatch(r"-?\d{1,15}([.,]\d+|(\.\d+)?[eE]\+\d\d?)", text):
        number = float(text.replace(",", "."))
        return str(int(number)) if number.is_integer() else text
    return text


def _labels(column: Column, role: str) -> pl.Series:
    labels = pl.Series([_label(text, role) for text in column.texts], dtype=pl.String)
    if role == "sex":
        labels = labels.scatter(np.flatnonzero(column.among(NO_VALUE)), UNKNOWN_SEX)
    return labels.gather(column.codes)


def _counts(
    batch: Batch,
    columns: dict[str, Column],
    table: InputTable,
    params: ReaderParams,
    warnings: list[str],
) -> dict[str, pl.Series]:
    read = read_numbers(batch, list(columns.values()), params.decimal_mark, table.separator, True)
    counts = {}
    for (role, column), numbers in zip(columns.items(), read, strict=True):
        empty = column.among(NO_VALUE)
        if role.endswith("_deaths") and empty.all():
            continue
        # The number enrolled may be given once for a cohort.
        if key(column.name) != "enrolled":
            problem = "there is no count. Give one, or 0 if there were none."
            batch.refuse(column.spread(empty), column, problem)
        hint = " If it is not a cause of death, rename the column." if "_deaths" in role else ""
        points = column.values.str.contains(r"^[1-9]\d{0,2}\.\d{3}$").to_numpy()
        if (points & (numbers >= 1000)).any() and not params.decimal:
            warnings.append(
                f"A point in '{column.name}' was read as marking thousands. If it marks decimals, "
                "put `decimal: point` in the params file."
            )
        elif points.any() and not params.decimal:
            hint += " If the point marks thousands, put `decimal: comma` in the params file."
        for bad, problem in (
            ((numbers % 1 != 0) & ~empty, "is not a whole number"),
            (numbers < 0, "is negative"),
            (numbers > _LARGEST, "is too large for a count of people"),
        ):
            _refuse_value(batch, column, bad, f"{problem}. Correct the cell.{hint}")
        counts[role] = pl.Series(column.spread(numbers), nan_to_null=True).cast(pl.Int64)
    return counts


def _birth_years(batch: Batch, column: Column, params: ReaderParams) -> tuple[Array, list[str]]:
    spans = births.birth_spans(column)
    problem = "is not a birth year. Correct it, or empty the cell if it is unknown."
    _refuse_value(batch, column, spans[0] == births.BAD, problem)
    years = np.unique(spans[0][spans[0] >= 0])
    if len(years) > 2:
        # Years at even steps are the first years of bands.
        last = np.minimum(spans[0] + np.gcd.reduce(np.diff(years)) - 1, params.birth_years[1])
        spans[2] = np.maximum(spans[2], np.where(spans[0] >= 0, last, -1))
    return column.spread(spans[0]), births.straddling(spans, params)


def read_count_rows(
    table: InputTable, kind: str, params: ReaderParams, calendar: Calendar
) -> CountRows:
    roles = _roles(table, kind)
    batch = table.whole(roles.values())
    account, warnings = Counter(table.skipped), list[str]()
    titles = {role: table.header[i] for role, i in roles.items()}

    def column(role: str) -> Column:
        return batch.columns[roles[role]]

    if "birth_year" in roles and "stratum" in roles and column("birth_year").among(NO_VALUE).all():
        del roles["birth_year"]
    read = {"row": batch.rows, "week": _weeks(batch, column("week"), calendar)}
    if kind == WORKBOOK:
        read["enrollment"] = np.full(len(batch.rows), _sheet_enrollment(table, params))
    elif "enrollment" in roles:
        # Read apart from the weeks, since an enrollment such as 2022-06 is no sign of months.
        read["enrollment"] = _weeks(batch, column("enrollment"), calendar.apart())
    totals = np.zeros(len(batch.rows), bool)
    if "birth_year" in roles:
        read["birth_year"], warnings = _birth_years(batch, column("birth_year"), params)
        totals = read["birth_year"] == births.TOTAL
        if "stratum" in roles:
            pooled = column("stratum").values.str.contains(f"^{ALL_AGES}( |$)")
            totals |= column("stratum").spread(pooled) & (read["birth_year"] == births.UNKNOWN)
    early = ~totals & (read["week"] < read.get("enrollment", 0))
    account.update({TOTAL: int(totals.sum()), BEFORE_ENROLLMENT: int(early.sum())})
    keep = ~totals & ~early
    batch = batch if keep.all() else batch.take(keep)

    rows = {role: pl.Series(values[keep]).cast(pl.Int64) for role, values in read.items()}
    numeric = {role: column(role) for role in roles if role == "size" or role.endswith("deaths")}
    numeric = {role: cells for role, cells in numeric.items() if not role.startswith(OTHER)}
    rows |= _counts(batch, numeric, table, params, warnings)
    labelled = "stratum" in roles and "birth_year" not in roles
    for role in ["dose", "stratum"] if labelled else ["dose"]:
        # As a stratum, NA may be a place.
        empty = column(role).among(MISSING if role == "dose" else [""])
        batch.refuse(column(role).spread(empty), column(role), f"there is no {role}. Give one.")
        failed = column(role).values.str.contains(r"^#[A-Z/0]+[!?]$").to_numpy()
        _refuse_value(batch, column(role), failed, "is a failed formula. Correct the cell.")
    for role in roles:
        if role not in (*read, *numeric, "simulated"):
            rows[role] = _labels(column(role), role)
    if not len(batch.rows):
        warnings.append(f"{table.sheet or table.name} has no counts from enrollment on.")
    real = (*NO_VALUE, "false", "no", "0", "0.0")
    simulated = "simulated" in roles and not column("simulated").among(real).all()
    return CountRows(table.name, pl.DataFrame(rows), titles, account, simulated, warnings)
