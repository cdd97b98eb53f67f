"""Weekly counts, as a table or the original program's workbook: join, check and sum the rows."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from kcorlib.base import limits
from kcorlib.base.errors import InputError
from kcorlib.base.weeks import parse_week, week_label
from kcorlib.base.words import counted, listing
from kcorlib.readers import births
from kcorlib.readers.count_rows import OTHER, CountRows, read_count_rows
from kcorlib.readers.dates import Calendar
from kcorlib.readers.grid import USED, CohortKey, complete
from kcorlib.readers.params import ReaderParams
from kcorlib.readers.source import ALL_AGES, Provenance, Source
from kcorlib.readers.table import InputTable, key

_IDENTIFYING = ("enrollment", "birth_year", "stratum", "sex", "dcci", "dose")
_TOTALS = ["all", "total", "both", "overall", "any"]


@dataclass(frozen=True)
class _Files:
    """Turns a row of the joined table back into a place in the input."""

    parts: Sequence[CountRows]

    def title(self, role: str) -> str:
        return self.parts[0].titles.get(role, role)

    def place(self, row: dict[str, int]) -> str:
        return f"{self.parts[row['file']].name}, row {row['row']}"

    def refuse(self, rows: pl.DataFrame, bad: pl.Expr, role: str, problem: str) -> None:
        if len(found := rows.filter(bad)):
            place = self.place(found.sort("file", "row").row(0, named=True))
            raise InputError(f"{place}, column '{self.title(role)}': {problem}")


def _join(name: str, parts: Sequence[CountRows]) -> pl.DataFrame:
    filled = {i: part for i, part in enumerate(parts) if len(part.rows)}
    if not filled:
        raise InputError(f"{name}: there are no rows of counts from enrollment on. Check the file.")
    first, *others = filled.values()
    for part in others:
        odd = {c for c in set(part.rows.columns) ^ set(first.rows.columns) if OTHER not in c}
        if odd or key(part.titles["size"]) != key(first.titles["size"]):
            role = min(odd, default="size")
            raise InputError(
                f"{part.name} and {first.name} differ in the column "
                f"'{(first.titles | part.titles)[role]}'. Give every part the same columns."
            )
    frames = [part.rows.with_columns(file=pl.lit(i, pl.Int64)) for i, part in filled.items()]
    rows = pl.concat(frames, how="diagonal")
    return rows if "enrollment" in rows else rows.with_columns(enrollment=pl.col("week").min())


def _repeats(rows: pl.DataFrame, series: Sequence[str]) -> int:
    return len(rows) - len(rows.select(*series, "week").unique())


def _splitting(rows: pl.DataFrame, series: list[str]) -> list[str]:
    """The columns of no known meaning, such as a region, that tell repeated rows apart.

    They must split cohorts into runs of weeks. A row number or a note tells rows apart too, but
    summing by it would count a cohort twice.
    """
    repeated = pl.struct(*series, "week").is_duplicated()
    affected = rows.with_columns(repeated=repeated).filter(pl.col("repeated").any().over(series))
    if 4 * affected["repeated"].sum() < len(affected):
        return []
    others = [c for c in rows.columns if OTHER in c and 3 * affected[c].n_unique() <= len(affected)]
    chosen = [*sorted(others, key=lambda column: affected[column].n_unique()), "file"]
    if _repeats(affected, series + chosen):
        return []
    for column in reversed(chosen):
        if not _repeats(affected, [c for c in series + chosen if c != column]):
            chosen = [c for c in chosen if c != column]
    runs = affected.group_by(series + chosen).agg(a=pl.min("week"), z=pl.max("week"))
    apart = runs.select((pl.max("a") > pl.min("z")).over(series).any()).item()
    return [] if 3 * len(runs) > len(affected) or ("file" in chosen and apart) else chosen


def _series(rows: pl.DataFrame, files: _Files, warnings: list[str]) -> list[str]:
    """The columns that identify a series: one group of people, followed from week to week."""
    series = [column for column in _IDENTIFYING if column in rows]
    if not _repeats(rows, series):
        return series
    if extra := _splitting(rows, series):
        names = ["their file" if c == "file" else f"'{files.title(c)}'" for c in extra]
        warnings.append(f"Rows that differ only in {listing(names)} were summed.")
        return series + extra
    identity = pl.struct(*series, "week")
    others = [c for c in rows.columns if OTHER in c]
    twins = rows.filter(pl.struct(*series, *others, "week").is_duplicated())
    twins = twins if len(twins) else rows.filter(identity.is_duplicated())
    first, second, *_ = twins.filter(identity == identity.first()).head(2).rows(named=True)
    same = listing([files.title(c) for c in [*series, "week"] if c in files.parts[0].titles])
    raise InputError(
        f"{files.place(second)}: it has the same {same} as {files.place(first)}. Remove the "
        "duplicate, sum days into weeks, or add a column that tells the groups apart."
    )


def _changes(rows: pl.DataFrame, series: list[str], files: _Files) -> pl.DataFrame:
    """Add `joined`: how far a row's number at risk is from the survivors of the row before."""
    rows = rows.sort(*series, "week")
    rows = rows.with_columns(series=pl.struct(series).rle_id())
    size, deaths = pl.col("size"), pl.col("deaths")
    if key(files.title("size")) == "enrolled":
        given = size.drop_nulls().first().over("series")
        files.refuse(rows, given.is_null(), "size", "this cohort has no count. Give one.")
        problem = "it changes within a cohort. If it is the number alive, name it at_risk."
        files.refuse(rows, size != given, "size", problem)
        rows = rows.with_columns(size=given - (deaths.cum_sum() - deaths).over("series"))
    problem = "deaths exceed the number at risk. Correct one or the other."
    files.refuse(rows, deaths > size, "deaths", problem)
    opens = pl.col("series").ne_missing(pl.col("series").shift())
    joined = pl.when(opens).then(size).otherwise(size - (size - deaths).shift())
    return rows.with_columns(opens=opens, joined=joined)


def _in_strata(rows: pl.DataFrame, files: _Files, params: ReaderParams) -> pl.DataFrame:
    """Give each row the fields of its `CohortKey`."""
    if "birth_year" in rows:
        band = pl.Series(births.band_of(rows["birth_year"].to_numpy(), params))
        rows = rows.with_columns(birth_year=band, stratum=band.cast(pl.String))
    else:
        stratum = pl.col("stratum") if "stratum" in rows else pl.lit(ALL_AGES)
        # tables/counts.csv writes a stratum of one sex as `north F`.
        suffix = " " + pl.col("sex")
        if "sex" in rows and rows.select(stratum.str.ends_with(suffix).all()).item():
            stratum = stratum.str.strip_suffix(suffix)
        rows = rows.with_columns(birth_year=pl.lit(-1), stratum=stratum)
    if params.by_sex and "sex" not in rows:
        raise InputError(
            f"{files.parts[0].name}: by_sex is set, but the column 'sex' is missing. Add the "
            "column or remove the key."
        )
    return rows if params.by_sex else rows.with_columns(sex=pl.lit(""))


def _check_totals(rows: pl.DataFrame, series: list[str], files: _Files, by_sex: bool) -> None:
    kept_apart = {"dose", "sex" if by_sex else "", "" if "birth_year" in rows else "stratum"}
    for column in series:
        if column not in kept_apart and rows[column].dtype == pl.String:
            labels = rows[column].unique()
            totals = labels.filter(labels.str.to_lowercase().is_in(_TOTALS))
            if 0 < len(totals) < len(labels):
                files.refuse(
                    rows,
                    pl.col(column) == totals[0],
                    column,
                    f"'{totals[0]}' looks like a total of other rows, and summing it would count "
                    "people twice. Remove either the totals or their parts.",
                )


def _check_span(rows: pl.DataFrame, files: _Files) -> None:
    if (rows["week"] - rows["enrollment"] >= limits.WEEKS).any():
        # Point at the stray week, whichever end it is at.
        away = (pl.col("week") - pl.col("week").median()).abs()
        problem = f"follow-up would be longer than the limit of {limits.WEEKS:,} weeks."
        remedy = "Correct the week, or its enrollment."
        files.refuse(rows, away == away.max(), "week", f"{problem} {remedy}")


def _doubts(rows: pl.DataFrame, causes: list[str], files: _Files) -> list[str]:
    doubts = []
    if len(rising := rows.filter(~pl.col("opens") & (pl.col("joined") > 0))):
        first = rising.sort("week", "file", "row").row(0, named=True)
        doubts.append(
            f"The number at risk rises above the previous week's survivors in "
            f"{counted(len(rising), 'row')}, first in {week_label(first['week'])} (row "
            f"{first['row']}). KCOR assumes fixed cohorts, which nobody joins."
        )
    for cause in causes:
        if n := int((rows[cause] > rows["deaths"]).sum()):
            doubts.append(f"'{files.title(cause)}' exceeds all deaths in {counted(n, 'row')}.")
    return doubts


def _gaps(rows: pl.DataFrame, ends: dict[int, int]) -> tuple[list[str], list[str]]:
    """A warning or a note on missing weeks. Among full series, one of one row may be a typo."""
    sizes = np.bincount(rows["series"].to_numpy())
    firsts, sizes = rows.filter("opens"), sizes[sizes > 0]
    missing = np.array([ends[week] - week + 1 for week in firsts["enrollment"]]) - sizes
    if not missing.any():
        return [], []
    text = (
        f"In {np.count_nonzero(missing):,} of {len(sizes):,} series of counts, some weeks have no "
        f"row and were taken to have no deaths. The series that begins in row "
        f"{firsts['row'][int(missing.argmax())]} lacks the most, {counted(missing.max(), 'week')}."
    )
    typo = 2 * np.count_nonzero(missing) <= len(sizes) + 1 and (sizes == 1).any()
    return ([text], []) if typo else ([], [text])


def _set_aside(rows: pl.DataFrame, params: ReaderParams) -> dict[str, int]:
    """Rows by whether the params leave them to the analysis, which does the leaving out."""
    chosen = rows
    if params.enrollments:
        chosen = rows.filter(pl.col("enrollment").is_in(list(map(parse_week, params.enrollments))))
    late = (chosen["week"] > parse_week(params.follow_up_end)).sum() if params.follow_up_end else 0
    return {
        USED: len(chosen) - int(late),
        "an enrollment that was not chosen": len(rows) - len(chosen),
        "after follow_up_end": int(late),
    }


def read_counts(name: str, kind: str, tables: Iterable[InputTable], params: ReaderParams) -> Source:
    calendar = Calendar(params)
    parts = [read_count_rows(table, kind, params, calendar) for table in tables]
    files, rows = _Files(parts), _join(name, parts)
    calendar.check_weekly(name, files.title("week"), least=3)
    _check_span(rows, files)
    warnings = [warning for part in parts for warning in part.warnings]
    series = _series(rows, files, warnings)
    _check_totals(rows, series, files, params.by_sex)
    rows = _changes(rows, series, files)
    ends = dict(rows.group_by("enrollment").agg(pl.max("week")).rows())

    account, unknown_birth = Counter({USED: 0}), []
    for part in parts:
        account.update(part.account)
    if "birth_year" in rows:
        unknown = rows.filter(birth_year=births.UNKNOWN)
        sizes = unknown.filter("opens").group_by("enrollment", "dose").agg(pl.sum("size"))
        unknown_birth = sorted(sizes.filter(pl.col("size") > 0).rows())
        inside = births.within(rows["birth_year"].to_numpy(), params)
        account[births.NO_BIRTH_YEAR] = len(unknown)
        account[births.outside(params)] = int((~inside).sum()) - len(unknown)
        if not len(rows := rows.filter(inside)):
            raise InputError(
                f"{name}: no row has a birth year from {params.birth_years[0]} to "
                f"{params.birth_years[1]}. Check the column, or change `birth_years`."
            )
    account.update(_set_aside(rows, params))
    causes = [c for c in rows.columns if c.endswith("_deaths") and OTHER not in c]
    slips, notes = _gaps(rows, ends)
    warnings += [*_doubts(rows, causes, files), *slips]

    rows = _in_strata(rows, files, params)
    # Each series is in one cohort, so its first row speaks for all.
    firsts = [CohortKey(*row) for row in rows.filter("opens").select(CohortKey._fields).rows()]
    cohorts = {cohort: i for i, cohort in enumerate(dict.fromkeys(firsts))}
    opens = rows["opens"].to_numpy()
    cohort = np.array([cohorts[first] for first in firsts])[np.cumsum(opens) - 1]
    # A series' people are at risk from enrollment, even if its first row is later.
    week = rows["week"].to_numpy()
    joins = np.where(opens, rows["enrollment"].to_numpy(), week)
    nothing = np.zeros(len(rows))
    events = {"joined": np.append(rows["joined"].to_numpy(), nothing)}
    events |= {c: np.append(nothing, rows[c].to_numpy()) for c in ["deaths", *causes]}
    counts = complete(name, list(cohorts), ends, np.tile(cohort, 2), np.append(joins, week), events)

    if params.mrna_only:
        warnings.append("mrna_only acts on records, and changes nothing in counts already made.")
    provenance = Provenance(
        name,
        "",
        kind,
        simulated=any(part.simulated for part in parts),
        account={reason: n for reason, n in account.items() if n},
        warnings=tuple(warnings),
        notes=tuple(notes),
        unknown_birth=tuple(unknown_birth),
    )
    return Source(counts, provenance)
