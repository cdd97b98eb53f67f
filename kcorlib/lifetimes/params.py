"""The keys that `kcor survival` and `kcor competing-risks` share."""

from collections.abc import Iterable, Sequence

from pydantic import Field

from kcorlib.base.errors import InputError, suggest
from kcorlib.base.settings import FileSettings, Listed


class PeopleParams(FileSettings):
    time: str | None = None
    entry: str | None = None
    categorical: Listed[str] = ()
    reference: dict[str, str] = Field(default_factory=dict)
    group: str | None = None
    time_varying: Listed[str] | None = None
    time_unit: str | None = None


def check_named(key: str, names: Iterable[str] | None, covariates: Sequence[str]) -> None:
    for name in sorted(set(names or ()) - set(covariates)):
        remedy = suggest(name, covariates) if covariates else "Add it to them."
        raise InputError(f"{key}: '{name}' is not among the covariates. {remedy}")
