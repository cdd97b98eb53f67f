"""Telling an input's layout from its header, and where each record layout keeps what."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from itertools import chain

from kcorlib.base.errors import InputError
from kcorlib.readers.params import ReaderParams
from kcorlib.readers.table import InputTable, key

COUNT_TABLE = "count table"
WORKBOOK = "KCOR workbook"
CZECH = "Czech national records"
KRF = "KRF records"
MAPPED = "records with a column mapping"

_ORDINALS = ("Prvni", "Druha", "Treti", "Ctvrta", "Pata", "Sesta", "Sedma")
_MARKS = {
    COUNT_TABLE: ("week", "dose", "cohort_id", "deaths", "at_risk", "enrolled"),
    WORKBOOK: ("ISOweekDied", "YearOfBirth", "Dose", "Dead", "Alive"),
    CZECH: ("Infekce", "RokNarozeni", "DatumUmrtiLPZ", "Datum_Prvni_davka"),
    KRF: ("YearOfBirth", "DeathDate", "V1Date", "V1Brand", "CensorDate"),
}


@dataclass(frozen=True)
class RecordLayout:
    """The names of a record file's columns. Each that is named must be there."""

    death: str
    doses: dict[int, str]
    birth: str | None
    age_on: date | None = None
    """Where `birth` holds ages, the day on which people were that old."""
    censor: str | None = None
    sex: str | None = None
    sex_codes: tuple[tuple[str, str], ...] = ()
    id: str | None = None
    products: tuple[str, ...] = ()
    repeat: str | None = None
    """A number above 1 here marks a row that repeats a person."""
    covid: str | None = None
    """A date here marks the death as one from COVID."""
    enrollments: tuple[str, ...] = ()
    weekly: bool = False
    """Whether `2021-05` is known to be a week."""


def _if_there(table: InputTable, name: str) -> str | None:
    return None if table.find(name) is None else name


def _czech(table: InputTable) -> RecordLayout:
    doses = {n: f"Datum_{word}_davka" for n, word in enumerate(_ORDINALS, 1)}
    return RecordLayout(
        death="DatumUmrtiLPZ",
        doses={n: name for n, name in doses.items() if n <= 4 or _if_there(table, name)},
        birth="RokNarozeni",
        sex="Pohlavi",
        sex_codes=(("1", "M"), ("2", "F")),
        products=tuple(f"OckovaciLatkaKod_{word}_davka" for word in _ORDINALS),
        repeat="Infekce",
        covid=_if_there(table, "Umrti"),
        enrollments=("2021-13", "2021-20", "2021-24", "2021-30", "2022-06", "2022-26", "2022-47"),
        weekly=True,
    )


def _krf(table: InputTable) -> RecordLayout:
    found = (re.fullmatch(r"v([1-9]\d{0,3})date", name) for name in table.keys)
    numbers = sorted({1, *(int(match[1]) for match in found if match)})
    return RecordLayout(
        death="DeathDate",
        doses={n: f"V{n}Date" for n in numbers},
        birth="YearOfBirth",
        censor=_if_there(table, "CensorDate"),
        sex="Sex",
        id=_if_there(table, "ID"),
        products=tuple(f"V{n}Brand" for n in numbers),
    )


def record_layout(kind: str, table: InputTable, params: ReaderParams) -> RecordLayout:
    if not (columns := params.columns):
        return {CZECH: _czech, KRF: _krf}[kind](table)
    return RecordLayout(
        doses=dict(enumerate(columns.doses, 1)),
        birth=columns.birth,
        products=columns.products or (),
        **columns.model_dump(include={"death", "age_on", "censor", "sex", "id"}),
    )


def telling_names(params: ReaderParams) -> list[str]:
    """The column names by which a header is known."""
    names = [name for marks in _MARKS.values() for name in marks]
    if columns := params.columns:
        names += filter(None, [columns.death, *columns.doses, columns.birth, columns.censor])
    return names


def recognise(table: InputTable, params: ReaderParams) -> str:
    """The layout that the header is nearest to. Its reader then says what is missing."""
    found = {kind: sum(key(m) in table.keys for m in marks) for kind, marks in _MARKS.items()}
    kind = max(found, key=found.__getitem__)
    if params.columns:
        # A run's own tables/counts.csv must read back with the params that made it.
        counts = kind == COUNT_TABLE and found[kind] >= 4
        return COUNT_TABLE if counts else MAPPED
    if found[kind] < 2:
        raise InputError(
            f"{table.name}: the header is not one of a known layout. A count table needs week, "
            "dose, deaths, and at_risk or enrolled; KRF records need YearOfBirth, DeathDate and "
            "V1Date. For other records, name the `columns` in a params file, as "
            "params/registry.yml does."
        )
    return kind


def of_one_layout(
    tables: Iterator[InputTable], params: ReaderParams
) -> tuple[str, Iterator[InputTable]]:
    """The first table's layout, and the tables, each of which must have it."""
    first = next(tables)
    kind = recognise(first, params)

    def checked(table: InputTable) -> InputTable:
        if (found := recognise(table, params)) != kind:
            raise InputError(
                f"{table.name}: its layout ({found}) is not that of {first.name} ({kind}). "
                "Keep one layout together, or choose files with a pattern such as '*.csv'."
            )
        return table

    return kind, chain([first], map(checked, tables))
