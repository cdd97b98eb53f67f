"""The parameters of `kcor competing-risks`. docs/reference/parameters.md explains each."""

from typing import Any, Self

from pydantic import Field, NonNegativeFloat, model_validator

from kcorlib.base.settings import Listed, Week
from kcorlib.competing.model import CENSORING_CELLS, ITERATIONS
from kcorlib.lifetimes.params import PeopleParams
from kcorlib.readers.opening.table import normalized
from kcorlib.readers.params import Columns, Fault

PEOPLE_KEYS = (
    *("time", "cause", "event_value", "censored", "entry", "origin", "resolution"),
    *("weight", "weight_type", "id", "cluster", "covariates", "categorical"),
    *("closing_date", "drop_incomplete"),
)
STUDY_KEYS = (
    *("birth_years", "band_years", "follow_up_end"),
    *("columns", "where", "cumulative_deaths", "weekly", "at_risk_counted", "allow"),
)
"""These mean what they do in a KCOR run, and have its defaults."""
COUNT_KEYS = ("enrollment", "stratum", "doses", *STUDY_KEYS)


class CompetingParams(PeopleParams):
    # A table of people
    cause: str | None = None
    covariates: Listed[str] | None = None
    resolution: NonNegativeFloat | dict[str, NonNegativeFloat] | None = None

    # A count table
    enrollment: Week | None = None
    stratum: str | None = None
    doses: Listed[str] | None = None
    birth_years: Listed[int] | str | None = None
    band_years: int | None = None
    follow_up_end: dict[str, Week] | Week | None = None
    columns: Columns | None = None
    where: dict[str, Any] | None = None
    cumulative_deaths: bool = False
    weekly: bool = False
    at_risk_counted: str | None = None
    allow: Listed[Fault] = ()

    # The model
    knots: int | None = Field(default=None, ge=0, le=60)
    smoothing: float | None = Field(default=None, ge=1e-4, le=1e8)
    shift: float | None = Field(default=None, gt=0)
    censoring_group: Listed[str] = ()
    censoring_cells: int = Field(default=CENSORING_CELLS, ge=1, le=10_000)
    max_iterations: int = Field(default=ITERATIONS, ge=1)

    # The report
    at: Listed[float] | None = Field(default=None, min_length=1, max_length=200)
    check_varying: Listed[str] | None = None
    cause_names: dict[str, str] = Field(default_factory=dict)
    simulated: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        # The time of entry may be a covariate too, as age is where time is age.
        for others in ([self.entry, self.weight], [self.weight, *(self.covariates or ())]):
            columns = [name for name in (self.time, self.cause, *others) if name]
            plain = list(map(normalized, columns))
            for name in columns:
                if plain.count(normalized(name)) > 1:
                    raise ValueError(
                        f"the column '{name}' is named twice. Give each column one role."
                    )
        return self

    def with_defaults(self, **defaults: Any) -> Self:
        """These parameters, with `defaults` for the keys that have no value."""
        given = {key: value for key, value in self if value is not None and value != {}}
        return self.model_validate(defaults | given)
