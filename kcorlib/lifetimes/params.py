"""The keys that `kcor survival` and `kcor competing-risks` share."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from kcorlib.base.errors import InputError, suggest
from kcorlib.base.settings import AnyCase, FileSettings, Listed

WeightType = Literal["frequency", "sampling"]
Positive = Annotated[float, Field(gt=0)]


class PeopleParams(FileSettings):
    # Columns, and how to read them
    time: str | None = None
    entry: str | None = None
    origin: str | None = None
    time_unit: str | None = None
    date_order: Annotated[Literal["dmy", "mdy"] | None, AnyCase] = None
    event_value: Listed[str] = ()
    censored: str | tuple[str, ...] | None = None
    weight: str | None = None
    weight_type: WeightType | None = None
    cluster: str | None = None

    # The analysis
    start: float | None = None
    categorical: Listed[str] = ()
    reference: dict[str, str] = Field(default_factory=dict)
    per: dict[str, Positive] = Field(default_factory=dict)
    group: str | None = None
    time_varying: Listed[str] | None = None

    @model_validator(mode="after")
    def _weighted(self) -> Self:
        if self.weight_type and not self.weight:
            raise ValueError("weight_type is set, but weight names no column. Name one.")
        return self


def check_named(key: str, names: Iterable[str] | None, covariates: Sequence[str]) -> None:
    for name in sorted(set(names or ()) - set(covariates)):
        remedy = suggest(name, covariates) if covariates else "Add it to them."
        raise InputError(f"{key}: '{name}' is not among the covariates. {remedy}")
