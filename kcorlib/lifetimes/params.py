"""The keys that `kcor survival` and `kcor competing-risks` share."""

from collections.abc import Iterable, Sequence
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from kcorlib.base.errors import InputError, suggest
from kcorlib.base.settings import AnyCase, FileSettings, Listed

WeightType = Literal["frequency", "sampling"]
Positive = Annotated[float, Field(gt=0)]


def _day(value: Any) -> str:
    try:
        return date.fromisoformat(str(value).strip()).isoformat()
    except ValueError:
        raise ValueError(f"'{value}' is not a day. Write it as 2021-06-14.") from None


class PeopleParams(FileSettings):
    # Columns, and how to read them
    time: str | None = None
    entry: str | None = None
    origin: str | None = None
    closing_date: Annotated[str, BeforeValidator(_day)] | None = None
    time_unit: str | None = None
    date_order: Annotated[Literal["dmy", "mdy"] | None, AnyCase] = None
    event_value: Listed[str] = ()
    censored: str | tuple[str, ...] | None = None
    weight: str | None = None
    weight_type: WeightType | None = None
    id: str | None = None
    cluster: str | None = None
    drop_incomplete: bool = False

    # The analysis
    start: float | None = None
    categorical: Listed[str] = ()
    reference: dict[str, str] = Field(default_factory=dict)
    per: dict[str, Positive] = Field(default_factory=dict)
    group: str | None = None
    time_varying: Listed[str] | None = None

    @model_validator(mode="before")
    @classmethod
    def _not_rounded(cls, given: Any) -> Any:
        if isinstance(given, dict) and "round_counts" in given:
            raise ValueError(
                "round_counts: this analysis works on people's own times, which rounding of "
                "weekly counts does not protect. Its curves step at those times, so the report "
                "cannot be made safe to publish in this way. Leave the key out."
            )
        return given

    @model_validator(mode="after")
    def _weighted(self) -> Self:
        if self.weight_type and not self.weight:
            raise ValueError("weight_type is set, but weight names no column. Name one.")
        return self


def check_named(key: str, names: Iterable[str] | None, covariates: Sequence[str]) -> None:
    for name in sorted(set(names or ()) - set(covariates)):
        remedy = suggest(name, covariates) if covariates else "Add it to them."
        raise InputError(f"{key}: '{name}' is not among the covariates. {remedy}")
