"""Weekly counts, as a table or the original program's workbook: join, check and sum the rows."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import polars as pl

from kcorlib.base import limits
from kcorlib.base.errors import InputError
from kcorlib.base.weeks import parse_week, week_label
from kcorlib.base.words import counted, listing
from kcorlib.readers.cells import births
from kcorlib.readers.cells.dates import NEVER, Calendar
from kcorlib.readers.cells.labels import label_form, label_key
from kcorlib.readers.checks.baseline_columns import check_values
from kcorlib.readers.checks.fixed_cohorts import checked_counts
from kcorlib.readers.counts import faults
from kcorlib.readers.counts.roles import OTHER, WITHIN
from kcorlib.readers.counts.rows import (
    BEFORE_ENROLLMENT,
    CountRows,
    Parts,
    is_optional,
    read_count_rows,
)
from kcorlib.readers.counts.week_end import at_week_start
from kcorlib.readers.grid import UNKNOWN_SEX, CohortKey, Series, by_dose
from kcorlib.readers.layouts import WORKBOOK
from kcorlib.readers.opening.table import InputTable
from kcorlib.readers.params import ReaderParams
from kcorlib.readers.row_account import FEW_ROWS, USED, Findings, Where, check_file_ends, file_end
from kcorlib.readers.sexes import enrolled_by_sex, is_usable
from kcorlib.readers.source import ALL_AGES, DOSED_SINCE, FILE, Source

_IDENTIFYING = ("enrollment", "birth_year", "stratum", "sex", "dcci", "dose")
_LATE = "after follow_up_end"
_LEAST_REPEATED = 0.25
"""The share of a cohort's rows that must repeat a week. Fewer are duplicates, and not a split."""
_SHORTEST_RUN = 3
"""The weeks that a value must have on average, for its column to label series."""


def _in_no_stratum(part: CountRows) -> bool:
    return "birth_year" in part.rows and (part.rows["birth_year"] == births.UNKNOWN).all()


def _join(parts: Sequence[CountRows], findings: Findings) -> pl.DataFrame:
    filled = {i: part for i, part in enumerate(parts) if len(part.rows)}
    if not filled:
        raise InputError(
            f"{findings.name}: there are no rows of counts from enrollment on. Check the file."
        )
    first, *others = sorted(filled.values(), key=_in_no_stratum)
    by_site = FILE in findings.params.adjust_for
    for part in others:
        odd = {c for c in set(part.rows.columns) ^ set(first.rows.columns) if OTHER not in c}
        optional = {column for column in odd if is_optional(column)}
        odd -= optional if by_site or _in_no_stratum(part) else {DOSED_SINCE}
        odd -= {"sex"} if by_site and not findings.params.keeps_sex else set()
        if odd or part.enrolled != first.enrolled:
            role = min(odd, default="size")
            if part.name == first.name:
                empty = (first if role in part.rows else part).titles[role]
                raise InputError(
                    f"{part.name}: the column '{empty}' is empty, though another cohort has such "
                    "counts. Give them, or 0 if there were none."
                )
            raise InputError(
                f"{part.name} and {first.name} differ in the column "
                f"'{(first.titles | part.titles)[role]}'. Give every part the same columns."
            )
    frames = [part.rows.with_columns(file=pl.lit(i, pl.Int64)) for i, part in filled.items()]
    rows = pl.concat(frames, how="diagonal")
    placed = [part.rows for part in filled.values() if not _in_no_stratum(part)]
    lacking = [c for c in rows.columns if is_optional(c) and not all(c in part for part in placed)]
    for column in lacking:
        remarks = findings.notes if column == DOSED_SINCE else findings.warnings
        remarks.append(f"Only some files give {column}, so it was left out.")
    if by_site and "sex" in rows:
        rows = rows.with_columns(pl.col("sex").fill_null(UNKNOWN_SEX))
    rows = rows.drop(lacking)
    rows = rows.with_columns(pl.col(c).fill_null(0) for c in rows.columns if is_optional(c))
    # A column of no known meaning is empty in the files that lack it.
    return rows.with_columns(pl.col(c).fill_null("") for c in rows.columns if OTHER in c)


def _with_enrollment(
    rows: pl.DataFrame, kind: str, parts: Parts, findings: Findings
) -> pl.DataFrame:
    """A table with no column for it has one enrollment: the one asked for, or its first week."""
    first = rows.select(pl.min("week")).item()
    if "enrollment" not in rows:
        if findings.params.enrollments:
            raise InputError(
                f"{findings.name}: a table with no column `enrollment` is of one enrollment. Give "
                f"one week under `enrollments`, from {week_label(first)} on."
            )
        return rows.with_columns(enrollment=pl.col("week").min())
    is_asked_for = kind != WORKBOOK and not any("enrollment" in part.titles for part in parts.parts)
    if is_asked_for and rows["enrollment"][0] < first and not findings.account[BEFORE_ENROLLMENT]:
        raise InputError(
            f"{findings.name}: the counts begin in {week_label(first)}, after the week under "
            "`enrollments`. Give that week or a later one, or remove the key."
        )
    return rows


def _one_spelling(rows: pl.DataFrame) -> pl.DataFrame:
    """Where a label is spelled in several ways that look alike, give all rows the commonest."""
    for column in [name for name, kind in rows.schema.items() if kind == pl.String]:
        same_if = label_key if column in ("dose", "sex") or WITHIN in column else label_form
        by_use = rows[column].drop_nulls().value_counts(name="rows").sort("rows", column)
        labels = by_use[column].to_list()
        commonest = {same_if(label): label for label in labels}
        if len(commonest) < len(labels):
            spellings = {label: commonest[same_if(label)] for label in labels}
            rows = rows.with_columns(pl.col(column).replace(spellings))
    return rows


def _repeats(rows: pl.DataFrame, series: Sequence[str]) -> int:
    return len(rows) - len(rows.select(*series, "week").unique())


def _fewest_columns(rows: pl.DataFrame, series: list[str], candidates: list[str]) -> list[str]:
    """Those of the `candidates` that are needed to tell `rows` apart, or none if all do not.

    The last candidates are the first to be dropped.
    """
    if _repeats(rows, series + candidates):
        return []
    needed = candidates
    for column in reversed(candidates):
        without = [name for name in needed if name != column]
        if not _repeats(rows, series + without):
            needed = without
    return needed


def _splitting(rows: pl.DataFrame, series: list[str]) -> list[str]:
    """The columns of no known meaning, such as a region, that tell repeated rows apart.

    They must split cohorts into runs of weeks. A row number or a note tells rows apart too, but
    summing by it would count a cohort twice.
    """
    repeated = pl.struct(*series, "week").is_duplicated()
    affected = rows.with_columns(repeated=repeated).filter(pl.col("repeated").any().over(series))
    if affected["repeated"].sum() < _LEAST_REPEATED * len(affected):
        return []
    others = [name for name in rows.columns if OTHER in name and name not in series]
    n_values = {name: affected[name].n_unique() for name in others}
    labels = [name for name in others if _SHORTEST_RUN * n_values[name] <= len(affected)]
    chosen = _fewest_columns(affected, series, [*sorted(labels, key=n_values.__getitem__), "file"])
    if not chosen:
        return []

    runs = affected.group_by(series + chosen).agg(first=pl.min("week"), last=pl.max("week"))
    first, last = pl.col("first"), pl.col("last")
    share_no_week = runs.select((first.max() > last.min()).over(series).any()).item()
    begin_together = runs.select(((first == first.min()) & (first < last)).all()).item()
    are_brief = _SHORTEST_RUN * len(runs) > len(affected) and not begin_together
    if are_brief or ("file" in chosen and share_no_week):
        return []
    return chosen


def _series(rows: pl.DataFrame, parts: Parts, findings: Findings) -> list[str]:
    """The columns that identify a series: one group of people, followed from week to week."""
    series = [column for column in _IDENTIFYING if column in rows]
    for name in findings.params.cell_columns:
        check_values(findings.name, name, rows[WITHIN + name].n_unique())
        series.append(WITHIN + name)
    if not _repeats(rows, series):
        return series
    if extra := _splitting(rows, series):
        names = ["their file" if c == "file" else f"'{parts.title(c)}'" for c in extra]
        offer = findings.params.adjusting_for(map(parts.title, extra))
        findings.warnings.append(f"Rows that differ only in {listing(names)} were summed. {offer}")
        return series + extra
    identity = pl.struct(*series, "week")
    others = [c for c in rows.columns if OTHER in c and c not in series]
    twins = rows.filter(pl.struct(*series, *others, "week").is_duplicated())
    twins = twins if len(twins) else rows.filter(identity.is_duplicated())
    first, second, *_ = twins.filter(identity == identity.first()).head(2).rows(named=True)
    same = listing([parts.title(c) for c in [*series, "week"] if c in parts.first.titles])
    raise InputError(
        f"{parts.place(second)}: it has the same {same} as {parts.place(first)}. Remove the "
        "duplicate, sum days into weeks, or add a column that tells the groups apart."
    )


def _numbered(rows: pl.DataFrame, series: list[str]) -> pl.DataFrame:
    """Put rows in order, number their `series`, and mark the row that `opens` each."""
    rows = rows.sort(*series, "week").with_columns(series=pl.struct(series).rle_id())
    return rows.with_columns(opens=pl.col("series").ne_missing(pl.col("series").shift()))


def _changes(rows: pl.DataFrame, parts: Parts) -> pl.DataFrame:
    """Add `joined`: how far a row's number at risk is from the survivors of the row before."""
    size, deaths = pl.col("size"), pl.col("deaths")
    if parts.first.enrolled:
        given = size.drop_nulls().first().over("series")
        parts.refuse(rows, given.is_null(), "size", "this cohort has no count. Give one.")
        problem = "it changes within a cohort. If it is the number alive, name it at_risk."
        parts.refuse(rows, size != given, "size", problem)
        rows = rows.with_columns(size=given - (deaths.cum_sum() - deaths).over("series"))
    problem = "deaths exceed the number at risk. Correct one or the other."
    parts.refuse(rows, deaths > size, "deaths", problem)
    if DOSED_SINCE in rows:
        problem = "this is more than the number at risk, of whom it is a part. Correct it."
        parts.refuse(rows, pl.col(DOSED_SINCE) > size, DOSED_SINCE, problem)
    joined = pl.when("opens").then(size).otherwise(size - (size - deaths).shift())
    return rows.with_columns(joined=joined)


def _within_file_ends(rows: pl.DataFrame, parts: Parts, findings: Findings) -> pl.DataFrame:
    """Add the `end` of each row's file, and leave out the rows after it."""
    if not parts.first.is_written or len(parts.parts) > 1:
        check_file_ends(findings, dict.fromkeys(part.name for part in parts.parts))
    ends = pl.Series([file_end(findings.params, part.name) or NEVER for part in parts.parts])
    kept = rows.with_columns(end=ends.gather(rows["file"])).filter(pl.col("week") <= pl.col("end"))
    if WITHIN + FILE in kept:
        kept = kept.with_columns(end=pl.max("week").over(WITHIN + FILE, "enrollment"))
    findings.account[_LATE] += len(rows) - len(kept)
    if not len(kept):
        raise InputError("follow_up_end comes before every enrollment. Choose a later week.")
    return kept


def _cohort_keys(rows: pl.DataFrame, parts: Parts, params: ReaderParams) -> list[CohortKey]:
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
    if params.keeps_sex and "sex" not in rows:
        key = "by_sex is set" if params.by_sex else "adjust_for names sex"
        raise InputError(
            f"{parts.first.name}: {key}, but the column 'sex' is missing. Add the "
            "column or remove the key."
        )
    rows = rows if params.keeps_sex else rows.with_columns(sex=pl.lit(""))
    within = [WITHIN + name for name in params.cell_columns]
    keys = rows.select("enrollment", "stratum", "birth_year", "sex", "dose", *within).rows()
    return [
        CohortKey(enrollment, stratum, year, sex, dose, tuple(cell))
        for enrollment, stratum, year, sex, dose, *cell in keys
    ]


def _check_span(rows: pl.DataFrame, parts: Parts) -> None:
    if (rows["week"] - rows["enrollment"] >= limits.WEEKS).any():
        # Point at the stray week, whichever end it is at.
        away = (pl.col("week") - pl.col("week").median()).abs()
        problem = f"follow-up would be longer than the limit of {limits.WEEKS:,} weeks."
        remedy = "Correct the week, or its enrollment."
        parts.refuse(rows, away == away.max(), "week", f"{problem} {remedy}")


def _joiners(rows: pl.DataFrame) -> list[str]:
    if not len(rising := rows.filter(~pl.col("opens") & (pl.col("joined") > 0))):
        return []
    first = rising.sort("week", "file", "row").row(0, named=True)
    return [
        f"The number at risk rises above the previous week's survivors in "
        f"{counted(len(rising), 'row')}, first in {week_label(first['week'])} (row "
        f"{first['row']}). KCOR assumes fixed cohorts, which nobody joins."
    ]


def _note_gaps(rows: pl.DataFrame, ends: dict[int, int], findings: Findings) -> None:
    """A warning or a note on missing weeks. Among full series, one of one row may be a typo."""
    sizes = np.bincount(rows["series"].to_numpy())
    firsts, sizes = rows.filter("opens"), sizes[sizes > 0]
    last = np.minimum([ends[week] for week in firsts["enrollment"]], firsts["end"].to_numpy())
    missing = np.maximum(last - firsts["enrollment"].to_numpy() + 1 - sizes, 0)
    if not missing.any():
        return
    text = (
        f"In {np.count_nonzero(missing):,} of {len(sizes):,} series of counts, some weeks have no "
        f"row and were taken to have no deaths. The series that begins in row "
        f"{firsts['row'][int(missing.argmax())]} lacks the most, {counted(missing.max(), 'week')}."
    )
    typo = 2 * np.count_nonzero(missing) <= len(sizes) + 1 and (sizes == 1).any()
    (findings.warnings if typo else findings.notes).append(text)


def _set_aside(rows: pl.DataFrame, params: ReaderParams) -> dict[str, int]:
    """Rows by whether the params leave them to the analysis, which does the leaving out."""
    chosen = rows
    if params.enrollments:
        chosen = rows.filter(pl.col("enrollment").is_in(list(map(parse_week, params.enrollments))))
    late = (chosen["week"] > (params.last_week or NEVER)).sum()
    return {
        USED: len(chosen) - int(late),
        "an enrollment that was not chosen": len(rows) - len(chosen),
        _LATE: int(late),
    }


def _with_birth_years(rows: pl.DataFrame, findings: Findings) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The rows within `birth_years`, and those that have no birth year."""
    if "birth_year" not in rows:
        return rows, rows.clear()
    params, unknown = findings.params, rows.filter(birth_year=births.UNKNOWN)
    inside = births.within(rows["birth_year"].to_numpy(), params)
    findings.account[births.NO_BIRTH_YEAR] = len(unknown)
    findings.account[births.outside(params)] = int((~inside).sum()) - len(unknown)
    if not inside.any():
        raise InputError(
            f"{findings.name}: no row has a birth year from {params.birth_years[0]} to "
            f"{params.birth_years[1]}. Check the column, or change `birth_years`."
        )
    lost, everybody = (int(part.filter("opens")["size"].sum()) for part in (unknown, rows))
    if lost >= FEW_ROWS and lost > births.MOST_UNKNOWN * everybody:
        findings.fault(
            "dropped_rows",
            findings.name,
            f"{lost / everybody:.0%} of the people have no birth year, and would be left out.",
            "Fill in the birth years. If those rows are totals over all ages, remove them.",
        )
    return rows.filter(inside), unknown


def _as_series(
    rows: pl.DataFrame, series: list[str], ends: dict[int, int], parts: Parts, by_file: bool
) -> Series:
    firsts, opens = rows.filter("opens"), rows["opens"].to_numpy()
    names = {"birth_year": "birth year", "dose": "dose", "stratum": "stratum"}
    labels = {
        names.get(column) or parts.title(column): firsts[column].cast(pl.String).to_list()
        for column in series
        if column not in ("enrollment", "file")
    }
    if by_file and (rows["file"].diff().fill_null(0).to_numpy()[~opens] == 0).all():
        labels[FILE] = [parts.parts[i].name for i in firsts["file"]]
    # A series' people are at risk from enrollment, even if its first row is later, and its
    # survivors leave after the end of its file.
    group, week, closes = np.cumsum(opens) - 1, rows["week"].to_numpy(), np.roll(opens, -1)
    joins = np.where(opens, rows["enrollment"].to_numpy(), week)
    survivors = (rows["size"] - rows["deaths"]).to_numpy()[closes]
    events = {"joined": np.concatenate([rows["joined"], -survivors, 0 * week])}
    for column in _death_columns(rows):
        events[column] = np.concatenate([0 * week, 0 * survivors, rows[column]])
    if DOSED_SINCE in rows:
        dosed = rows[DOSED_SINCE].to_numpy()
        change = np.where(opens, dosed, dosed - np.roll(dosed, 1))
        events[DOSED_SINCE] = np.concatenate([0 * week, -dosed[closes], change])
    return Series(
        pd.DataFrame(labels | {"enrollment": firsts["enrollment"].to_list()}),
        ends,
        np.concatenate([group, group[closes], group]),
        np.concatenate([joins, rows["end"].to_numpy()[closes] + 1, week]),
        events,
    )


def _death_columns(rows: pl.DataFrame) -> list[str]:
    return [column for column in rows.columns if column.endswith("deaths") and OTHER not in column]


def _by_sex(rows: pl.DataFrame, findings: Findings) -> dict[str, pd.DataFrame]:
    """The table of people enrolled by sex, where the rows give it and it is summed over."""
    if findings.params.by_sex or "sex" not in rows:
        return {}
    firsts = rows.filter("opens").select("enrollment", "dose", "sex", "size")
    usable = is_usable(firsts["sex"].unique().to_list(), findings.notes)
    return {"enrolled_by_sex": enrolled_by_sex(firsts.rows())} if usable else {}


def read_counts(kind: str, tables: Iterable[InputTable], findings: Findings) -> Source:
    """The counts of the `tables` of one input, which are count tables or a workbook's sheets."""
    name, params = findings.name, findings.params
    calendar, where = Calendar(params), Where(findings)
    read: list[CountRows] = []
    for table in tables:
        with findings.going_on():
            read += read_count_rows(table, kind, calendar, where)
    findings.stop_at_faults()
    parts = Parts(read)
    where.check()
    rows = _one_spelling(_with_enrollment(_join(parts.parts, findings), kind, parts, findings))
    calendar.check_weekly(name, parts.title("week"), least=3)
    _check_span(rows, parts)
    rows = faults.first_copy(_within_file_ends(rows, parts, findings), parts, findings)
    series = _series(rows, parts, findings)
    rows = _numbered(faults.without_totals(rows, series, parts, findings), series)
    ends = dict(rows.group_by("enrollment").agg(pl.max("week")).rows())
    faults.check_labels(rows, series, ends, parts, findings)
    if params.cumulative_deaths:
        rows = faults.from_running_totals(rows, _death_columns(rows), parts, findings)
    else:
        faults.check_weekly_deaths(rows, parts, findings)
    if (rows["week"] < rows["enrollment"]).any():
        rows = _numbered(faults.from_enrollment(rows, parts, findings), series)

    rows = at_week_start(rows, parts, findings)
    rows, unknown = _with_birth_years(_changes(rows, parts), findings)
    findings.account.update(_set_aside(rows, params))
    findings.warnings += _joiners(rows)
    _note_gaps(rows, ends, findings)
    # Each series is in one cohort, so its first row speaks for all.
    keys = _cohort_keys(rows.filter("opens"), parts, params)
    followed = _as_series(rows, series, ends, parts, by_file=kind != WORKBOOK)
    counts = checked_counts(followed, keys, findings)
    for option in ("mrna_only", "since_dose", "current_dose"):
        if getattr(params, option):
            findings.warnings.append(f"{option} needs records, and does nothing to a count table.")
    if params.cohorts_by == "product":
        findings.warnings.append(
            "Comparing products that were given in the same month needs records. From a count "
            "table, a difference between products may be one of timing."
        )
    simulated = any(part.simulated for part in parts.parts)
    unplaced = None
    if unknown["size"].sum():
        unplaced = by_dose(name, _as_series(unknown, series, ends, parts, by_file=False))
    tables_beside = {"unknown_birth_counts": unplaced, "tables": _by_sex(rows, findings)}
    return Source(counts, findings.provenance(kind, simulated=simulated, **tables_beside))
