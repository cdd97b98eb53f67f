"""Telling an input's layout from its header, and where each record layout keeps what."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from itertools import chain

from kcorlib.base.errors import InputError
from kcorlib.readers.counts import wide
from kcorlib.readers.opening.table import NO_HEADER, InputTable, key, normalized
from kcorlib.readers.params import CauseCodes, Columns, ReaderParams, named_columns

COUNT_TABLE = "count table"
WORKBOOK = "KCOR workbook"
CZECH = "Czech national records"
KRF = "KRF records"
MAPPED = "records with a column mapping"
LINKED = "records with a row per vaccination"

CZECH_PRODUCTS = {
    **dict.fromkeys(("CO01", "CO08", "CO09", "CO16", "CO20", "CO21", "CO23"), "Pfizer"),
    **dict.fromkeys(("CO02", "CO15", "CO19"), "Moderna"),
    "CO03": "AstraZeneca",
    "CO04": "Janssen",
    "CO07": "Novavax",
}
"""The makers of the Czech product codes, as Steve Kirsch's repository `skirsch/Czech` has them."""

_ORDINALS = ("Prvni", "Druha", "Treti", "Ctvrta", "Pata", "Sesta", "Sedma")
_MARKS = {
    COUNT_TABLE: ("week", "dose", "cohort_id", "deaths", "at_risk", "enrolled"),
    WORKBOOK: ("ISOweekDied", "YearOfBirth", "Dose", "Dead", "Alive"),
    CZECH: ("Infekce", "RokNarozeni", "DatumUmrtiLPZ", "Datum_Prvni_davka"),
    KRF: ("YearOfBirth", "DeathDate", "V1Date", "V1Brand", "CensorDate"),
}
_NEEDED = _MARKS | {COUNT_TABLE: ("week", "dose", "deaths", "at_risk"), KRF: _MARKS[KRF][:3]}
_OR = {"dose": "cohortid", "at_risk": "enrolled"}
_PERSON_TIME = re.compile(r"(person|people|patient)(year|yr|month|day|time)|^(pyrs?|pyar|pys?)$")
NO_PERSON_TIME = (
    "KCOR needs the number of people alive at the start of each week, in cohorts that are fixed at "
    "enrollment. Person-years do not give it: such tables move people from one dose to the next. "
    "Use the records that the table was made from."
)


def cause_title(name: str) -> str:
    """The name of a cause's column of counts, such as `covid_deaths`."""
    return normalized(name).removesuffix("deaths").rstrip("_") + "_deaths"


@dataclass(frozen=True)
class Ending:
    """The columns that say how a record ends."""

    dates: tuple[str, ...]
    """The earliest of them is the date of death or, with a `status`, the end of follow-up."""
    status: str | None = None
    causes: Mapping[str, str | CauseCodes] = field(default_factory=dict)
    """By `cause_title`, the column whose date, yes or code marks a death as one of that cause."""

    @classmethod
    def of(cls, columns: Columns) -> "Ending":
        given = (columns.causes or {}).items()
        causes = {cause_title(name): one for name, one in given if not isinstance(one, tuple)}
        return cls(tuple(named_columns(columns.death)), columns.status, causes)

    @property
    def names(self) -> list[str]:
        return named_columns((self.dates, self.status, self.causes))


@dataclass(frozen=True)
class RecordLayout:
    """The names of a record file's columns. Each that is named must be there."""

    ending: Ending
    doses: dict[int, str]
    birth: str | None
    age_on: date | str | None = None
    """Where `birth` holds ages, the day on which people were that old, or its column."""
    censor: str | None = None
    sex: str | None = None
    sex_codes: tuple[tuple[str, str], ...] = ()
    id: str | None = None
    products: dict[int, str] = field(default_factory=dict)
    product_names: dict[str, str] = field(default_factory=dict)
    repeat: str | None = None
    """A number above 1 here marks a row that repeats a person."""
    enrollments: tuple[str, ...] = ()
    weekly: bool = False
    """Whether `2021-05` is known to be a week."""


def _if_there(table: InputTable, name: str) -> str | None:
    return None if table.find(name) is None else name


def _czech(table: InputTable) -> RecordLayout:
    doses = {n: f"Datum_{word}_davka" for n, word in enumerate(_ORDINALS, 1)}
    causes = {"covid_deaths": "Umrti"} if _if_there(table, "Umrti") else {}
    return RecordLayout(
        ending=Ending(("DatumUmrtiLPZ",), causes=causes),
        doses={n: name for n, name in doses.items() if n <= 4 or _if_there(table, name)},
        birth="RokNarozeni",
        sex="Pohlavi",
        sex_codes=(("1", "M"), ("2", "F")),
        products={n: f"OckovaciLatkaKod_{word}_davka" for n, word in enumerate(_ORDINALS, 1)},
        product_names=CZECH_PRODUCTS,
        repeat="Infekce",
        enrollments=("2021-13", "2021-20", "2021-24", "2021-30", "2022-06", "2022-26", "2022-47"),
        weekly=True,
    )


def _krf(table: InputTable) -> RecordLayout:
    found = (re.fullmatch(r"v([1-9]\d{0,3})date", name) for name in table.keys)
    numbers = sorted({1, *(int(match[1]) for match in found if match)})
    return RecordLayout(
        ending=Ending(("DeathDate",)),
        doses={n: f"V{n}Date" for n in numbers},
        birth="YearOfBirth",
        censor=_if_there(table, "CensorDate"),
        sex="Sex",
        id=_if_there(table, "ID"),
        products={n: f"V{n}Brand" for n in numbers},
    )


_LAYOUTS = {CZECH: _czech, KRF: _krf}


def record_layout(kind: str, table: InputTable, params: ReaderParams) -> RecordLayout:
    if kind != MAPPED:
        return _LAYOUTS[kind](table)
    columns = params.columns_of(table.name)
    return RecordLayout(
        ending=Ending.of(columns),
        doses=dict(enumerate(columns.doses or (), 1)),
        birth=columns.birth,
        products=dict(enumerate(columns.products or (), 1)),
        **columns.model_dump(include={"age_on", "censor", "sex", "id"}),
    )


def telling_names(params: ReaderParams) -> list[str]:
    """The column names by which a header is known, and other words that spell out a code page."""
    names = [name for marks in _MARKS.values() for name in marks]
    names += params.cell_columns
    for column, values in (params.where or {}).items():
        names += [column, *(value for value in values if not value.isascii())]
    for columns in filter(None, [params.columns, *(params.files or {}).values()]):
        names += columns.names
    return names


def _nearest(table: InputTable) -> tuple[str, int]:
    found = {kind: sum(key(m) in table.keys for m in marks) for kind, marks in _MARKS.items()}
    return max(found.items(), key=lambda item: item[1])


def lacking(params: ReaderParams, table: InputTable) -> list[str]:
    """The columns that a table needs for the mapping, or else for the layout that is nearest."""
    if not params.all_columns and wide.recognised(table):
        return [] if "week" in table.keys else ["week"]
    needed = (
        params.columns_of(table.name).names if params.all_columns else _NEEDED[_nearest(table)[0]]
    )
    return [name for name in needed if not {key(name), _OR.get(name, key(name))} & {*table.keys}]


def refuse_person_time(table: InputTable, positions: Iterable[int]) -> None:
    for i in positions:
        if _PERSON_TIME.search(table.keys[i]):
            problem = f"'{table.header[i]}' holds person-years or other time at risk."
            raise InputError(f"{table.name}: {problem} {NO_PERSON_TIME}")


def refuse_pivot(table: InputTable) -> None:
    """Stop at a table that has its weeks across the top, or that a spreadsheet has pivoted."""
    weeks = sum(bool(re.match(r"\D{0,8}\d{4}[-_ ]?W?\d\d", name)) for name in table.header)
    across = weeks >= max(4, len(table.header) / 2) and not re.search(r"\d", table.header[0])
    if across or any(re.match("(row|column)labels$|grandtotal$|sumof", k) for k in table.keys):
        raise InputError(
            f"{table.name}: this looks like a pivot table. Use the table that it was made from, or "
            "give each week a row, with the columns week, dose, at_risk and deaths, or with a pair "
            "such as vax_alive and vax_dead for each cohort."
        )


def recognise(table: InputTable, params: ReaderParams) -> str:
    """The layout that the header is nearest to. Its reader then says what is missing."""
    kind, marks = _nearest(table)
    if columns := params.all_columns:
        # A run's own tables/counts.csv must read back with the params that made it.
        if not columns.death or (kind == COUNT_TABLE and marks >= 4):
            return COUNT_TABLE
        return LINKED if columns.dose_date else MAPPED
    if marks < 2 and wide.recognised(table):
        return COUNT_TABLE
    if marks < 2:
        refuse_pivot(table)
    if marks < 2 and table.has_no_header:
        raise InputError(f"{table.name}: {NO_HEADER[0].lower()}{NO_HEADER[1:]}")
    if marks < 2:
        refuse_person_time(table, range(len(table.header)))
        raise InputError(
            f"{table.name}: the header is not one of a known layout. A count table needs week, "
            "dose, deaths, and at_risk or enrolled; KRF records need YearOfBirth, DeathDate and "
            "V1Date. For any other table or records, name the `columns` in a params file, as "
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
