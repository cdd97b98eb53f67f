"""The parameters of `kcor survival`. docs/reference/parameters.md explains each."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from kcorlib.base.errors import InputError
from kcorlib.base.settings import Listed, ParamsSource, Settings, load_settings
from kcorlib.lifetimes.params import PeopleParams, Positive, check_named
from kcorlib.readers.opening.table import normalized

Selection = Literal["forward", "backward", "stepwise", "best_subsets", "purposeful", "none"]
Share = Annotated[float, Field(gt=0, lt=1)]


def _pair(value: Any) -> Any:
    pair = [part.strip() for part in value.split(":")] if isinstance(value, str) else value
    if not isinstance(pair, list | tuple) or len(pair) != 2 or pair[0] == pair[1]:
        raise ValueError("each is two different covariates. Write [age:sex] or [[age, sex]].")
    return pair


def _one_or_more(value: Any) -> Any:
    return [value] if isinstance(value, dict) else value


def _rising(times: tuple[float, ...]) -> tuple[float, ...]:
    if list(times) != sorted(set(times)) or min(times, default=0) < 0:
        raise ValueError("times must rise, and none be negative. Write them as in [30, 90, 365].")
    return times


Times = Annotated[Listed[float], AfterValidator(_rising)]


class Contrast(Settings):
    """The hazard ratio of one set of covariate values against another, with both `at` some more."""

    of: dict[str, str] = Field(min_length=1)
    against: dict[str, str]
    at: dict[str, str] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _matched(self) -> Self:
        if set(self.of) != set(self.against) or set(self.of) & set(self.at):
            raise ValueError("`of` and `against` must name the same covariates, and `at` others.")
        return self


class SurvivalParams(PeopleParams):
    # Columns
    event: str | None = None
    covariates: Listed[str] = ()
    strata: Listed[str] = ()

    # Description
    horizon: Positive | None = None
    times: Times = ()
    mean_until: Positive | None = None
    life_table_step: Positive | None = None
    life_table_breaks: Times = ()

    # Cox model
    ties: Literal["efron", "breslow"] = "efron"
    coding: Literal["reference", "effect"] = "reference"
    interactions: Listed[Annotated[tuple[str, str], BeforeValidator(_pair)]] = ()
    contrasts: tuple[Contrast, ...] = ()
    profiles: Annotated[tuple[dict[str, str], ...], BeforeValidator(_one_or_more)] = ()
    exposure: str | None = None
    firth: bool = False

    # Selection
    selection: Listed[Selection] | None = None
    keep: Listed[str] = ()
    enter_p: Share = 0.15
    remove_p: Share = 0.20
    screen_p: Share = 0.25
    stay_p: Share = 0.05
    change_percent: Positive = 20

    # Assessment and extensions
    ph_transform: Literal["rank", "km", "identity", "log"] = "rank"
    simulations: int = Field(default=1000, ge=20, le=100_000)
    seed: int = Field(default=20210614, ge=0)
    influential: int = Field(default=5, ge=2)
    periods: Times = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.remove_p < self.enter_p:
            raise ValueError("remove_p is below enter_p, so stepwise could cycle. Raise remove_p.")
        rest = [self.entry, self.origin, self.weight, self.cluster, self.group]
        rest += [*self.covariates, *self.strata]
        roles = [("time", self.time, [self.event, *rest]), ("event", self.event, rest)]
        for role, name, others in roles:
            if name and normalized(name) in map(normalized, filter(None, others)):
                raise ValueError(f"'{name}' is the {role} column, so it cannot be another too.")
        for name in set(self.strata) & set(self.covariates):
            raise ValueError(
                f"'{name}' is both a stratum and a covariate, and a stratum has no hazard ratio. "
                "Leave it out of one."
            )
        if len({frozenset(pair) for pair in self.interactions}) < len(self.interactions):
            raise ValueError("interactions: one is given twice. Remove the repeat.")
        named = {
            "interactions": [name for pair in self.interactions for name in pair],
            "contrasts": [name for c in self.contrasts for name in (*c.of, *c.at)],
            "exposure": [self.exposure] if self.exposure else [],
            "categorical": set(self.categorical) - {self.group},
            "reference": set(self.reference) - {self.group},
            **{key: getattr(self, key) for key in ("time_varying", "per", "keep")},
        }
        if self.time:  # with no time column, the example's covariates are still to be filled in
            for key, names in named.items():
                check_named(key, names, self.covariates)
            valued = {name for profile in self.profiles for name in profile}
            check_named("profiles", valued - set(self.strata), self.covariates)
        return self


_EXAMPLE_COLUMNS = {"time": "time", "event": "status", "group": "celltype", "time_unit": "days"}
_EXAMPLE_MODEL = {
    "covariates": ["trt", "karno", "celltype", "age", "diagtime"],
    "strata": ["prior"],
    "reference": {"celltype": "squamous", "trt": "standard"},
    "per": {"karno": 10, "age": 10},
    "interactions": [["trt", "karno"]],
    "contrasts": [{"of": {"celltype": "adeno"}, "against": {"celltype": "large"}}],
    "profiles": [{"karno": 40}, {"karno": 80}],
    "time_varying": ["karno"],
    "periods": [90],
    "horizon": 90,
}


def survival_params(source: ParamsSource, example: bool, **flags: Any) -> SurvivalParams:
    """Settings from a file and flags. For the `example` data, the rest are filled in."""
    params = load_settings(SurvivalParams, source, **flags)
    if example and not (params.time and params.event):
        preset = _EXAMPLE_COLUMNS | ({} if params.covariates else _EXAMPLE_MODEL)
        params = load_settings(SurvivalParams, preset | params.model_dump(exclude_unset=True))
    if not (params.time and params.event):
        raise InputError(
            "Name the column of follow-up times with --time and the column of events with "
            "--event, or with the keys `time` and `event` in a params file."
        )
    return params
