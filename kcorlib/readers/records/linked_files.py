"""What each of several joined files holds: as the params say, or else as its columns show."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from kcorlib.base.errors import InputError
from kcorlib.base.settings import as_yaml
from kcorlib.base.words import counted, listing
from kcorlib.readers.layouts import Ending
from kcorlib.readers.opening.files import file_name, for_file
from kcorlib.readers.opening.table import NO_HEADER, InputTable
from kcorlib.readers.opening.table import key as key_of
from kcorlib.readers.params import OF_VACCINATIONS, Columns, Holds, ReaderParams, named_columns
from kcorlib.readers.row_account import Findings
from kcorlib.readers.source import FILE

WORDS: dict[Holds, str] = {
    "vaccinations": "vaccinations",
    "deaths": "deaths",
    "population": "the population",
    "details": "further details",
}
_NEEDS: dict[Holds, str] = {"vaccinations": "dose_date", "deaths": "death"}
LEVEL = "value of "
"""Begins the key of a column of `adjust_for`."""
_MOST_NAMED = 3
_NEARLY_ALL = 0.9


def names_by_key(columns: Columns, params: ReaderParams) -> dict[str, list[str]]:
    """The columns that are read, by their key. One key serves all ways to give a birth."""
    unread = {"birth_year", "birth_date", "age", "age_on", "causes"}
    unread |= set() if params.uses_products else {"product"}
    entries = {key: value for key, value in columns.entries.items() if key not in unread}
    if "sex" in params.adjust_for:
        entries.setdefault("sex", "sex")
    entries |= {LEVEL + name: name for name in params.cell_columns if name != FILE}
    entries |= {"birth": columns.birth, **Ending.of(columns).causes}
    return {key: named_columns(value) for key, value in entries.items() if value}


@dataclass
class LinkedFile:
    name: str
    columns: Columns
    said_to_hold: Holds | None
    header: frozenset[str]
    positions: dict[str, int]
    """Of those named columns that it has."""
    gives: dict[str, str]
    """The keys of `names_by_key` for which it has a column, and the name of that."""
    chosen_by: frozenset[str]
    """The columns of `where` that it has."""
    rows: int = 0
    deaths: int = 0

    @classmethod
    def of(cls, table: InputTable, params: ReaderParams) -> "LinkedFile":
        """A file must have the columns that are named for it alone, and may lack the others."""
        columns, said = params.columns_of(table.name), params.said_of(table.name)
        by_key = names_by_key(columns, params)
        table.require_all(said.names)
        positions = {
            name: position
            for names in by_key.values()
            for name in names
            if (position := table.find(name)) is not None
        }
        gives = {key: name for key, names in by_key.items() for name in names if name in positions}
        if columns.age in positions and isinstance(columns.age_on, str):
            positions[columns.age_on] = table.require(columns.age_on)
        needed = ["id", *filter(None, [said.holds and _NEEDS.get(said.holds)])]
        if columns.status and gives.keys() & {"death", "status"}:
            needed += ["death", "status"]
        for key in needed:
            if key not in gives:
                raise _lacks(table, key, by_key.get(key, []), params)
        chosen_by = frozenset(n for n in params.where or () if table.find(n) is not None)
        header = frozenset(filter(None, table.keys))
        return cls(table.name, columns, said.holds, header, positions, gives, chosen_by)

    def lacked_by(self, other: "LinkedFile") -> frozenset[str]:
        """Its columns that are not read, and that the `other` file does not have."""
        return self.header - set(map(key_of, self.positions)) - other.header


def files_key(params: ReaderParams, changes: Mapping[str, Mapping[str, str]]) -> str:
    """The key `files` with these `changes` by file, to paste in place of any that is there."""
    given = params.model_dump(mode="json", exclude_none=True).get("files", {})
    changed = {
        file_name(name): {**(for_file(given, name) or {}), **keys} for name, keys in changes.items()
    }
    for entry in changed.values():
        if entry.get("holds") not in (None, "vaccinations"):
            for key in OF_VACCINATIONS:
                entry.pop(key, None)
    # The first key that fits a file counts, so these come before any pattern.
    others = {pattern: entry for pattern, entry in given.items() if pattern not in changed}
    return f"`files: {as_yaml(changed | others)}`"


def _lacks(table: InputTable, key: str, names: list[str], params: ReaderParams) -> InputError:
    if table.has_no_header:
        return InputError(f"{table.name}: no column is known as its {key}. {NO_HEADER}")
    missing = f"the column '{names[0]}' is missing" if names else f"no column is named as its {key}"
    return InputError(
        f"{table.name}: {missing}. Give the NAME that it has in this file, as in "
        f"{files_key(params, {table.name: {key: 'NAME'}})}. Choose from: "
        f"{', '.join(table.header[:30])}."
    )


def _roles(files: list[LinkedFile]) -> list[Holds]:
    """Files with the same columns are parts of one table, and are judged together."""
    rows, deaths = Counter[frozenset[str]](), Counter[frozenset[str]]()
    for file in files:
        rows[frozenset(file.gives)] += file.rows
        deaths[frozenset(file.gives)] += file.deaths

    def shown_by_columns(file: LinkedFile) -> Holds:
        table = frozenset(file.gives)
        if "dose_date" in table:
            return "vaccinations"
        lists_deaths = "death" in table and deaths[table] >= _NEARLY_ALL * rows[table]
        return "deaths" if lists_deaths else "population"

    roles = [file.said_to_hold or shown_by_columns(file) for file in files]
    # Beside a population that is known by the params or by its births, the rest only add to it.
    rest = [i for i, role in enumerate(roles) if role == "population"]
    if known := [i for i in rest if files[i].said_to_hold or "birth" in files[i].gives]:
        for i in set(rest) - set(known):
            roles[i] = "details"
    return roles


def _seem_to_list_deaths(files: list[LinkedFile]) -> list[str]:
    return [file.name for file in files if file.deaths >= _NEARLY_ALL * file.rows > 0]


def _check_alike(role: Holds, files: list[LinkedFile], findings: Findings) -> None:
    """Files that were told from their columns must be parts of one table, if they hold the same."""
    first, *others = files
    for file in others:
        if file.said_to_hold and first.said_to_hold:
            continue
        missing = sorted(file.gives.keys() ^ first.gives.keys())
        if not (missing or (file.lacked_by(first) and first.lacked_by(file))):
            continue
        both = f"{file.name} and {first.name} both seem to hold {WORDS[role]}"
        confirmed = files_key(findings.params, {one.name: {"holds": role} for one in files})
        remedy = (
            f"If they do, put {confirmed} in the params file. Otherwise say there what each holds, "
            "and what it calls its columns."
        )
        if missing:
            if role == "vaccinations" and (dead := _seem_to_list_deaths(files)):
                as_deaths = files_key(findings.params, {name: {"holds": "deaths"} for name in dead})
                remedy = (
                    f"Nearly every row of {dead[0]} has a death. If it lists deaths, put "
                    f"{as_deaths} in the params file. If both hold vaccinations, put {confirmed}."
                )
            column = (file.gives | first.gives)[missing[0]]
            raise InputError(
                f"{findings.name}: {both}, but only one has the column '{column}'. {remedy}"
            )
        findings.warnings.append(f"{both}, though each has columns that the other lacks. {remedy}")
        return


def _check_details(by_role: dict[Holds, list[LinkedFile]], params: ReaderParams) -> None:
    """A file of further details must give some, and cannot choose who is in the study."""
    people = by_role.get("population") or by_role.get("vaccinations", [])
    for file in by_role.get("details", []):
        for column in sorted(file.chosen_by.difference(*(one.chosen_by for one in people))):
            raise InputError(
                f"{file.name}: `where` names its column '{column}', but this file does not say who "
                "is in the study. Add that column to the file of the population."
            )
        if file.gives.keys() <= {"id", "product", "dose_number"}:
            ends = files_key(params, {file.name: {"holds": "details", "censor": "NAME"}})
            doses = files_key(params, {file.name: {"holds": "vaccinations", "dose_date": "NAME"}})
            raise InputError(
                f"{file.name}: it has no named column that dates an event or describes a person. "
                f"Name its own, as in {ends} for the end of observation or {doses} for "
                "vaccinations, or take it out of the input."
            )


def _check_deaths_given(by_role: dict[Holds, list[LinkedFile]], findings: Findings) -> None:
    """Everybody must be able to die: in the file that lists them, or in one that is about all."""
    for file in by_role.get("deaths", []):
        if undated := file.rows - file.deaths:
            findings.warnings.append(
                f"{file.name} lists deaths, but has no date in {counted(undated, 'row')}."
            )
    if "deaths" in by_role or any("death" in file.gives for file in by_role.get("details", [])):
        return
    people = by_role.get("population") or by_role.get("vaccinations", [])
    for file in [file for file in people if "death" not in file.gives][:1]:
        problem = "only the vaccinations give deaths, so nobody who is unvaccinated could ever die."
        if any("death" in other.gives for other in people):
            problem = (
                "it gives no deaths, as other files of its kind do, so its people could never die."
            )
        named = files_key(findings.params, {file.name: {"death": "NAME"}})
        remedy = (
            f"Give the NAME of its column of deaths, as in {named}, or add a file of all deaths."
        )
        findings.fault("missing_deaths", file.name, problem, remedy)


def _described(role: Holds, files: list[LinkedFile]) -> str:
    names = [file.name for file in files[:_MOST_NAMED]]
    names += [f"{len(files) - _MOST_NAMED:,} more"] if len(files) > _MOST_NAMED else []
    return f"{listing(names)} {'hold' if len(files) > 1 else 'holds'} {WORDS[role]}"


def what_each_holds(files: list[LinkedFile], findings: Findings) -> list[Holds]:
    """The role of each file, once all have been read."""
    params = findings.params
    for key, names in names_by_key(params.all_columns or Columns(), params).items():
        has_own_name = any(file.gives.get(key) not in (None, *names) for file in files)
        for name in names:
            if not (has_own_name or any(name in file.positions for file in files)):
                where = "adjust_for" if name in params.adjust_for else "columns"
                raise InputError(
                    f"{findings.name}: no file has the column '{name}'. Check `{where}`."
                )
    roles, by_role = _roles(files), defaultdict(list)
    for file, role in zip(files, roles, strict=True):
        by_role[role].append(file)
    for role, alike in by_role.items():
        if not any(file.rows or file.chosen_by for file in alike):
            findings.warnings.append(f"{_described(role, alike)}, but there is no row.")
        if role != "details":
            _check_alike(role, alike, findings)
    _check_details(by_role, params)
    _check_deaths_given(by_role, findings)
    if len(by_role) > 1:
        holdings = "; ".join(_described(role, alike) for role, alike in by_role.items())
        findings.notes.append(f"Files were joined by ID: {holdings}.")
    return roles
