"""A sample, with the settings and the words that its report needs."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError
from kcorlib.competing.empty import levels_of
from kcorlib.competing.model import KNOTS, Kind, Model, fit_model
from kcorlib.competing.params import CompetingParams
from kcorlib.competing.predict import Population, check_times, population
from kcorlib.competing.sample import Histories
from kcorlib.lifetimes.covariates import MAX_GROUPS
from kcorlib.lifetimes.followup import round_step
from kcorlib.lifetimes.levels import in_order
from kcorlib.lifetimes.params import check_named


@dataclass(frozen=True, eq=False)
class Cohort:
    source: str
    about: str
    """A few sentences on where the data came from."""
    params: CompetingParams
    sample: Histories
    warnings: tuple[str, ...] = ()
    simulated: bool = False
    counts: bool = False
    """Whether it was made from a count table."""
    origin: float | None = None
    """Where follow-up begins, if the models begin sooner to hold events at time 0."""
    dated: bool = False
    """Whether the times were made from dates."""
    stored_levels: dict[str, list[str]] = field(default_factory=dict)
    """The levels of each column that the data put in an order."""

    def __post_init__(self) -> None:
        params, names = self.params, self.sample.coding.names
        for key in ("time_varying", "check_varying", "categorical", "reference", "per"):
            check_named(key, getattr(params, key), names)
        check_named("group", params.group and [params.group], names)
        if params.group and not self._levels(params.group):
            raise InputError(
                f"group: '{params.group}' must have two values, or be a category with at most "
                f"{MAX_GROUPS}. Choose another covariate, or list this one in `categorical`."
            )
        try:
            check_times(self.times, *self.span)
        except InputError as error:
            raise InputError(f"{self.source}: at: {error}") from None

    @property
    def resolution(self) -> float:
        """The longest step in which a cause's times are recorded, or 0 if all are exact."""
        return max(self.sample.resolution, default=0)

    @property
    def span(self) -> tuple[float, float]:
        first = float(self.sample.entry.min()) if self.origin is None else self.origin
        return first, float(self.sample.exit.max())

    @property
    def times(self) -> Array:
        """Those of the tables: `at`, or a few round ones."""
        if self.params.at:
            return np.unique(self.params.at)
        origin, end = self.span
        step = round_step(end - origin, 8)
        if self.resolution and step / self.resolution < 20:  # tables stay on the recorded times
            step = np.ceil(step / self.resolution - 1e-6) * self.resolution
        multiples = np.arange(origin // step + 1, end // step + 1) * step
        return np.array([float(f"{time:.12g}") for time in multiples]).clip(origin, end)

    @property
    def grid(self) -> Array:
        """The times of the curves."""
        return np.linspace(*self.span, 101)

    @cached_property
    def everyone(self) -> Population:
        """Each person once, with the covariates that they entered with."""
        first = self.sample.follow.first_rows
        return population(self.sample.x[first], self.sample.weight[first])

    def _levels(self, name: str) -> dict[str, Array]:
        """The coded value of each level of a covariate, or nothing if it has too many."""
        levels = {level.label: np.array(level.coded) for level in levels_of(self.sample, name)}
        return {s: levels[s] for s in in_order(levels)} if len(levels) <= MAX_GROUPS else {}

    @cached_property
    def group(self) -> str | None:
        """The covariate by whose levels curves are drawn: by default the first that has few."""
        names = self.sample.coding.names
        return self.params.group or next((name for name in names if self._levels(name)), None)

    @cached_property
    def levels(self) -> dict[str, Array]:
        return self._levels(self.group) if self.group else {}

    def cause_name(self, cause: str) -> str:
        """What a page calls a cause."""
        return self.params.cause_names.get(cause, f"cause {cause}" if cause.isdecimal() else cause)

    def members(self, level: str, x: Array) -> Array:
        """Which rows of `x` have a level of the group."""
        return (x[:, self.sample.coding.blocks[self.group or ""]] == self.levels[level]).all(axis=1)

    @cached_property
    def groups(self) -> dict[str, Array]:
        """The rows of each level of the group, by a label such as `sex=F`."""
        return {
            f"{self.group}={level}": self.members(level, self.sample.x) for level in self.levels
        }

    def fit(self, kind: Kind, also_varying: tuple[str, ...] = ()) -> Model:
        """`fit_model` with this cohort's settings."""
        params = self.params
        return fit_model(
            self.sample,
            kind,
            time_varying=list(dict.fromkeys([*(params.time_varying or ()), *also_varying])),
            knots=KNOTS if params.knots is None else params.knots,
            smoothing=params.smoothing,
            shift=params.shift,
            censoring_cells=params.censoring_cells,
            max_iterations=params.max_iterations,
        )
