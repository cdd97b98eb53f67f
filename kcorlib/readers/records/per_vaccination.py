"""Records with a row per vaccination, joined by ID to any files of deaths and of the population.

Rows are kept as a few numbers each, in buckets by their ID. Each bucket is then turned into people
on its own, so time and memory grow in step with the rows.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from kcorlib.base import limits
from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError
from kcorlib.base.words import counted, listing
from kcorlib.readers.cells import births
from kcorlib.readers.cells.dates import NEVER, weeks_of
from kcorlib.readers.layouts import Ending
from kcorlib.readers.opening.table import NO_VALUE, Batch, Column, InputTable
from kcorlib.readers.params import Columns, ReaderParams, named_columns
from kcorlib.readers.records.columns import BAD_DATE, Cells, People, Sieve
from kcorlib.readers.records.tally import Tally
from kcorlib.readers.row_account import FEW_ROWS, NOT_CHOSEN, Findings, Where, check_file_ends
from kcorlib.readers.source import Source

VACCINATIONS, DEATHS, POPULATION = ROLES = ("vaccinations", "deaths", "the population")
NO_ID = "no ID"
SAME_DAY = "repeats a dose of the same day"

_BUCKETS = 64
_NO_CAUSE = limits.CAUSES + 1
_NO_VALUE = {
    "day": NEVER,
    "death": NEVER,
    "censor": NEVER,
    "year": -1,
    "sex": 0,
    "product": 0,
    "cause": 0,
}
_LOST_SHARE = 0.1
"""Of a file's rows, the share that may have no ID or match nobody in the population."""
_AGE_SLACK = 10
"""Years by which the birth years that come from one person's ages, or age bands, may differ."""


def _unmatched(role: str) -> str:
    return f"a row of {role} that matches nobody"


def _needed(columns: Columns, params: ReaderParams) -> list[str]:
    """The columns that are read."""
    if params.by_sex and not columns.sex:
        raise InputError("by_sex needs `sex` under `columns`. Add it.")
    if params.uses_products and not columns.product:
        raise InputError("cohorts_by and mrna_only need `product` under `columns`. Add it.")
    return [name for name in columns.names if name != columns.product or params.uses_products]


@dataclass
class _File:
    name: str
    columns: dict[str, int]
    """The positions of those named columns that it has."""
    rows: int = 0
    deaths: int = 0

    def dates_deaths(self, columns: Columns) -> bool:
        return any(name in self.columns for name in named_columns(columns.death))


@dataclass
class _Store:
    """The rows that have been read: `id`, `file`, `bad` and those of `_NO_VALUE` that they have."""

    columns: Columns
    tally: Tally
    where: Where
    files: list[_File] = field(default_factory=list)
    death_title: str = ""
    buckets: list[list[pl.DataFrame]] = field(default_factory=lambda: [[] for _ in range(_BUCKETS)])

    def read(self, table: InputTable) -> set[str]:
        """Add a file's rows. Returns the columns of `where` that it has."""
        columns, findings, ending = self.columns, self.tally.findings, Ending.of(self.columns)
        names, account, no_id = _needed(columns, findings.params), findings.account, 0
        table.require(str(columns.id))
        file = _File(table.name, {n: i for n in names if (i := table.find(n)) is not None})
        if columns.age in file.columns and isinstance(columns.age_on, str):
            table.require(columns.age_on)
        if ending.status and not file.columns.keys().isdisjoint([*ending.dates, ending.status]):
            table.require_all(
                [ending.status, *([] if file.dates_deaths(columns) else ending.dates)]
            )
        self.files.append(file)
        choosing = self.where.positions(table, optional=True)
        for batch in table.batches([*file.columns.values(), *choosing.values()]):
            column = batch.columns[file.columns[str(columns.id)]]
            ids, keep = _ids(batch, column), self.where.keeps(batch, choosing)
            has_id = ~column.spread(column.among(NO_VALUE))
            account[NOT_CHOSEN] += int((~keep).sum())
            no_id += int((keep & ~has_id).sum())
            if not keep.all():
                have = {name: batch.columns[i] for name, i in file.columns.items()}
                dead = self.tally.outcomes.seem_dead(ending, have, len(keep))
                self._put(pl.DataFrame({"id": ids, "dead": dead}).filter(~keep & has_id))
            if (keep := keep & has_id).any():
                self._put(self._rows(batch if keep.all() else batch.take(keep), ids[keep], file))
        account.update(table.skipped | {NO_ID: no_id})
        if no_id >= max(FEW_ROWS, _LOST_SHARE * (no_id + file.rows)):
            problem = f"{no_id:,} of {no_id + file.rows:,} rows have no ID, and would be left out."
            findings.fault("dropped_rows", file.name, problem, "Give each row its person's ID.")
        return set(choosing)

    def _rows(self, batch: Batch, ids: Array, file: _File) -> pl.DataFrame:
        named, cells, ending = self.columns, self.tally.cells, Ending.of(self.columns)
        have = {name: batch.columns[i] for name, i in file.columns.items()}
        # A bad date takes the whole person out, so it is counted once the rows are joined.
        sieve = Sieve(np.ones(len(ids), bool), Counter())
        names = (named.dose_date, *ending.dates, named.censor, named.age_on)
        dates = cells.dates(
            batch, {n: c for n, c in have.items() if n in names}, sieve, named.censor
        )
        rows = {"id": ids, "file": np.full(len(ids), len(self.files) - 1, np.int32)}
        for role, name in (("day", named.dose_date), ("censor", named.censor)):
            if name in dates:
                rows[role] = have[name].spread(dates[name].days)
        if file.dates_deaths(named):
            self.death_title = next(have[name].name for name in ending.dates if name in have)
            rows["death"], censor = self.tally.outcomes.end(ending, batch, have, dates, sieve)
            file.deaths += int((rows["death"] != NEVER).sum())
            if censor is not None:
                rows["censor"] = np.minimum(censor, rows.get("censor", censor))
        if ending.causes:
            rows["cause"] = self.tally.outcomes.cause(ending, batch, have, sieve)
        if named.birth in have:
            age_on = dates[named.age_on] if isinstance(named.age_on, str) else named.age_on
            rows["year"] = cells.years(batch, have[named.birth], age_on, sieve).astype(np.int16)
        if named.sex in have:
            rows["sex"] = cells.sex(batch, have[named.sex])
        if named.product in have:
            rows["product"] = cells.product(batch, have[named.product])
        file.rows += len(ids)
        return pl.DataFrame(rows | {"bad": ~sieve.left})

    def _put(self, rows: pl.DataFrame) -> None:
        """Rows with no `file` are those that `where` left out."""
        parts = rows.with_columns(bucket=pl.col("id") % _BUCKETS)
        for (i,), part in parts.partition_by("bucket", as_dict=True, include_key=False).items():
            self.buckets[i].append(part)


def _ids(batch: Batch, column: Column) -> Array:
    """A 64-bit hash of each ID. As a spreadsheet may have changed them, 007 and 7.0 are 7."""
    if (rounded := column.values.str.contains(r"^\d[.,]\d+[eE]\+\d+$").to_numpy()).any():
        problem = "a spreadsheet has rounded this ID. Export the column again, formatted as text."
        batch.refuse(column.spread(rounded), column, problem)
    values = column.values
    if (changed := values.str.contains(r"^0\d+(\.0)?$|^\d+\.0$")).any():
        plain = values.str.strip_suffix(".0").str.strip_chars_start("0").str.zfill(1)
        values = plain.zip_with(changed, values)
    return column.spread(values.hash())


def _roles(files: list[_File], columns: Columns, findings: Findings) -> list[str]:
    """What each file holds. Files with the same columns are parts of one table."""
    for name in _needed(columns, findings.params):
        if not any(name in file.columns for file in files):
            raise InputError(f"{findings.name}: no file has the column '{name}'. Check `columns`.")
    roles, first = [], dict[str, _File]()
    for file in files:
        alike = [other for other in files if other.columns.keys() == file.columns.keys()]
        rows, deaths = (sum(getattr(one, n) for one in alike) for n in ("rows", "deaths"))
        role = DEATHS if file.dates_deaths(columns) and deaths >= 0.9 * rows else POPULATION
        roles.append(role := VACCINATIONS if columns.dose_date in file.columns else role)
        for name in sorted(first.setdefault(role, file).columns.keys() ^ file.columns.keys()):
            raise InputError(
                f"{file.name} and {first[role].name} both seem to hold {role}, but only one has "
                f"the column '{name}'. Give them the same columns."
            )
        if role == DEATHS and file.deaths < file.rows:
            undated = counted(file.rows - file.deaths, "row")
            findings.warnings.append(f"{file.name} lists deaths, but has no date in {undated}.")
    if POPULATION in first and DEATHS not in first and not first[POPULATION].dates_deaths(columns):
        findings.fault(
            "missing_deaths",
            first[POPULATION].name,
            "only the vaccinations give deaths, so nobody who is unvaccinated could ever die.",
            f"Give this file the column '{named_columns(columns.death)[0]}', or add a file of all "
            "deaths.",
        )
    if len(first) > 1:
        names = [f"{file.name} holds {role}" for role, file in first.items()]
        others = ", as do other files with their columns" if len(files) > len(first) else ""
        findings.notes.append(f"Files were joined by ID: {listing(names)}{others}.")
    return roles


@dataclass
class _Joiner:
    """Turns a bucket's rows into people, and counts what does not fit."""

    tally: Tally
    roles: list[str]
    ages: bool
    seen: Counter[str] = field(default_factory=Counter)
    disagree: Counter[str] = field(default_factory=Counter)

    @property
    def defining(self) -> str:
        """The role of the files that say who exists."""
        return POPULATION if POPULATION in self.roles else VACCINATIONS

    def _files(self, role: str) -> pl.Expr:
        return pl.col("file").is_in([i for i, one in enumerate(self.roles) if one == role])

    def matched(self, parts: list[pl.DataFrame]) -> pl.DataFrame:
        """The rows of people who exist, in the order of their ID and date."""
        account = self.tally.findings.account
        empty = pl.DataFrame(schema={"file": pl.Int32, "dead": pl.Boolean})
        rows = pl.concat([empty, *parts], how="diagonal")
        left_out = rows.filter(pl.col("file").is_null()).group_by("id").agg(pl.any("dead"))
        unchosen, rows = left_out["id"], rows.drop_nulls("file").drop("dead")
        if len(self.tally.files) > 1 or len(unchosen):
            known = pl.col("id").is_in(rows.filter(self._files(self.defining))["id"].implode())
            orphans, rows = rows.filter(~known), rows.filter(known)
            self._count_left_out(left_out, rows, orphans)
            unmatched = orphans.filter(~pl.col("id").is_in(unchosen.implode()))
            account[NOT_CHOSEN] += len(orphans) - len(unmatched)
            for role in ROLES:
                account[_unmatched(role)] += len(unmatched.filter(self._files(role)))
                self.seen[role] += len(rows.filter(self._files(role)))
        filled = {
            name: pl.col(name).fill_null(none) if name in rows else pl.lit(none, pl.Int32)
            for name, none in _NO_VALUE.items()
        }
        own_file = pl.when(self._files(self.defining)).then("file").otherwise(len(self.roles))
        return rows.with_columns(**filled, file=own_file).sort("id", "day")

    def _count_left_out(
        self, left_out: pl.DataFrame, kept: pl.DataFrame, orphans: pl.DataFrame
    ) -> None:
        """Count the people whom `where` left out, and those whose death alone it left out."""

        def has_death(rows: pl.DataFrame) -> pl.Expr:
            dated = rows.filter(pl.col("death") != NEVER) if "death" in rows else rows.clear()
            return pl.col("id").is_in(dated["id"].implode())

        stays = pl.col("id").is_in(kept["id"].implode())
        partly, wholly = left_out.filter(stays), left_out.filter(~stays)
        self.seen["partly chosen"] += len(partly)
        self.seen["death not chosen"] += len(partly.filter("dead", ~has_death(kept)))
        dead = wholly.filter(pl.col("dead") | has_death(orphans))
        self.tally.losses.add_not_chosen(len(wholly), len(dead))

    def add(self, rows: pl.DataFrame) -> None:
        column = {name: rows[name].to_numpy() for name in rows.columns}
        ids, day = column["id"], column["day"]
        opens = np.append(True, ids[1:] != ids[:-1])
        starts, person = np.flatnonzero(opens), np.cumsum(opens) - 1

        def least(values: Array) -> Array:
            return np.minimum.reduceat(values, starts)

        def compare(what: str, values: Array, given: Array, slack: int = 0) -> None:
            spread = np.maximum.reduceat(values * given, starts) - least(
                np.where(given, values, NEVER)
            )
            self.disagree[what] += int(np.count_nonzero(spread > slack))

        def earliest(values: Array, given: Array, none: int) -> Array:
            """The value in the population or deaths, or else that of the first dose to give one."""
            rank = np.where(given, np.where(day == NEVER, 0, day), NEVER).astype(np.int64)
            best = least(rank << 16 | np.maximum(values, 0))
            return np.where(best >> 16 == NEVER, none, best & 0xFFFF)

        year, sex, cause = column["year"], column["sex"], column["cause"]
        for what, name in (("the date of death", "death"), ("the censoring date", "censor")):
            compare(what, weeks_of(column[name]), column[name] != NEVER)
        compare("the birth year", year.astype(np.int32), year >= 0, _AGE_SLACK if self.ages else 0)
        compare("the sex", sex.astype(np.int32), sex > 0)

        same_day = ~opens & (day == np.roll(day, 1)) & (day != NEVER)
        doses, products = self._doses(column, person, len(starts), (day != NEVER) & ~same_day)
        self.tally.findings.account[SAME_DAY] += int(same_day.sum())
        n_rows = np.bincount(person[~same_day])
        sieve = Sieve(np.ones(len(starts), bool), self.tally.findings.account, n_rows)
        sieve.drop(BAD_DATE, np.logical_or.reduceat(column["bad"], starts))
        years = earliest(year, year >= 0, births.UNKNOWN)
        people = People(
            file=least(column["file"]),
            year=years if self.tally.banded else 0 * years + self.tally.params.birth_years[0],
            sex=earliest(sex, sex > 0, 0),
            death=least(column["death"]),
            doses=doses,
            products=products,
            cause=least(np.where(cause > 0, cause, _NO_CAUSE)) % _NO_CAUSE,
            censor=least(column["censor"]),
            rows=n_rows,
        )
        self.seen["people"] += len(starts)
        self.tally.add(people, sieve)

    def _doses(
        self, column: dict[str, Array], person: Array, n_people: int, is_dose: Array
    ) -> tuple[dict[int, Array], dict[int, Array]]:
        """By dose number, each person's day and product. Doses are numbered by their date."""
        at, day = np.flatnonzero(is_dose), column["day"]
        counts = np.bincount(person[at], minlength=n_people)
        if counts.max() > limits.DOSES:
            raise InputError(
                f"{self.tally.findings.name}: one ID has more than the limit of {limits.DOSES} "
                "doses. Check that `id` names a person, and empty any ID that stands for none."
            )
        number = np.arange(len(at)) - (np.cumsum(counts) - counts)[person[at]]
        days = np.full((max(counts.max(), 1), n_people), NEVER, np.int32)
        days[number, person[at]] = day[at]
        products = np.zeros(days.shape, np.int16)
        if len(at):
            # Where the rows of one day name several products, the product is unknown.
            product = np.where(day == NEVER, 0, column["product"])
            high = np.maximum.reduceat(product, at)
            clash = np.minimum.reduceat(np.where(product > 0, product, limits.PRODUCTS), at) < high
            products[number, person[at]] = np.where(clash, 0, high)
            self.disagree["a dose's product"] += len(np.unique(person[at][clash]))
        return dict(enumerate(days, 1)), dict(enumerate(products, 1))

    def report(self) -> None:
        findings = self.tally.findings
        findings.notes.append(
            f"The rows are of {counted(self.seen['people'], 'person', 'people')}."
        )
        for role in ROLES:
            if not (n := findings.account[_unmatched(role)]):
                continue
            problem = f"{n:,} of {n + self.seen[role]:,} rows of {role} match nobody"
            problem += f" in the files of {self.defining}"
            # Without a population, the deaths of the unvaccinated rightly match nobody.
            many = n > self.seen[role] or n >= max(FEW_ROWS, _LOST_SHARE * (n + self.seen[role]))
            if not self.seen[role] or (self.defining == POPULATION and many):
                findings.fault(
                    "unmatched_ids",
                    findings.name,
                    f"{problem}.",
                    "Check that the files write their IDs alike, and cover the same people.",
                )
            else:
                findings.warnings.append(f"{problem}, and were left out.")
        if n := findings.account[NO_ID]:
            findings.warnings.append(f"There is no ID in {counted(n, 'row')}, which were left out.")
        if differ := [f"on {what} for {n:,}" for what, n in self.disagree.items() if n]:
            findings.warnings.append(
                f"Some people's rows disagree: {listing(differ)}. The earliest date was taken, the "
                "birth year and sex that were recorded first, and the product as unknown."
            )
        lost = self.seen["death not chosen"]
        if lost >= max(FEW_ROWS, _LOST_SHARE / 2 * (lost + self.tally.losses.dead)):
            findings.fault(
                "dropped_rows",
                findings.name,
                f"`where` leaves out the deaths of {lost:,} people whom it keeps, and who would "
                "count as alive.",
                "To study one cause of death, name it under `causes` in `columns`.",
            )
        if n := self.seen["partly chosen"]:
            findings.warnings.append(
                f"where left out some rows of {counted(n, 'person', 'people')} and kept others. "
                "They count as not having had the doses or the death in those rows."
            )


def read_linked(kind: str, tables: Iterable[InputTable], findings: Findings) -> Source:
    """Counts from `tables` of vaccinations, and of any deaths and population beside them."""
    name, params, columns = findings.name, findings.params, findings.params.columns or Columns()
    tally = Tally(Cells.start(findings), banded=bool(columns.birth))
    store = _Store(columns, tally, Where(findings))
    chosen_by = set().union(*map(store.read, tables))
    for absent in sorted(set(params.where or ()) - chosen_by):
        raise InputError(f"{name}: no file has the column '{absent}'. Check `where`.")
    store.where.check()
    roles = _roles(store.files, columns, findings)
    tally.files = [file.name for file in store.files]
    joiner = _Joiner(tally, roles, ages=bool(columns.age))
    check_file_ends(
        findings, [n for n, r in zip(tally.files, roles, strict=True) if r == joiner.defining]
    )
    tally.cells.calendar.check_weekly(name, store.death_title, least=6)
    while store.buckets:
        if (parts := store.buckets.pop()) and len(rows := joiner.matched(parts)):
            joiner.add(rows)
    joiner.report()
    return tally.source(kind, Ending.of(columns), product_names={})
