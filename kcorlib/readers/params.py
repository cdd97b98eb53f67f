"""The parameters that decide which counts a file yields."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, field_validator, model_validator

from kcorlib.base.settings import AnyCase, FileSettings, Listed, Settings, Week
from kcorlib.base.weeks import parse_week

MRNA_PRODUCTS = ("CO01", "CO02", "CO08", "CO09", "CO15", "CO16", "CO19", "CO20", "CO21", "CO23")
"""The Czech product codes that the original program keeps."""

Fault = Literal[
    "missing_deaths",
    "moving_groups",
    "repeated_ids",
    "running_totals",
    "stray_labels",
    "totals",
    "unmatched_ids",
]
"""What stops a run, or is left out of it, unless `allow` names it."""

_OF_RECORDS = ("death", "doses", "dose_date", "censor", "id", "products", "product")
_OF_COUNTS = ("week", "dose", "deaths", "at_risk", "enrolled", "enrollment", "stratum", "causes")


class Columns(Settings):
    """Which columns of a record file or a count table hold what."""

    # Either
    birth_year: str | None = None
    birth_date: str | None = None
    age: str | None = None
    age_on: date | str | None = None
    sex: str | None = None

    # Records
    death: str | None = None
    doses: Listed[str] | None = None
    products: Listed[str] | None = None
    dose_date: str | None = None
    product: str | None = None
    censor: str | None = None
    id: str | None = None

    # Count tables
    week: str | None = None
    dose: str | None = None
    deaths: str | None = None
    at_risk: str | None = None
    enrolled: str | None = None
    enrollment: str | None = None
    stratum: str | None = None
    causes: dict[str, str] | None = None

    @field_validator("age_on", mode="before")
    @classmethod
    def _day_or_column(cls, given: Any) -> Any:
        if not isinstance(given, str) or any(letter.isalpha() for letter in given):
            return given
        try:
            return date.fromisoformat(given)
        except ValueError:
            raise ValueError("give a day, as in 2021-01-01, or the name of a column.") from None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for rivals in ("birth_year birth_date age", "doses dose_date", "at_risk enrolled"):
            if len(given := self._given(*rivals.split())) > 1:
                raise ValueError(f"give only one of {' and '.join(given)}.")
        if (self.age is None) != (self.age_on is None):
            raise ValueError("age and age_on go together. Give both, as in age_on: 2021-01-01.")
        if not (records := self._given(*_OF_RECORDS)):
            if isinstance(self.age_on, str):
                raise ValueError("in a count table, age_on is one day, such as 2021-01-01.")
            return self
        if counts := self._given(*_OF_COUNTS):
            raise ValueError(
                f"{records[0]} is a column of records, and {counts[0]} of a count table. Records "
                "need death, and doses or dose_date."
            )
        dates = [self.death, *(self.doses or [self.dose_date])]
        if None in dates:
            raise ValueError("records need death, and doses or dose_date. Name their columns.")
        if len(set(dates)) < len(dates):
            raise ValueError("a column is named twice among death and doses. Name each once.")
        if self.dose_date and not self.id:
            raise ValueError("dose_date needs id, to tell whose doses they are. Name its column.")
        if self.products if self.dose_date else self.product:
            raise ValueError("products goes with doses, and product with dose_date.")
        return self

    def _given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key)]

    @property
    def birth(self) -> str | None:
        return self.birth_year or self.birth_date or self.age

    @property
    def names(self) -> list[str]:
        """Every column that is named."""
        given = [value for _, value in self if isinstance(value, str)]
        return [*given, *(self.doses or ()), *(self.products or ()), *(self.causes or {}).values()]


def _as_values(given: Any) -> Any:
    """Unlike in other lists, a comma may be part of a value. No value means an empty cell."""
    values = given if isinstance(given, list | tuple) else [given]
    return ["" if value is None else str(value) for value in values]


_Values = Annotated[tuple[str, ...], BeforeValidator(_as_values), Field(min_length=1)]


class ReaderParams(FileSettings):
    """The keys that decide which counts a file yields. docs/inputs.md lists them."""

    # Reading
    date_order: Annotated[Literal["dmy", "mdy"] | None, AnyCase] = None
    weekly: bool = False
    bad_dates: Annotated[Literal["stop", "drop"], AnyCase] = "stop"
    columns: Columns | None = None
    column_names: dict[str, Listed[str]] | Listed[str] | None = None
    where: dict[str, _Values] | None = None
    cumulative_deaths: bool = False
    allow: Listed[Annotated[Fault, AnyCase]] = ()

    # Cohorts
    enrollments: Listed[Week] | None = None
    birth_years: Listed[int] = Field(default=(1920, 2009), min_length=2, max_length=2)
    band_years: int = Field(default=10, ge=1)
    follow_up_end: dict[str, Week] | Week | None = None
    by_sex: bool = False
    mrna_only: bool = False
    mrna_products: Listed[str] = Field(default=MRNA_PRODUCTS, min_length=1)
    cohorts_by: Annotated[Literal["dose", "product"], AnyCase] = "dose"
    product_names: dict[str, str] | None = None
    reference_dose: str | None = None

    # Time since dose
    since_dose: bool = False
    censor_at_next_dose: bool = False

    @field_validator("follow_up_end", "column_names", mode="wrap")
    @classmethod
    def _one_or_by_file(cls, given: Any, validate: Any) -> Any:
        """Report the fault in the form that was given, not that it is not the other form."""
        try:
            return validate(given)
        except ValidationError as error:
            problem = error.errors()[0 if isinstance(given, dict) else -1]
            raise ValueError(problem["msg"].removeprefix("Value error, ")) from None

    @property
    def last_week(self) -> int | None:
        """`follow_up_end`, where it is one week for the whole input."""
        return parse_week(self.follow_up_end) if isinstance(self.follow_up_end, str) else None

    @property
    def uses_products(self) -> bool:
        return self.mrna_only or self.cohorts_by == "product"
