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
from kcorlib.readers.cells.dates import NEVER
from kcorlib.readers.cells.placeholders import listed_as_empty
from kcorlib.readers.layouts import Ending
from kcorlib.readers.opening.table import NO_VALUE, Batch, Column, InputTable
from kcorlib.readers.params import Columns
from kcorlib.readers.records.columns import Cells, Sieve
from kcorlib.readers.records.dose_numbers import (
    HIGHEST_NUMBER,
    NO_NUMBER,
    UNNAMED,
    may_number_doses,
    numbers_in,
)
from kcorlib.readers.records.joining import LOST_SHARE, NO_ID, Joiner
from kcorlib.readers.records.linked_files import LEVEL, LinkedFile, what_each_holds
from kcorlib.readers.records.tally import Tally
from kcorlib.readers.row_account import FEW_ROWS, NOT_CHOSEN, Findings, Where, check_file_ends
from kcorlib.readers.source import Source

_BUCKETS = 64
_ROWS_AT_ONCE = 20_000
_NO_DOSE_NUMBER = (
    f"is not a dose's number, from 1 to {HIGHEST_NUMBER}. Correct it. To have such a row follow on "
    "from the person's dose before it, list its value under `empty_values`."
)


@dataclass
class _Store:
    """The rows that have been read: `id`, `file`, `bad` and whichever values their file gives."""

    tally: Tally
    where: Where
    files: list[LinkedFile] = field(default_factory=list)
    death_title: str = ""
    buckets: list[list[pl.DataFrame]] = field(default_factory=lambda: [[] for _ in range(_BUCKETS)])

    def read(self, table: InputTable) -> None:
        """Add a file's rows."""
        findings, no_id = self.tally.findings, 0
        file = LinkedFile.of(table, findings.params)
        self.files.append(file)
        choosing = self.where.positions(table, optional=True)
        unnamed = []
        if "dose_date" in file.gives and "dose_number" not in file.gives:
            unnamed = [i for i in may_number_doses(table) if i not in file.positions.values()]
        for batch in table.batches([*file.positions.values(), *choosing.values(), *unnamed]):
            column = batch.columns[file.positions[file.gives["id"]]]
            ids, keep = _ids(batch, column), self.where.keeps(batch, choosing)
            has_id = ~column.spread(column.among(NO_VALUE))
            findings.account[NOT_CHOSEN] += int((~keep).sum())
            no_id += int((keep & ~has_id).sum())
            if not keep.all():
                have = {name: batch.columns[i] for name, i in file.positions.items()}
                dead = self.tally.outcomes.seem_dead(Ending.of(file.columns), have, len(keep))
                self._put(pl.DataFrame({"id": ids, "dead": dead}).filter(~keep & has_id))
            if (keep := keep & has_id).any():
                kept = batch if keep.all() else batch.take(keep)
                rows = self._rows(kept, ids[keep], file)
                self._put(pl.DataFrame(rows | _unnamed_numbers(kept, unnamed, rows)))
        findings.account.update(table.skipped | {NO_ID: no_id})
        if no_id >= max(FEW_ROWS, LOST_SHARE * (no_id + file.rows)):
            problem = f"{no_id:,} of {no_id + file.rows:,} rows have no ID, and would be left out."
            findings.fault("dropped_rows", file.name, problem, "Give each row its person's ID.")

    def _rows(self, batch: Batch, ids: Array, file: LinkedFile) -> dict[str, Array]:
        named, cells, ending = file.columns, self.tally.cells, Ending.of(file.columns)
        have = {name: batch.columns[i] for name, i in file.positions.items()}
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
        if "day" in rows and named.dose_number in have:
            rows["number"] = self._numbers(batch, have[named.dose_number], rows["day"] != NEVER)
        if "death" in file.gives:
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
        if "sex" in file.gives:
            rows["sex"] = cells.sex(batch, have[file.gives["sex"]])
        for key, name in file.gives.items():
            if key.startswith(LEVEL):
                rows[key] = cells.level(name, have[name])
        if "product" in file.gives:
            rows["product"] = cells.product(batch, have[file.gives["product"]])
        file.rows += len(ids)
        return rows | {"bad": ~sieve.left}

    def _numbers(self, batch: Batch, column: Column, is_dose: Array) -> Array:
        numbers = numbers_in(column)
        is_empty = column.among(NO_VALUE) | listed_as_empty(
            column, self.tally.params.empty_values or ()
        )
        unreadable = column.spread((numbers == NO_NUMBER) & ~is_empty)
        batch.refuse(unreadable & is_dose, column, f"this {_NO_DOSE_NUMBER}")
        return column.spread(np.where(is_empty, NO_NUMBER, numbers).astype(np.int8))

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
    if values.str.len_bytes().sum() != values.str.len_chars().sum():  # as with full-width digits
        values = values.str.normalize("NFKC")
    if (changed := values.str.contains(r"^0\d+(\.0)?$|^\d+\.0$")).any():
        plain = values.str.strip_suffix(".0").str.strip_chars_start("0").str.zfill(1)
        values = plain.zip_with(changed, values)
    return column.spread(values.hash())


def _unnamed_numbers(
    batch: Batch, positions: list[int], rows: dict[str, Array]
) -> dict[str, Array]:
    """Of the columns at `positions`, those in which most doses have a small whole number."""
    numbers = {}
    for column in map(batch.columns.__getitem__, positions):
        values = column.spread(numbers_in(column))
        if 2 * np.count_nonzero(values != NO_NUMBER) > np.count_nonzero(rows["day"] != NEVER):
            numbers[UNNAMED + column.name] = values
    return numbers


def read_linked(kind: str, tables: Iterable[InputTable], findings: Findings) -> Source:
    """Counts from `tables` of vaccinations, and of any deaths and population beside them."""
    name, params = findings.name, findings.params
    columns = params.all_columns or Columns()
    if params.by_sex and not columns.sex:
        raise InputError("by_sex needs `sex` under `columns`. Add it.")
    if params.uses_products and not columns.product:
        raise InputError("cohorts_by and mrna_only need `product` under `columns`. Add it.")
    tally = Tally(Cells.start(findings), banded=bool(columns.birth))
    store = _Store(tally, Where(findings))
    for table in tables:
        store.read(table)
    chosen_by = {name for file in store.files for name in file.chosen_by}
    for absent in sorted(set(params.where or ()) - chosen_by):
        raise InputError(f"{name}: no file has the column '{absent}'. Check `where`.")
    store.where.check()
    roles = what_each_holds(store.files, findings)
    tally.files += [file.name for file in store.files]
    joiner = Joiner(tally, store.files, roles)
    check_file_ends(
        findings, [n for n, r in zip(tally.files, roles, strict=True) if r == joiner.defining]
    )
    tally.cells.calendar.check_weekly(name, store.death_title, least=6)
    for parts in store.emptied():
        if len(rows := joiner.matched(parts)):
            joiner.add(rows)
    joiner.report()
    return tally.source(kind, Ending.of(columns), product_names={})
