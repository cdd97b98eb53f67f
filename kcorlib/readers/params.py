"""The parameters that decide which counts a file yields."""

import re
from collections.abc import Iterable
from datetime import date
from itertools import combinations
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from kcorlib.base import limits
from kcorlib.base.errors import InputError
from kcorlib.base.settings import (
    AnyCase,
    FileSettings,
    Listed,
    Settings,
    Week,
    as_yaml,
    with_plain_keys,
)
from kcorlib.base.weeks import parse_week
from kcorlib.readers.opening.files import for_file, names_file

MRNA_PRODUCTS = ("CO01", "CO02", "CO08", "CO09", "CO15", "CO16", "CO19", "CO20", "CO21", "CO23")
"""The Czech product codes that the original program keeps."""

Fault = Literal[
    "doses_at_death",
    "dropped_rows",
    "filled_in_later",
    "lost_denominator",
    "missing_deaths",
    "moving_groups",
    "repeated_ids",
    "running_totals",
    "stray_labels",
    "totals",
    "unmatched_ids",
]
"""What stops a run, or is left out of it, unless `allow` names it."""

Holds = Literal["vaccinations", "deaths", "population", "details"]
"""What one of several joined files has a row for."""

_BIRTHS = ("birth_year", "birth_date", "age")
_EVENTS = ("death", "dose_date", "censor")
OF_VACCINATIONS = ("dose_date", "dose_number", "product")
_OF_RECORDS = ("death", "doses", *OF_VACCINATIONS, "censor", "id", "products", "status")
_OF_COUNTS = (
    *("week", "year", "dose", "deaths", "at_risk", "enrolled"),
    *("enrollment", "stratum", "dosed_since"),
)


_IN_THE_TABLES = {
    *("enrollment", "stratum", "birth_year", "dose", "week", "at_risk", "dosed_since", "simulated"),
    *("band", "month", "t", "event", "people", "recent", "person_weeks", "years", "expected"),
}


def _plain(name: str) -> str:
    return re.sub(r"[\W_]+", "_", name.casefold()).strip("_")


def _is_pattern(key: str) -> bool:
    return any(sign in key for sign in "*?[")


def _as_values(given: Any) -> Any:
    """Unlike in other lists, a comma may be part of a value. No value means an empty cell."""
    values = given if isinstance(given, list | tuple) else [given]
    if any(isinstance(value, dict | list) for value in values):
        raise ValueError("give one value, or a list such as [a, b].")
    return ["" if value is None else str(value) for value in values]


_Values = Annotated[tuple[str, ...], BeforeValidator(_as_values), Field(min_length=1)]
_Names = Annotated[tuple[str, ...], Field(min_length=1)]
_ByCohort = str | _Names | Annotated[dict[str, str], Field(min_length=1)]
"""One column or, in a wide table, one for each cohort: in a list, or under the cohort's label."""


class CauseCodes(Settings):
    """A column of causes of death in records, and the codes in it that mark one cause."""

    column: str
    values: _Values | None = None
    prefixes: Listed[Annotated[str, Field(min_length=1)]] | None = None

    @model_validator(mode="after")
    def _has_codes(self) -> Self:
        if not (self.values or self.prefixes):
            raise ValueError("give the codes too, as in {column: icd10, prefixes: [U07]}.")
        return self


def named_columns(given: Any) -> list[str]:
    """The column names within one entry of `columns`, whatever its form."""
    if isinstance(given, CauseCodes):
        return [given.column]
    if isinstance(given, dict | tuple):
        parts = given.values() if isinstance(given, dict) else given
        return [name for part in parts for name in named_columns(part)]
    return [given] if isinstance(given, str) else []


class Columns(Settings):
    """Which columns of a record file or a count table hold what."""

    # Either
    birth_year: str | None = None
    birth_date: str | None = None
    age: str | None = None
    age_on: date | str | None = None
    sex: str | None = None
    causes: dict[str, str | _Names | CauseCodes] | None = None

    # Records
    death: str | _Names | None = None
    status: str | None = None
    doses: Listed[str] | None = None
    products: Listed[str] | None = None
    dose_date: str | None = None
    dose_number: str | None = None
    product: str | None = None
    censor: str | None = None
    id: str | None = None

    # Count tables
    week: str | None = None
    year: str | None = None
    dose: str | None = None
    deaths: _ByCohort | None = None
    at_risk: _ByCohort | None = None
    enrolled: _ByCohort | None = None
    enrollment: str | None = None
    stratum: str | None = None
    dosed_since: str | None = None

    @field_validator("age_on", mode="before")
    @classmethod
    def _day_or_column(cls, given: Any) -> Any:
        if not isinstance(given, str) or any(letter.isalpha() for letter in given):
            return given
        try:
            return date.fromisoformat(given)
        except ValueError:
            raise ValueError("give a day, as in 2021-01-01, or the name of a column.") from None

    def check_one_file(self) -> None:
        """Raise ValueError unless these names can all be those of one file."""
        self._check_rivals(*_BIRTHS)
        self._check_rivals("at_risk", "enrolled")
        if (self.age is None) != (self.age_on is None):
            raise ValueError("age and age_on go together. Give both, as in age_on: 2021-01-01.")
        dates = self._names("death", "doses", "dose_date")
        if len(set(dates)) < len(dates):
            raise ValueError(
                "a column is named twice among death and doses. Name each once. If it dates the "
                "deaths in one file alone, take `death` out of `columns`, and give it as in "
                "`files: {deaths.csv: {death: date}}`."
            )

    def check_complete(self) -> None:
        """Raise ValueError unless these names are enough for records, or for a count table."""
        if self._given(*_OF_RECORDS):
            self.check_records()
        else:
            self._check_counts()

    def _check_rivals(self, *keys: str) -> None:
        if len(given := self._given(*keys)) > 1:
            raise ValueError(f"give only one of {' and '.join(given)}.")

    def check_records(self) -> None:
        if counts := self._given(*_OF_COUNTS):
            raise ValueError(
                f"{self._given(*_OF_RECORDS)[0]} is a column of records, and {counts[0]} of a "
                "count table. Records need death, and doses or dose_date."
            )
        if not (self.death and (self.doses or self.dose_date)):
            raise ValueError("records need death, and doses or dose_date. Name their columns.")
        self._check_rivals("doses", "dose_date")
        if self.dose_date and not self.id:
            raise ValueError("dose_date needs id, to tell whose doses they are. Name its column.")
        if self.products if self.dose_date else (self.product or self.dose_number):
            raise ValueError(
                "products goes with doses, and product and dose_number with dose_date."
            )
        causes = list((self.causes or {}).values())
        if any(isinstance(cause, tuple) for cause in causes):
            raise ValueError(
                "in records, a cause names one column, as in {covid: covid_death}, or a column "
                "and its codes, as in {covid: {column: icd10, prefixes: [U07]}}."
            )
        if len(causes) > limits.CAUSES:
            raise ValueError(f"there may be at most {limits.CAUSES} causes. Group some of them.")

    def _check_counts(self) -> None:
        if isinstance(self.age_on, str):
            raise ValueError("in a count table, age_on is one day, such as 2021-01-01.")
        causes = list((self.causes or {}).values())
        if any(isinstance(cause, CauseCodes) for cause in causes):
            raise ValueError("codes of causes are for records. Here a cause is a column of counts.")
        size = self.at_risk or self.enrolled
        if all(isinstance(given, str | None) for given in (self.deaths, size, *causes)):
            return
        if self.dosed_since:
            raise ValueError("dosed_since needs a table with a row for each dose and week.")
        widths = {len(named_columns(given)) for given in (self.deaths, size, *causes)}
        labels = {frozenset(given) for given in (self.deaths, size) if isinstance(given, dict)}
        if len(widths) > 1 or len(labels) > 1 or self.dose:
            raise ValueError(
                "with columns for each cohort, give no dose, and name the same cohorts under "
                "deaths, at_risk and any cause, as in deaths: {0: unvax_dead, 1: vax_dead} and "
                "at_risk: {0: unvax_alive, 1: vax_alive}."
            )

    def _names(self, *keys: str) -> list[str]:
        return named_columns(tuple(getattr(self, key) for key in keys))

    def _given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key)]

    @property
    def birth(self) -> str | None:
        return self.birth_year or self.birth_date or self.age

    @property
    def names(self) -> list[str]:
        """Every column that is named."""
        return list(dict.fromkeys(named_columns(self.entries)))

    @property
    def entries(self) -> dict[str, Any]:
        """The keys that are given, with their values."""
        return {key: getattr(self, key) for key in self._given(*Columns.model_fields)}


class FileColumns(Columns):
    """One entry of `files`: what a file holds, and the names that it alone has for columns."""

    holds: Annotated[Holds | None, AnyCase] = None

    @model_validator(mode="before")
    @classmethod
    def _in_any_spelling(cls, given: Any) -> Any:
        return with_plain_keys(given) if isinstance(given, dict) else given

    @model_validator(mode="after")
    def _only_vaccinations_give_doses(self) -> Self:
        if self.holds not in (None, "vaccinations") and (given := self._given(*OF_VACCINATIONS)):
            raise ValueError(f"{given[0]} is only for a file that holds vaccinations.")
        return self

    def in_place_of(self, shared: Columns) -> dict[str, Any]:
        """This file's entries, and those of the `shared` ones that still apply to it."""
        replaced = set[str]()
        if self.birth:
            replaced |= set(_BIRTHS) if self.age else {*_BIRTHS, "age_on"}
        if self.at_risk or self.enrolled:
            replaced |= {"at_risk", "enrolled"}
        if self.holds not in (None, "vaccinations"):
            replaced |= set(OF_VACCINATIONS)
        # A column that dates this file's deaths does not date doses as well, as it may in another.
        own_dates = {name.casefold() for name in self._names(*_EVENTS)}
        for event in _EVENTS:
            if own_dates & {name.casefold() for name in shared._names(event)}:
                replaced.add(event)
        kept = {key: value for key, value in shared.entries.items() if key not in replaced}
        return kept | self.entries


class ReaderParams(FileSettings):
    """The keys that decide which counts a file yields. docs/reference/parameters.md lists them."""

    # Reading
    date_order: Annotated[Literal["dmy", "mdy"] | None, AnyCase] = None
    weekly: bool = False
    bad_dates: Annotated[Literal["stop", "drop"], AnyCase] = "stop"
    columns: Columns | None = None
    files: dict[str, FileColumns] | None = None
    column_names: dict[str, Listed[str]] | Listed[str] | None = None
    where: dict[str, _Values] | None = None
    empty_values: _Values | None = None
    dead_values: _Values | None = None
    same_dose_days: int = Field(default=6, ge=0)
    cumulative_deaths: bool = False
    at_risk_counted: Annotated[Literal["start", "end"] | None, AnyCase] = None
    allow: Listed[Annotated[Fault, AnyCase]] = ()

    # Cohorts
    enrollments: Listed[Week] | None = None
    birth_years: Listed[int] = Field(default=(1920, 2009), min_length=2, max_length=2)
    band_years: int = Field(default=10, ge=1)
    follow_up_end: dict[str, Week] | Week | None = None
    by_sex: bool = False
    adjust_for: Listed[Annotated[str, Field(min_length=1)]] = ()
    mrna_only: bool = False
    mrna_products: Listed[str] = Field(default=MRNA_PRODUCTS, min_length=1)
    cohorts_by: Annotated[Literal["dose", "product"], AnyCase] = "dose"
    product_names: dict[str, str] | None = None
    reference_dose: str | None = None

    # Doses after enrollment
    current_dose: bool = False
    since_dose: bool = False
    censor_at_next_dose: bool = False

    @field_validator("birth_years", mode="before")
    @classmethod
    def _span_of_years(cls, given: Any) -> Any:
        text = ", ".join(map(str, given)) if isinstance(given, list | tuple) else str(given)
        if years := re.fullmatch(r"\s*(\d{1,4})\s*(?:[-–:,]|to|\.\.)\s*(\d{1,4})\s*", text):
            return years.groups()
        raise ValueError("give the first and the last year, as in [1930, 1939] or 1930-1939.")

    @field_validator("adjust_for")
    @classmethod
    def _columns_to_adjust_for(cls, given: tuple[str, ...]) -> tuple[str, ...]:
        names = {_plain(name): name for name in given}
        for plain, name in names.items():
            if plain == "dcci":
                raise ValueError(
                    "the Czech DCCI is recorded only at an infection, so it is not known at "
                    "enrollment, and adjusting for it would use the future. Remove it. If yours "
                    "was recorded for everybody before enrollment, rename that column."
                )
            if plain in ("birth_year", "stratum", "band"):
                raise ValueError(
                    f"people are always compared within their band or stratum. Remove '{name}'. "
                    "For finer ages, lower band_years."
                )
            if plain in _IN_THE_TABLES or plain.endswith("deaths"):
                raise ValueError(
                    f"the tables of counts have a '{name}' of their own. If your column is "
                    "something else that was known at enrollment, rename it."
                )
        return tuple(plain if plain in ("sex", "file") else name for plain, name in names.items())

    @field_validator("files")
    @classmethod
    def _no_name_is_hidden(cls, files: Any) -> Any:
        """A pattern may stay behind the names of all its files, as a pasted remedy leaves it."""
        for earlier, later in combinations(files or (), 2):
            if _is_pattern(earlier) and not _is_pattern(later) and names_file(earlier, later):
                raise ValueError(
                    f"'{later}' would never be used, since '{earlier}' fits that file and comes "
                    f"first. Put '{later}' before it, with all the keys that it needs."
                )
        return files

    @model_validator(mode="before")
    @classmethod
    def _dead_values_beside_status(cls, given: Any) -> Any:
        """It is natural to write `dead_values` under `columns`, next to the column it explains."""
        columns = given.get("columns") if isinstance(given, dict) else None
        if not isinstance(columns, dict) or "dead_values" not in columns:
            return given
        others = {key: value for key, value in columns.items() if key != "dead_values"}
        return {"dead_values": columns["dead_values"]} | given | {"columns": others}

    @model_validator(mode="after")
    def _columns_are_consistent(self) -> Self:
        named = self.all_columns or Columns()
        try:
            if not self.files:
                named.check_one_file()
            named.check_complete()
        except ValueError as error:
            raise ValueError(
                f"{'columns and files' if self.files else 'columns'}: {error}"
            ) from None
        if not named.dose_date and any(own.holds for own in (self.files or {}).values()):
            raise ValueError(
                "files: holds is for files that are joined by ID. Name id and dose_date too."
            )
        if bool(named.status) != bool(self.dead_values):
            raise ValueError(
                "`status` under `columns` and `dead_values` go together. Name the column, and list "
                "its values that mean a death, as in `dead_values: [1]`."
            )
        return self

    @property
    def all_columns(self) -> Columns | None:
        """Each key that `columns` or any of `files` gives, with the first name that it is given."""
        if not self.files:
            return self.columns
        entries: dict[str, Any] = {}
        causes: dict[str, Any] = {}
        for columns in filter(None, [self.columns, *self.files.values()]):
            entries = columns.entries | entries
            causes |= {
                name: one for name, one in (columns.causes or {}).items() if name not in causes
            }
        return Columns().model_copy(update=entries | ({"causes": causes} if causes else {}))

    def said_of(self, file: str) -> FileColumns:
        """The entry of `files` for the file of this name, which may be empty."""
        return for_file(self.files or {}, file) or FileColumns()

    def columns_of(self, file: str) -> Columns:
        """The names of one file's columns: its own under `files`, and otherwise `columns`."""
        if not self.files:
            return self.columns or Columns()
        everywhere = self.all_columns or Columns()
        entries = self.said_of(file).in_place_of(self.columns or Columns())
        if everywhere.causes:  # every file has the same causes, in the same order
            entries["causes"] = everywhere.causes | entries.get("causes", {})
        columns = Columns().model_copy(update=entries)
        try:
            columns.check_one_file()
            if everywhere.doses:
                columns.check_records()
        except ValueError as error:
            raise InputError(f"{file}: under `columns` and `files`, {error}") from None
        return columns

    @property
    def last_week(self) -> int | None:
        """`follow_up_end`, where it is one week for the whole input."""
        return parse_week(self.follow_up_end) if isinstance(self.follow_up_end, str) else None

    @property
    def keeps_sex(self) -> bool:
        """Whether the cohorts' counts are split by sex."""
        return self.by_sex or "sex" in self.adjust_for

    @property
    def cell_columns(self) -> list[str]:
        """The columns that `adjust_for` adds to tables of counts. Those have sex already."""
        return [name for name in self.adjust_for if name != "sex"]

    def adjusting_for(self, columns: Iterable[str]) -> str:
        """A sentence that offers to compare within these `columns` too, which have been summed."""
        names = [*self.adjust_for, *columns]
        return (
            "Summing unlike groups can invent a change. To compare within them, put "
            f"`adjust_for: {as_yaml(names)}` in the params file."
        )

    @property
    def uses_products(self) -> bool:
        return self.mrna_only or self.cohorts_by == "product"
