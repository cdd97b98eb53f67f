"""The parameters that decide which counts a file yields."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from kcorlib.base.settings import AnyCase, FileSettings, Listed, Settings, Week

MRNA_PRODUCTS = ("CO01", "CO02", "CO08", "CO09", "CO15", "CO16", "CO19", "CO20", "CO21", "CO23")
"""The Czech product codes that the original program keeps."""


class Columns(Settings):
    """Which columns of a registry's record file hold what."""

    death: str
    doses: Listed[str] = Field(min_length=1)
    birth_year: str | None = None
    birth_date: str | None = None
    age: str | None = None
    age_on: date | None = None
    censor: str | None = None
    sex: str | None = None
    id: str | None = None
    products: Listed[str] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if sum(name is not None for name in (self.birth_year, self.birth_date, self.age)) > 1:
            raise ValueError("give only one of birth_year, birth_date and age.")
        if (self.age is None) != (self.age_on is None):
            raise ValueError("age and age_on go together. Give both, as in age_on: 2021-01-01.")
        if len({self.death, *self.doses}) <= len(self.doses):
            raise ValueError("a column is named twice among death and doses. Name each once.")
        return self

    @property
    def birth(self) -> str | None:
        return self.birth_year or self.birth_date or self.age


class ReaderParams(FileSettings):
    """The keys that decide which counts a file yields. docs/inputs.md explains each."""

    # Reading
    date_order: Annotated[Literal["dmy", "mdy"] | None, AnyCase] = None
    weekly: bool = False
    bad_dates: Annotated[Literal["stop", "drop"], AnyCase] = "stop"
    columns: Columns | None = None

    # Cohorts
    enrollments: Listed[Week] | None = None
    birth_years: Listed[int] = Field(default=(1920, 2009), min_length=2, max_length=2)
    band_years: int = Field(default=10, ge=1)
    follow_up_end: Week | None = None
    by_sex: bool = False
    mrna_only: bool = False
    mrna_products: Listed[str] = Field(default=MRNA_PRODUCTS, min_length=1)
