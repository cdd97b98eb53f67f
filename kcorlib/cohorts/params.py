"""The parameters of a KCOR run. docs/reference/parameters.md explains each."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from kcorlib.base.errors import InputError, suggest
from kcorlib.base.settings import Listed, Windows
from kcorlib.project.notebooks import bundled, notebook_path, own_folder
from kcorlib.readers.params import ReaderParams

METHOD_NAMES = ("gamma", "gamma7", "quantile", "sin", "none")
"""Each is a module of `kcorlib.methods` and a notebook. Naming it here registers it."""

DEFAULT_METHODS = ("gamma", "quantile", "sin", "none")

DEFAULT_WINDOW = "2022-W24:2024-W16"
"""The quiet window that KCOR's author chose for Czechia."""

NO_LEVEL_MATCH = (
    "level matching is not implemented, because SIN as defined leaves it out. Remove level_match."
)


_WrittenPair = Annotated[
    tuple[str, str], BeforeValidator(lambda p: p.split(":") if isinstance(p, str) else p)
]


def _method_name(given: str) -> str:
    """One of the library's methods, in any case, or the name of a user's notebook."""
    name = given.removesuffix(".ipynb")
    if name.lower() in METHOD_NAMES:
        return name.lower()
    try:
        notebook_path(name)
    except InputError:
        own = [path.stem for path in sorted(own_folder().glob("*.ipynb"))]
        choices = [
            *METHOD_NAMES,
            *(n for n in own if not (bundled("notebooks") / f"{n}.ipynb").exists()),
        ]
        raise ValueError(
            f"there is no method '{name}', and no notebooks/{name}.ipynb to define it. "
            f"{suggest(name, choices)}"
        ) from None
    return name


class Params(ReaderParams):
    # What is published
    title: str | None = None
    exposure: str | None = None
    round_counts: int | None = Field(default=None, ge=2)

    # What is compared
    strata: Listed[str] | None = None
    pairs: Listed[_WrittenPair] | None = None
    methods: Listed[str] = Field(default=DEFAULT_METHODS, min_length=1)
    scenario: str | None = None
    extra_notebooks: Listed[str] = ()

    # Time
    quiet_window: Windows = DEFAULT_WINDOW
    skip_weeks: int = Field(default=2, ge=0)
    anchor_weeks: int = Field(default=4, ge=1)
    report_after_weeks: int = Field(default=52, ge=1)

    # Quantile slope
    tau: float = Field(default=0.5, gt=0, lt=1)
    min_deaths: int = Field(default=1, ge=1)
    max_slope_per_year: float | None = Field(default=None, gt=0)

    # SIN
    sin_window: Windows = "2023-W18:2023-W44"
    sin_start_weeks: int = Field(default=5, ge=4, le=6)
    sin_x_max: float = Field(default=2.0, gt=0, le=50)

    # Gamma frailty
    time_axis: Literal["enrollment", "aligned"] = "enrollment"
    hazard_transform: Literal["kcor", "exact"] = "kcor"
    baseline: Literal["constant", "gompertz", "gompertz_season"] = "constant"
    gompertz_per_year: float = Field(default=0.085, gt=0, le=1)
    season_amplitude: float = Field(default=0.12, ge=0, lt=1)
    season_peak_week: int = Field(default=1, ge=1, le=53)

    # KCOR 7
    gamma7_windows: Windows = (
        "2021-W26:2021-W36,2022-W22:2022-W25,2023-W19:2023-W40,2024-W11:2024-W14"
    )
    gamma7_growth_per_year: float = Field(default=0.085, ge=0, le=1)
    wave_window: Windows = "2021-W41:2022-W12"
    wave_alpha: float | None = Field(default=None, gt=0, le=5)

    # Resampling
    replicates: int = Field(default=1000, ge=0, le=100_000)
    placebo_splits: int = Field(default=200, ge=0, le=100_000)
    seed: int = Field(default=20210614, ge=0)
    sensitivity: bool = True

    @model_validator(mode="before")
    @classmethod
    def _refuse_level_match(cls, values: dict[str, Any]) -> dict[str, Any]:
        if str(values.get("level_match", False)).lower() not in ("false", "no", "off"):
            raise ValueError(NO_LEVEL_MATCH)
        return {key: value for key, value in values.items() if key != "level_match"}

    @field_validator("methods")
    @classmethod
    def _known_methods(cls, given: tuple[str, ...]) -> tuple[str, ...]:
        names = list(dict.fromkeys(map(_method_name, given)))
        # The default methods keep their order among themselves, so that [sin, gamma] leads with
        # gamma. Any other stays where it is written.
        defaults = (name for name in DEFAULT_METHODS if name in names)
        return tuple(next(defaults) if name in DEFAULT_METHODS else name for name in names)

    @field_validator("extra_notebooks")
    @classmethod
    def _notebook_names(cls, given: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name.removesuffix(".ipynb") for name in given))

    @field_validator("sin_window", "wave_window")
    @classmethod
    def _one_window(cls, text: str) -> str:
        if "," in text:
            raise ValueError("give one unbroken window, such as 2023-18:2023-44.")
        return text

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.birth_years[0] > self.birth_years[1]:
            raise ValueError("birth_years is reversed. Put the earlier year first.")
        if self.report_after_weeks < self.anchor:
            raise ValueError(
                f"report_after_weeks ({self.report_after_weeks}) falls before the anchor, week "
                f"{self.anchor}. Raise it, or lower skip_weeks or anchor_weeks."
            )
        if any(dose == reference for dose, reference in self.pairs or ()):
            raise ValueError("pairs: a dose is paired with itself. Write [dose, reference dose].")
        return self

    @property
    def anchor(self) -> int:
        """The week, counted from enrollment, at which the anchored ratio is 1."""
        return self.skip_weeks + self.anchor_weeks - 1

    @property
    def primary_method(self) -> str:
        """The method of the headline figures."""
        return self.methods[0]
