"""What only a count table can get wrong: totals among its rows, running totals, stray labels.

Each function takes the joined rows of an input, in the order of their series and weeks.
"""

import polars as pl

from kcorlib.base.errors import InputError
from kcorlib.base.words import counted, listing
from kcorlib.readers.cells.labels import is_unexposed
from kcorlib.readers.counts.margins import TOTAL, TOTAL_WORDS
from kcorlib.readers.counts.roles import OTHER
from kcorlib.readers.counts.rows import BEFORE_ENROLLMENT, Parts
from kcorlib.readers.row_account import Findings

_TOTAL_WHERE_SUMMED = ("both", "both sexes", "any", "persons")
_COPIES = ("mc_id", "replicate", "resample", "bootstrap", "iteration", "imputation")
_FEWEST_RISES = 12
_MOST_STRAYS = 5


def first_copy(rows: pl.DataFrame, parts: Parts, findings: Findings) -> pl.DataFrame:
    """Keep one copy of the people, where a column such as `mc_id` numbers resamples of them."""
    for column in [OTHER + name for name in _COPIES if OTHER + name in rows]:
        copy = rows[column].cast(pl.Int64, strict=False)
        if copy.n_unique() > 1 and not copy.null_count():
            findings.account["a further copy of the same people"] += int((copy > copy.min()).sum())
            findings.warnings.append(
                f"'{parts.title(column)}' numbers {copy.n_unique():,} copies of the same people. "
                f"Only copy {copy.min()!s} was read; choose another with `where`."
            )
            rows = rows.filter(copy == copy.min())
    return rows


def _totals(rows: pl.DataFrame, column: str, parts: Parts) -> list[str]:
    """The labels that stand for all the others, by their name or by their numbers."""
    labels = rows[column].unique().sort().to_list()
    words = () if column == "dose" else _TOTAL_WHERE_SUMMED
    # In a run's own counts, a value such as "all" or "both" is one that people had.
    written = [i for i, part in enumerate(parts.parts) if part.is_written and OTHER in column]
    typed = rows[column].filter(~rows["file"].is_in(written)).unique().sort()
    named = [
        label for label in typed if TOTAL_WORDS.fullmatch(label.lower()) or label.lower() in words
    ]
    if named or len(labels) < 3:
        return named if len(named) < len(labels) else []
    sums = rows.group_by(column, "enrollment", "week").agg(pl.sum("deaths", "size"))
    # Among doses, there may also be a total of the vaccinated.
    exposed = [label for label in labels if column != "dose" or not is_unexposed(label)]
    for among in (labels, exposed):
        part = sums.filter(pl.col(column).is_in(among))
        half = [2 * pl.col(c) == pl.sum(c).over("enrollment", "week") for c in ("deaths", "size")]
        # Small or constant counts add up by chance.
        whole = pl.col("half").all() & (pl.col("deaths").n_unique() >= 5)
        found = part.with_columns(half=half[0] & half[1]).group_by(column).agg(whole=whole)
        found = found.filter("whole", pl.col(column).str.contains(r"[^\d.,]"))
        if len(found) == 1 and len(among) > 2:
            return found[column].to_list()
    return []


def without_totals(
    rows: pl.DataFrame, series: list[str], parts: Parts, findings: Findings
) -> pl.DataFrame:
    """Leave out a dose that sums others, and stop at a total in a column that is summed over."""
    by_sex = findings.params.by_sex
    kept_apart = {"sex" if by_sex else "", "" if "birth_year" in rows else "stratum"}
    for column in series:
        if column in kept_apart or rows[column].dtype != pl.String:
            continue
        while totals := _totals(rows, column, parts):
            total = rows.filter(pl.col(column).is_in(totals))
            if column != "dose" or "totals" in findings.params.allow:
                findings.fault(
                    "totals",
                    parts.place(total.sort("file", "row").row(0, named=True), column),
                    f"'{totals[0]}' looks like a total of other rows, and summing it would count "
                    "people twice.",
                    "Keep either the totals or their parts, with `where`.",
                )
                break
            findings.account[TOTAL] += len(total)
            findings.warnings.append(
                f"The rows labelled {listing([repr(label) for label in totals])} are totals of "
                "other cohorts, and were left out so that nobody counts twice."
            )
            rows = rows.filter(~pl.col(column).is_in(totals))
    return rows


def _step(column: str) -> pl.Expr:
    """The change since the series' row before; null in its first."""
    return pl.when(pl.col("series") == pl.col("series").shift()).then(pl.col(column).diff())


def check_weekly_deaths(rows: pl.DataFrame, parts: Parts, findings: Findings) -> None:
    """Stop at deaths that all but never fall, and grow as a sum does or outrun the survivors."""
    step, deaths = pl.col("step"), pl.col("deaths")
    series = (
        rows.with_columns(step=_step("deaths"), lost=-_step("size"))
        .group_by("series")
        .agg(
            pl.last("file", "row"),
            pl.sum("lost"),
            rises=(step > 0).sum(),
            falls=(step < 0).sum(),
            claimed=deaths.sum() - deaths.last(),
            start=deaths.first(),
            middle=deaths.median(),
            end=deaths.last(),
        )
        .sort("series")
    )
    grows = (pl.col("end") >= 4 * pl.col("start")) & (pl.col("end") >= 1.2 * pl.col("middle"))
    if not parts.first.enrolled:
        # A number at risk that falls by these deaths shows that they are weekly.
        grows = (grows | (pl.col("lost") > 0)) & (2 * pl.col("lost") < pl.col("claimed"))
    running = grows & (pl.col("rises") >= _FEWEST_RISES) & (20 * pl.col("falls") <= pl.col("rises"))
    found = series.filter(running)
    if not len(found) and len(series.sum().filter(running)):
        found = series.top_k(1, by="end")
    if len(found):
        row = found.row(0, named=True)
        findings.fault(
            "running_totals",
            parts.place(row, "deaths"),
            f"the deaths look like running totals: they climb from {row['start']:,} to "
            f"{row['end']:,} and hardly ever fall.",
            "Put `cumulative_deaths: true` in the params file, or name the column of weekly deaths "
            "as `deaths` under `columns`.",
        )
        findings.stop_at_faults()  # every further check would be misled by them


def from_running_totals(
    rows: pl.DataFrame, columns: list[str], parts: Parts, findings: Findings
) -> pl.DataFrame:
    """Weekly deaths from running totals."""
    if parts.first.is_written and rows.select((_step("deaths") < 0).any()).item():
        findings.notes.append(
            "These are a run's own weekly counts: cumulative_deaths was not used."
        )
        columns = []
    for column in columns:
        problem = (
            "a running total falls here. Correct it; if the counts are weekly, remove "
            "`cumulative_deaths` from the params file."
        )
        parts.refuse(rows, _step(column) < 0, column, problem)
        rows = rows.with_columns(step=_step(column))
        # With no row before it, a total that is far above every later week's began earlier.
        later = pl.col("step").max().over("series")
        first = pl.col("step").is_null() & (pl.col("week") == pl.col("enrollment"))
        problem = (
            "this running total seems to include deaths from before enrollment. Add the week "
            "before it, and an `enrollment` column, or start the totals at enrollment."
        )
        parts.refuse(rows, first & (pl.col(column) > 5 * later + 20), column, problem)
        rows = rows.with_columns(pl.col("step").fill_null(pl.col(column)).alias(column)).drop(
            "step"
        )
    return rows


def from_enrollment(rows: pl.DataFrame, parts: Parts, findings: Findings) -> pl.DataFrame:
    """The rows from enrollment on, where the earlier ones were needed to read them."""
    is_early = pl.col("week") < pl.col("enrollment")
    if parts.first.enrolled and "enrollment" not in parts.first.titles:
        # The size is then that of the table's first week, whichever week `enrollments` chooses.
        size = pl.col("size").fill_null(strategy="forward")
        died_before = pl.col("deaths").filter(is_early).sum()
        rows = rows.with_columns(size=(size - died_before).over("series"))
        findings.warnings.append(
            f"'{parts.title('size')}' was taken as each cohort's size in the table's first week, "
            "less the deaths from then until enrollment. If it is the size at enrollment, give "
            "that week in a column `enrollment`."
        )
    followed = rows.filter(~is_early)
    findings.account[BEFORE_ENROLLMENT] += len(rows) - len(followed)
    if not len(followed):
        raise InputError(f"{findings.name}: there are no rows of counts from enrollment on.")
    return followed


def _alike(column: str) -> pl.Expr:
    return pl.col(column).cast(pl.String).str.to_lowercase().str.replace_all(r"[\W_]", "")


def _joining_up(rows: pl.DataFrame, labels: list[str]) -> pl.DataFrame:
    """Pairs of series that break off and begin with the same people, or whose labels look alike."""
    size, other = pl.col("size"), pl.col("size_right")
    goes_on = (pl.col("series") == pl.col("series").shift(-1)) & (pl.col("week").diff(-1) == -1)
    broken = rows.filter(~goes_on.fill_null(False))
    survivors = broken.with_columns(pl.col("week") + 1, size - pl.col("deaths")).drop_nulls("size")
    firsts = rows.filter("opens")
    near = (
        firsts.drop_nulls("size")
        .sort("size")
        .join_asof(
            survivors.sort("size"),
            on="size",
            by=["enrollment", "week"],
            strategy="nearest",
            coalesce=False,
            check_sortedness=False,
        )
    )
    # A few may be censored. But two ages can be alike in size, though one has hardly any deaths.
    ages = [pl.col(c) == pl.col(f"{c}_right") for c in ("birth_year", "stratum") if c in labels]
    near = near.filter(
        (size == other) | pl.all_horizontal((size - other).abs() < size / 100, *ages)
    )
    firsts = firsts.with_columns(map(_alike, labels))
    columns = ["series", "series_right", "n", "n_right", "weeks"]
    alike = firsts.join(firsts, on=["enrollment", *labels])
    return pl.concat([near.select(columns), alike.select(columns)])


def check_labels(
    rows: pl.DataFrame, series: list[str], ends: dict[int, int], parts: Parts, findings: Findings
) -> None:
    """Stop where two series are one: they join up, and between them have each week once."""
    weeks = pl.col("enrollment").replace_strict(ends) - pl.col("enrollment") + 1
    rows = rows.with_columns(n=pl.len().over("series"), weeks=weeks)
    rows = rows.filter(pl.col("n") < pl.col("weeks"), pl.col("weeks") >= 8)
    if rows.is_empty():
        return
    labels = [column for column in series if column not in ("enrollment", "file")]
    full = (pl.col("n") + pl.col("n_right")).is_between(0.9 * pl.col("weeks"), pl.col("weeks"))
    pairs = _joining_up(rows, labels).filter(full, pl.col("series") != pl.col("series_right"))
    for pair in sorted(
        {tuple(sorted(pair)) for pair in pairs.select("series", "series_right").rows()}
    )[:100]:
        both = rows.filter(pl.col("series").is_in(pair)).sort("n", "series", "file", "row")
        stray, host = both.row(0, named=True), both.row(-1, named=True)
        differ = [column for column in labels if stray[column] != host[column]]
        if len(differ) == 1 and both["week"].is_unique().all():
            findings.fault(
                "stray_labels",
                parts.place(stray, differ[0]),
                f"'{stray[differ[0]]}' stands in {counted(stray['n'], 'row')} that the series of "
                f"'{host[differ[0]]}' lacks, and would split one cohort in two.",
                "Correct the label.",
            )
            if findings.faults.count("stray_labels") in (0, _MOST_STRAYS):
                return
