"""Records with a row per vaccination, joined by ID to any files of deaths and of the population.

Rows are kept as a few numbers each, in buckets by their ID. Each bucket is then turned into people
on its own, so time and memory grow in step with the rows.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError
from kcorlib.base.words import counted, listing
from kcorlib.readers.cells.dates import NEVER
from kcorlib.readers.layouts import Ending
from kcorlib.readers.opening.table import NO_VALUE, Batch, Column, InputTable
from kcorlib.readers.params import Columns, ReaderParams, named_columns
from kcorlib.readers.records.columns import Cells, Sieve
from kcorlib.readers.records.joining import (
    DEATHS,
    LOST_SHARE,
    NO_ID,
    POPULATION,
    VACCINATIONS,
    Joiner,
)
from kcorlib.readers.records.tally import Tally
from kcorlib.readers.row_account import FEW_ROWS, NOT_CHOSEN, Findings, Where, check_file_ends
from kcorlib.readers.source import Source

_BUCKETS = 64
_ROWS_AT_ONCE = 20_000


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
    """The rows that have been read: `id`, `file`, `bad` and whichever values their file gives."""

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
        if no_id >= max(FEW_ROWS, LOST_SHARE * (no_id + file.rows)):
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

    def emptied(self) -> Iterator[list[pl.DataFrame]]:
        """Give up the rows, a bucket at a time, or several at a time where they are small."""
        parts: list[pl.DataFrame] = []
        while self.buckets:
            parts += self.buckets.pop()
            if parts and (sum(map(len, parts)) >= _ROWS_AT_ONCE or not self.buckets):
                yield parts
                parts = []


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
    joiner = Joiner(tally, roles, ages=bool(columns.age))
    check_file_ends(
        findings, [n for n, r in zip(tally.files, roles, strict=True) if r == joiner.defining]
    )
    tally.cells.calendar.check_weekly(name, store.death_title, least=6)
    for parts in store.emptied():
        if len(rows := joiner.matched(parts)):
            joiner.add(rows)
    joiner.report()
    return tally.source(kind, Ending.of(columns), product_names={})
