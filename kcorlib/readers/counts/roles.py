"""Which column of a count table holds what: by the params, or else by its name."""

from collections.abc import Sequence

from kcorlib.base.errors import InputError
from kcorlib.base.spreadsheets import unguard
from kcorlib.base.words import listing
from kcorlib.readers.layouts import WORKBOOK, cause_title, refuse_person_time, refuse_pivot
from kcorlib.readers.opening.table import (
    InputTable,
    normalized,
)
from kcorlib.readers.params import Columns, ReaderParams
from kcorlib.readers.source import DOSED_SINCE

OTHER = "other:"
"""Begins the name of a column that has no meaning here, but may tell rows apart."""
WITHIN = OTHER + "within:"
"""Begins the name of such a column if `adjust_for` names it."""

_NEEDS = (
    "A count table needs week, dose, deaths, and at_risk or enrolled. If they have other names, "
    "give those under `columns` in a params file."
)
_NAMES = {  # what a count table calls each role, and what the workbook does
    "week": ("week", "ISOweekDied"),
    "year": ("year iso_year", ""),
    "dose": ("dose cohort_id", "Dose"),
    "deaths": ("deaths", "Dead"),
    "size": ("at_risk enrolled", "Alive"),
    "enrollment": ("enrollment enrolment", ""),
    "birth_year": ("birth_year year_of_birth", "YearOfBirth"),
    "stratum": ("stratum", ""),
    "sex": ("sex", "Sex"),
    DOSED_SINCE: (DOSED_SINCE, ""),
    "simulated": ("simulated", ""),
    "dcci": ("", "DCCI"),
    "covid_deaths": ("", "Dead_COVID"),
}


def mapping_for(table: InputTable, params: ReaderParams) -> Columns:
    """The params' `columns`, unless they are for records, or for the input of this run's counts."""
    if (params.all_columns or Columns()).death:
        return Columns()
    columns = params.columns_of(table.name)
    foreign = table.is_written and any(table.find(name) is None for name in columns.names)
    return Columns() if foreign else columns


def column_roles(
    table: InputTable, kind: str, columns: Columns, wide: bool, within: Sequence[str] = ()
) -> dict[str, int]:
    """Each column's position, by what it holds. A `wide` table has no column of doses.

    The table may lack the columns to compare `within`.
    """
    named = columns.model_dump(include=set(_NAMES))
    named |= {"size": columns.at_risk or columns.enrolled, "birth_year": columns.birth}
    named |= {cause_title(cause): name for cause, name in (columns.causes or {}).items()}
    roles = {role: table.require(name) for role, name in named.items() if name}
    roles |= {WITHIN + name: i for name in within if (i := table.find(name)) is not None}
    for role, (in_table, in_workbook) in _NAMES.items():
        names = (in_workbook if kind == WORKBOOK else in_table).split()
        for i in map(table.find, names):
            of_one_cohort = wide and role in ("dose", DOSED_SINCE)
            if i is not None and i not in roles.values() and not of_one_cohort:
                roles.setdefault(role, i)
    refuse_person_time(table, [roles["size"]] if "size" in roles else range(len(table.header)))
    needed = ("week", "deaths", "size") if wide else ("week", "dose", "deaths", "size")
    absent = [_NAMES[role][kind == WORKBOOK].split()[0] for role in needed if role not in roles]
    if absent:
        refuse_pivot(table)
        others = f"It also lacks {listing(absent[1:])}. " if absent[1:] else ""
        table.require(absent[0], "" if kind == WORKBOOK else others + _NEEDS)
    if len(set(roles.values())) < len(roles) or absent:
        raise InputError(f"{table.name}: `columns` gives one column two uses. Name each once.")
    for i, title in enumerate(table.header):
        name = normalized(unguard(title))
        if i in roles.values() or not name:
            continue
        if name.endswith("deaths") and name != "deaths" and columns.causes is None:
            roles[cause_title(name)] = table.require(title)
        else:
            roles[OTHER + name] = i
    return roles
