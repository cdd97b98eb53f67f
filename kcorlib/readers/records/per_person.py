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
from kcorlib.readers.opening.table import EMPTY_ROW, NO_VALUE, Batch, Column, InputTable
from kcorlib.readers.params import ReaderParams
from kcorlib.readers.records.columns import Cells, People, Sieve
from kcorlib.readers.records.doses_at_death import DosesAtDeath, at_death
from kcorlib.readers.records.losses import REPEAT
from kcorlib.readers.records.tally import MRNA_DOSES, Tally
from kcorlib.readers.source import FILE, Source
from kcorlib.readers.row_account import FEW_ROWS, Findings, Where, check_file_ends

_MOST_IDS = 30_000_000
_FEW_REPEATS, _REPEATED_SHARE = 20, 0.05


def _needed(layout: RecordLayout, table: InputTable, params: ReaderParams) -> RecordLayout:
    """The layout without the columns that these params leave unused."""
    by_product = params.cohorts_by == "product"
    if "sex" in params.adjust_for and not layout.sex and table.find("sex") is not None:
        layout = replace(layout, sex="sex")
    for option, is_set, present, key in (
        ("by_sex", params.by_sex, layout.sex, "`sex`"),
        ("adjust_for", params.keeps_sex, layout.sex, "`sex`"),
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
    has_sex = layout.sex and (params.keeps_sex or table.find(layout.sex) is not None)
    return replace(layout, sex=layout.sex if has_sex else None, products=products)


def _date_columns(layout: RecordLayout) -> list[str]:
    names = [*layout.ending.dates, *layout.doses.values(), layout.censor, layout.age_on]
    return [name for name in names if isinstance(name, str)]


def _repeats(batch: Batch, column: Column, separator: str, params: ReaderParams) -> Array:
    (numbers,) = read_numbers(batch, [column], params.decimal_mark, separator, whole=True)
    if (bad := stray(column, numbers)).any():
        batch.refuse(column.spread(bad), column, "this is not a number. Correct the cell.")
    return column.spread(numbers > 1)


def _count(
    batch: Batch, positions: dict[str, int], layout: RecordLayout, separator: str, tally: Tally
) -> People:
    columns = {name: batch.columns[i] for name, i in positions.items()}

    def days(name: str) -> Array:
        return columns[name].spread(dates[name].days)

    cells, sieve = tally.cells, Sieve(np.ones(len(batch.rows), bool), tally.findings.account)
    if layout.repeat:
        sieve.drop(REPEAT, _repeats(batch, columns[layout.repeat], separator, tally.params))
    dates = cells.dates(batch, {n: columns[n] for n in _date_columns(layout)}, sieve, layout.censor)
    years = np.full(len(batch.rows), tally.params.birth_years[0])
    if layout.birth:
        age_on = dates[layout.age_on] if isinstance(layout.age_on, str) else layout.age_on
        years = cells.years(batch, columns[layout.birth], age_on, sieve)
    death, censor = tally.outcomes.end(layout.ending, batch, columns, dates, sieve)
    if layout.censor:
        censor = days(layout.censor) if censor is None else np.minimum(censor, days(layout.censor))
    people = People(
        file=len(tally.files) - 1,
        year=years,
        sex=cells.sex(batch, columns[layout.sex], layout.sex_codes) if layout.sex else 0,
        death=death,
        doses={dose: days(name) for dose, name in layout.doses.items()},
        products={dose: cells.product(batch, columns[n]) for dose, n in layout.products.items()},
        cause=tally.outcomes.cause(layout.ending, batch, columns, sieve),
        censor=censor,
        levels={n: cells.level(n, columns[n]) for n in tally.params.cell_columns if n in columns},
    )
    tally.add(people, sieve)
    return people


def _add_doses(count: DosesAtDeath, people: People, layout: RecordLayout, name: str) -> None:
    dead = np.flatnonzero(people.death != NEVER)
    for dose, days in people.doses.items():
        n_doses = int(np.count_nonzero(days != NEVER))
        n_at_death = int(at_death(days[dead], people.death[dead]).sum())
        count.add(f"{name}, column '{layout.doses[dose]}'", n_doses, n_at_death)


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


def _check_empty_rows(table: InputTable, findings: Findings) -> None:
    """Where any cell of a person may be empty, all of them may be."""
    if (rows := table.skipped.get(EMPTY_ROW, 0)) >= FEW_ROWS:
        findings.fault(
            "dropped_rows",
            table.name,
            f"{rows:,} rows are empty, as would be those of living, unvaccinated people of whom "
            "nothing else is recorded.",
            "If they are people, add a column that numbers the rows. If not, remove them.",
        )


def read_records(kind: str, tables: Iterable[InputTable], findings: Findings) -> Source:
    """Counts from the `tables` of an input whose layout is `kind`, with a row per person."""
    params, where, tally, endings = findings.params, Where(findings), None, []
    ids: dict[str, list[Array]] = {}
    n_ids, doses_at_death = 0, DosesAtDeath()
    for table in tables:
        layout = _needed(record_layout(kind, table, params), table, params)
        names = [*_date_columns(layout), *layout.ending.names, *layout.products.values()]
        others = filter(None, [layout.birth, layout.sex, layout.id, layout.repeat])
        names += [name for name in params.cell_columns if name != FILE]
        positions = table.require_all([*names, *others, *(params.where or ())])
        choosing = where.positions(table)
        tally = tally or Tally(Cells.start(findings, layout.enrollments), bool(layout.birth))
        if tally.banded != bool(layout.birth):
            raise InputError(
                f"{table.name} and {tally.files[0]}: only one has a birth year or an age under "
                "`files`. Name it for every file, or for none."
            )
        tally.files.append(table.name)
        endings.append(layout.ending)
        always_filled = set(positions.values())
        for batch in table.batches(positions.values()):
            always_filled = {i for i in always_filled if "" not in batch.columns[i].values}
            if not (keep := where.keeps(batch, choosing)).all():
                columns = {name: batch.columns[i] for name, i in positions.items()}
                dead = tally.outcomes.seem_dead(layout.ending, columns, len(keep))
                tally.losses.add_not_chosen(int((~keep).sum()), int(dead[~keep].sum()))
            batch = where.chosen(batch, keep)
            if layout.id and n_ids < _MOST_IDS:
                column, n_ids = batch.columns[positions[layout.id]], n_ids + len(batch.rows)
                given = ~column.spread(column.among(NO_VALUE))
                ids.setdefault(table.name, []).append(column.spread(column.values.hash())[given])
            if len(batch.rows):
                people = _count(batch, positions, layout, table.separator, tally)
                _add_doses(doses_at_death, people, layout, findings.name)
        findings.account.update(table.skipped)
        if not always_filled:
            _check_empty_rows(table, findings)
        death = table.header[positions[layout.ending.dates[0]]]
    assert tally is not None
    where.check()
    check_file_ends(findings, tally.files)
    tally.cells.calendar.check_weekly(findings.name, death, least=6, known=layout.weekly)
    _check_ids(ids, findings)
    for place in doses_at_death.mostly_so():
        doses_at_death.stop(findings, place, "Name only the dates of doses under `doses`.")
    # A cause is counted only if every file marks it.
    ending = min(endings, key=lambda one: len(one.causes))
    return tally.source(kind, ending, layout.product_names)
