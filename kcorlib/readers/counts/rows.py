"""One file or sheet of weekly counts, checked cell by cell."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError
from kcorlib.base.spreadsheets import unguard
from kcorlib.base.weeks import parse_week
from kcorlib.readers.cells import births
from kcorlib.readers.cells.dates import NEVER, UNREADABLE, Calendar, weeks_of
from kcorlib.readers.cells.labels import spelled
from kcorlib.readers.cells.levels import level_label
from kcorlib.readers.cells.numbers import read_numbers
from kcorlib.readers.counts.margins import TOTAL, margins, week_numbers
from kcorlib.readers.counts.roles import OTHER, WITHIN, column_roles, mapping_for
from kcorlib.readers.counts.wide import cohort_columns, described
from kcorlib.readers.grid import UNKNOWN_SEX
from kcorlib.readers.layouts import WORKBOOK
from kcorlib.readers.opening.files import file_name
from kcorlib.readers.opening.table import (
    FAILED_FORMULA,
    MISSING,
    NO_VALUE,
    Batch,
    Column,
    InputTable,
    coded,
    key,
)
from kcorlib.readers.params import Columns, ReaderParams
from kcorlib.readers.row_account import Findings, Where
from kcorlib.readers.sites import site_of
from kcorlib.readers.source import ALL_AGES, DOSED_SINCE, FILE, NO_BIRTH_YEAR

BEFORE_ENROLLMENT = "before enrollment"
_LARGEST = 10**12


@dataclass(frozen=True)
class CountRows:
    name: str
    rows: pl.DataFrame
    """`row`, `week`, `dose`, `deaths`, `size` and whichever other columns the file has."""
    titles: dict[str, str]
    """What the file calls each of them."""
    enrolled: bool
    """Whether `size` is a cohort's size at enrollment, and not its number at risk."""
    simulated: bool
    is_written: bool


@dataclass(frozen=True)
class Parts:
    """The files, sheets or wide cohorts of an input. Turns a joined row back into a place."""

    parts: Sequence[CountRows]

    @property
    def first(self) -> CountRows:
        return next(part for part in self.parts if len(part.rows))

    def title(self, role: str) -> str:
        return self.first.titles.get(role, role.removeprefix(WITHIN).removeprefix(OTHER))

    def place(self, row: dict[str, int], role: str = "") -> str:
        part = self.parts[row["file"]]
        place = f"{part.name}, row {row['row']}"
        return f"{place}, column '{part.titles.get(role) or self.title(role)}'" if role else place

    def refuse(self, rows: pl.DataFrame, bad: pl.Expr, role: str, problem: str) -> None:
        if len(found := rows.filter(bad)):
            first = found.sort("file", "row").row(0, named=True)
            raise InputError(f"{self.place(first, role)}: {problem}")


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


def _with_year(batch: Batch, week: Column, year: Column | None) -> Column:
    """The column of weeks, where a bare number such as 24 has been joined to its row's year."""
    numbers = week_numbers(week)
    if numbers.null_count() * 2 >= len(numbers):
        return week
    if year is None:
        problem = (
            "is a week with no year. Name the column of ISO years as `year` under `columns`, or "
            "write weeks as 2021-W24."
        )
        _refuse_value(batch, week, numbers.is_not_null().to_numpy(), problem)
        return week
    years = births.birth_spans(year)[0]  # which reads a year however a spreadsheet has saved it
    _refuse_value(batch, year, years < 1000, "is not a year. Write it as 2021.")
    # Without a W, a column that holds months is found out as in any other table.
    marked = week.values.str.contains("(?i)w").any()
    weeks = ("-W" if marked else "-") + numbers.str.zfill(2)
    joined = pl.Series(year.spread(years)).cast(pl.String) + weeks.gather(week.codes)
    return coded(joined.fill_null(week.values.gather(week.codes)).to_frame("0"), [week.name])[0]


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


def _labels(column: Column, role: str) -> pl.Series:
    if role == "stratum":  # free text, in which 1.0 is not 1
        texts = [unicodedata.normalize("NFC", unguard(text)) for text in column.texts]
    elif role.startswith(WITHIN):
        texts = [level_label(text) for text in column.texts]
    else:
        texts = [spelled(text) for text in column.texts]
    labels = pl.Series(texts, dtype=pl.String)
    if role == "sex":
        labels = labels.scatter(np.flatnonzero(column.among(NO_VALUE)), UNKNOWN_SEX)
    return labels.gather(column.codes)


def _refuse_formulas(batch: Batch, column: Column) -> None:
    failed = column.values.str.contains(FAILED_FORMULA).to_numpy()
    _refuse_value(batch, column, failed, "is a failed formula. Correct the cell.")


def _check_counts(
    column: Column, numbers: Array, batch: Batch, role: str, findings: Findings
) -> None:
    """Stop at the first filled cell that is no number of people."""
    _refuse_formulas(batch, column)
    hint = " If it is not a cause of death, rename the column." if "_deaths" in role else ""
    if role == "size" and (numbers % 1 > 0).any():
        hint = " If the column holds person-years, it cannot be used: KCOR counts people."
    points = column.values.str.contains(r"^[1-9]\d{0,2}\.\d{3}$").to_numpy()
    if (points & (numbers >= 1000)).any() and not findings.params.decimal:
        findings.warnings.append(
            f"A point in '{column.name}' was read as marking thousands. If it marks decimals, "
            "put `decimal: point` in the params file."
        )
    elif points.any() and not findings.params.decimal:
        hint += " If the point marks thousands, put `decimal: comma` in the params file."
    for bad, problem in (
        ((numbers % 1 != 0) & ~column.among(NO_VALUE), "is not a whole number"),
        (numbers < 0, "is negative"),
        (numbers > _LARGEST, "is too large for a count of people"),
    ):
        _refuse_value(batch, column, bad, f"{problem}. Correct the cell.{hint}")


def is_optional(role: str) -> bool:
    """Whether a column holds counts that a table may lack: a cause's deaths, or `dosed_since`."""
    return not role.startswith(OTHER) and (role.endswith("_deaths") or role == DOSED_SINCE)


def _counts(
    batch: Batch,
    columns: dict[str, Column],
    table: InputTable,
    enrolled: bool,
    in_stratum: Array,
    findings: Findings,
) -> dict[str, pl.Series]:
    """Each sound column of counts. Only the rows that are `in_stratum` need the optional ones."""
    mark = findings.params.decimal_mark
    read = read_numbers(batch, list(columns.values()), mark, table.separator, True)
    counts = {}
    for (role, column), numbers in zip(columns.items(), read, strict=True):
        empty = column.among(NO_VALUE)
        if is_optional(role) and empty.all():
            continue
        with findings.going_on():
            # The number enrolled may be given once for a cohort.
            if not (role == "size" and enrolled):
                problem = "there is no count. Give one, or 0 if there were none."
                needed = in_stratum if is_optional(role) else True
                batch.refuse(column.spread(empty) & needed, column, problem)
                numbers = np.where(empty, 0, numbers)
            _check_counts(column, numbers, batch, role, findings)
            counts[role] = pl.Series(column.spread(numbers), nan_to_null=True).cast(pl.Int64)
    return counts


def _birth_years(batch: Batch, column: Column, columns: Columns, findings: Findings) -> Array:
    params, age_on = findings.params, columns.age_on
    if isinstance(age_on, date):
        spans = findings.age_bands.spans(column, age_on)
    else:
        spans = births.birth_spans(column)
    what = "an age" if age_on else "a birth year"
    problem = f"is not {what}. Correct it, or empty the cell if it is unknown."
    _refuse_value(batch, column, spans[0] == births.BAD, problem)
    years = np.unique(spans[0][spans[0] >= 0])
    if len(years) > 2 and not age_on:
        # Years at even steps are the first years of bands.
        last = np.minimum(spans[0] + np.gcd.reduce(np.diff(years)) - 1, params.birth_years[1])
        spans[2] = np.maximum(spans[2], np.where(spans[0] >= 0, last, -1))
    findings.warnings += births.straddling(spans, params)
    return column.spread(spans[0])


def read_count_rows(
    table: InputTable, kind: str, calendar: Calendar, where: Where
) -> list[CountRows]:
    """A table's rows: in one part, or in one for each cohort that has columns of its own."""
    findings = where.findings
    columns = mapping_for(table, findings.params)
    table.require_all(columns.names)
    wide = cohort_columns(table, columns) if kind != WORKBOOK else {}
    cohorts = wide or {"": columns}
    # One cohort's columns are no labels of another's rows.
    taken = {table.find(name) for own in wide.values() for name in own.names}
    choosing, roles = where.positions(table, table.is_written), {}
    for cohort, own in cohorts.items():
        found = column_roles(table, kind, own, bool(wide), findings.params.cell_columns).items()
        roles[cohort] = {role: i for role, i in found if OTHER not in role or i not in taken}
    whole = table.whole([*choosing.values(), *(i for own in roles.values() for i in own.values())])
    if wide:
        findings.notes.append(described(wide))
    parts = []
    for cohort, own in cohorts.items():
        week, *counts = (whole.columns[roles[cohort][role]] for role in ("week", "deaths", "size"))
        keep = np.ones(len(whole.rows), bool)
        for reason, rows in margins(whole, week, counts).items():
            findings.account[reason] += int(rows.sum())
            keep &= ~rows
        findings.account.update(table.skipped)
        batch = whole if keep.all() else whole.take(keep)
        batch = where.chosen(batch, where.keeps(batch, choosing))
        parts.append(_rows(table, batch, kind, roles[cohort], own, cohort, calendar, findings))
    return parts


def _rows(
    table: InputTable,
    batch: Batch,
    kind: str,
    roles: dict[str, int],
    columns: Columns,
    cohort: str,
    calendar: Calendar,
    findings: Findings,
) -> CountRows:
    """Read the cells of `batch`. In a wide table, `cohort` is the dose of every row."""
    params = findings.params
    titles = {role: table.header[i] for role, i in roles.items()}

    def column(role: str) -> Column:
        return batch.columns[roles[role]]

    if "birth_year" in roles and "stratum" in roles:
        labelled_unknown = column("stratum").among([NO_BIRTH_YEAR]).all()
        if column("birth_year").among(NO_VALUE).all() and not labelled_unknown:
            del roles["birth_year"]
    weeks = _with_year(batch, column("week"), column("year") if "year" in roles else None)
    if (year := roles.pop("year", None)) is not None and weeks is column("week"):
        roles[OTHER + "year"] = year  # the weeks have their own, so this is some other year
        titles[OTHER + "year"] = titles["year"]
    read = {"row": batch.rows, "week": _weeks(batch, weeks, calendar)}
    if kind == WORKBOOK:
        read["enrollment"] = np.full(len(batch.rows), _sheet_enrollment(table, params))
    elif "enrollment" in roles:
        # Read apart from the weeks, since an enrollment such as 2022-06 is no sign of months.
        read["enrollment"] = _weeks(batch, column("enrollment"), calendar.apart())
    elif len(params.enrollments or ()) == 1:
        read["enrollment"] = np.full(len(batch.rows), parse_week((params.enrollments or ())[0]))
    enrolled = bool(columns.enrolled) or (not columns.at_risk and key(titles["size"]) == "enrolled")
    totals = np.zeros(len(batch.rows), bool)
    if "birth_year" in roles:
        read["birth_year"] = _birth_years(batch, column("birth_year"), columns, findings)
        totals = read["birth_year"] == births.TOTAL
        if "stratum" in roles:
            pooled = column("stratum").values.str.contains(f"^{ALL_AGES}( |$)")
            totals |= column("stratum").spread(pooled) & (read["birth_year"] == births.UNKNOWN)
    early = ~totals & (read["week"] < read.get("enrollment", 0))
    # Earlier rows tell the first week's share of a running total, and who is left of the enrolled.
    if params.cumulative_deaths or (enrolled and "enrollment" not in roles and kind != WORKBOOK):
        early[:] = False
    findings.account.update({TOTAL: int(totals.sum()), BEFORE_ENROLLMENT: int(early.sum())})
    keep = ~totals & ~early
    batch = batch if keep.all() else batch.take(keep)

    rows = {role: pl.Series(values[keep]).cast(pl.Int64) for role, values in read.items()}
    numeric = {r: column(r) for r in roles if r in ("size", "deaths") or is_optional(r)}
    in_stratum = read.get("birth_year", np.zeros(len(keep)))[keep] != births.UNKNOWN
    rows |= _counts(batch, numeric, table, enrolled, in_stratum, findings)
    labelled = "stratum" in roles and "birth_year" not in roles
    for role in ["dose"] * ("dose" in roles) + ["stratum"] * labelled:
        # As a stratum, NA may be a place.
        empty = column(role).among(MISSING if role == "dose" else [""])
        batch.refuse(column(role).spread(empty), column(role), f"there is no {role}. Give one.")
        _refuse_formulas(batch, column(role))
    for role in roles:
        if role not in (*read, *numeric, "simulated"):
            rows[role] = _labels(column(role), role)
    if cohort:
        rows["dose"] = pl.repeat(spelled(cohort), len(batch.rows), dtype=pl.String, eager=True)
    for name in params.cell_columns:
        if WITHIN + name in rows:
            continue
        if name != FILE and in_stratum.any():
            table.require(name, "adjust_for names it. Add it, or remove it from the key.")
        label = (
            site_of(file_name(table.name) if kind == WORKBOOK else table.name)
            if name == FILE
            else ""
        )
        rows[WITHIN + name] = pl.repeat(label, len(batch.rows), dtype=pl.String, eager=True)
    if not len(batch.rows):
        # A shard may be empty, but a sheet is an enrollment.
        remarks = findings.warnings if len(keep) or kind == WORKBOOK else findings.notes
        remarks.append(f"{table.sheet or table.name} has no counts from enrollment on.")
    real = (*NO_VALUE, "false", "no", "0", "0.0")
    simulated = "simulated" in roles and not column("simulated").among(real).all()
    return CountRows(table.name, pl.DataFrame(rows), titles, enrolled, simulated, table.is_written)
