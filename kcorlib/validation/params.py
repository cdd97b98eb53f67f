"""The parameters of `kcor validate`."""

from pydantic import Field

from kcorlib.base.settings import Listed, Settings

WAVE_CORRECTED = "gamma7 wave"
"""Stands for `gamma7` with the original's correction of the wave that the scenarios hold."""


class ValidationParams(Settings):
    """The keys of `kcor validate`, which `load_settings` checks and `run_trials` takes."""

    scenarios: Listed[str] | None = None
    methods: Listed[str] | None = Field(default=None, min_length=1)
    datasets: int = Field(default=400, ge=1)
    replicates: int = Field(default=199, ge=39)
    placebo_splits: int = Field(default=79, ge=0)
    sensitivity: bool = True
    seed: int = Field(default=1, ge=0)
