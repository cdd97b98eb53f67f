"""Records with a row per person, read a batch at a time."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from kcorlib.base import limits
from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError
from kcorlib.base.words import counted
from kcorlib.readers.cells.dates import NEVER
from kcorlib.readers.cells.numbers import read_numbers, stray
from kcorlib.readers.layouts import RecordLayout, record_layout
from kcorlib.readers.opening.table import NO_VALUE, Batch, Column, InputTable
from kcorlib.readers.params import ReaderParams
from kcorlib.readers.records.columns import Cells, People, Sieve, last_days
from kcorlib.readers.records.tally import MRNA_DOSES, Tally
from kcorlib.readers.row_account import Findings, Where, check_file_ends
from kcorlib.readers.source import Source

REPEAT = "repeats a person"

_MOST_IDS = 30_000_000
_FEW_REPEATS, _REPEATED_SHARE = 20, 0.05


def _needed(layout: RecordLayout, table: InputTable, params: ReaderParams) -> RecordLayout:
    """The layout without the columns that these params leave unused."""
    by_product = params.cohorts_by == "product"
    for option, is_set, present, key in (
        ("by_sex", params.by_sex, layout.sex, "`sex`"),
        ("mrna_only", params.mrna_only, layout.products, "`products`"),
        ("cohorts_by", by_product, {*layout.products} >= {*layout.doses}, "all doses' `products`"),
    ):
        if is_set and not present:
            raise InputError(f"{table.name}: {option} needs {key} under `columns`. Add it.")
    if max(layout.doses) > limits.DOSES:
        raise InputError(f"{table.name}: more than the limit of {limits.DOSES} doses. Keep fewer.")
    products = {
        dose: name
        for dose, name in layout.products.items()
        if dose in layout.doses and (by_product or (params.mrna_only and dose <= MRNA_DOSES))
    }
    has_sex = layout.sex and (params.by_sex or table.find(layout.sex) is not None)
    return replace(layout, sex=layout.sex if has_sex else None, products=products)


def _date_columns(layout: RecordLayout) -> list[str]:
    names = [layout.death, *layout.doses.values(), layout.censor, layout.covid, layout.age_on]
    return [name for name in names if isinstance(name, str)]


def _repeats(batch: Batch, column: Column, separator: str, params: ReaderParams) -> Array:
    (numbers,) = read_numbers(batch, [column], params.decimal_mark, separator, whole=True)
    if (bad := stray(column, numbers)).any():
        batch.refuse(column.spread(bad), column, "this is not a number. Correct the cell.")
    return column.spread(numbers > 1)


def _count(batch: Batch, table: InputTable, layout: RecordLayout, tally: Tally) -> None:
    def column(name: str) -> Column:
        return batch.columns[table.require(name)]

    def days(name: str) -> Array:
        return column(name).spread(dates[name].days)

    cells, sieve = tally.cells, Sieve(np.ones(len(batch.rows), bool), tally.findings.account)
    if layout.repeat:
        sieve.drop(REPEAT, _repeats(batch, column(layout.repeat), table.separator, tally.params))
    dates = cells.dates(batch, {n: column(n) for n in _date_columns(layout)}, sieve, layout.censor)
    years = np.full(len(batch.rows), tally.params.birth_years[0])
    if layout.birth:
        age_on = dates[layout.age_on] if isinstance(layout.age_on, str) else layout.age_on
        years = cells.years(batch, column(layout.birth), age_on, sieve)
    people = People(
        file=len(tally.files) - 1,
        year=years,
        sex=cells.sex(batch, column(layout.sex), layout.sex_codes) if layout.sex else 0,
        death=last_days(dates[layout.death]),
        doses={dose: days(name) for dose, name in layout.doses.items()},
        products={dose: cells.product(batch, column(n)) for dose, n in layout.products.items()},
        censor=days(layout.censor) if layout.censor else None,
        cause=(days(layout.covid) != NEVER).view(np.int8) if layout.covid else 0,
    )
    tally.add(people, sieve)


def _n_repeated(ids: list[Array]) -> int:
    ordered = np.sort(np.concatenate(ids)) if ids else np.empty(0)
    return int(np.count_nonzero(ordered[1:] == ordered[:-1]))


def _check_ids(ids: dict[str, list[Array]], findings: Findings) -> None:
    """Each file may number its people from 1, so only repeats within a file stop the run."""
    repeats = 0
    for name, own in ids.items():
        repeats, rows = _n_repeated(own), sum(map(len, own))
        if repeats >= max(_FEW_REPEATS, _REPEATED_SHARE * rows):
            findings.fault(
                "repeated_ids",
                name,
                f"an earlier row's ID comes again in {repeats:,} of {rows:,} rows, and each row "
                "would count as a person.",
                "If a row is one vaccination, name its date as `dose_date` under `columns`, in "
                "place of `doses`.",
            )
            return
    if len(ids) > 1:
        repeats = _n_repeated([part for own in ids.values() for part in own])
    if repeats:
        findings.warnings.append(
            f"An earlier row's ID comes again in {counted(repeats, 'row')}. Each row was counted "
            "as a person of its own."
        )


def read_records(
    name: str, kind: str, tables: Iterable[InputTable], params: ReaderParams
) -> Source:
    findings = Findings(name, params)
    where, tally, has_covid = Where(findings), None, set()
    ids: dict[str, list[Array]] = {}
    n_ids = 0
    for table in tables:
        layout = _needed(record_layout(kind, table, params), table, params)
        names = [*_date_columns(layout), layout.birth, layout.sex, layout.id, layout.repeat]
        positions = [table.require(n) for n in [*names, *layout.products.values()] if n]
        choosing = where.positions(table)
        tally = tally or Tally(Cells.start(findings, layout.enrollments), bool(layout.birth))
        tally.files.append(table.name)
        has_covid.add(bool(layout.covid))
        for batch in table.batches([*positions, *choosing.values()]):
            batch = where.chosen(batch, choosing)
            if layout.id and n_ids < _MOST_IDS:
                column, n_ids = batch.columns[table.require(layout.id)], n_ids + len(batch.rows)
                given = ~column.spread(column.among(NO_VALUE))
                ids.setdefault(table.name, []).append(column.spread(column.values.hash())[given])
            if len(batch.rows):
                _count(batch, table, layout, tally)
        findings.account.update(table.skipped)
        death = table.header[table.require(layout.death)]
    assert tally is not None
    where.check()
    check_file_ends(findings, tally.files)
    tally.cells.calendar.check_weekly(name, death, least=6, known=layout.weekly)
    _check_ids(ids, findings)
    return tally.source(kind, ["covid_deaths"] * all(has_covid), layout.product_names)
