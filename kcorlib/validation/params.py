"""The parameters of `kcor validate`."""

from pydantic import Field

from kcorlib.base.settings import Listed, Settings


class ValidationParams(Settings):
    scenarios: Listed[str] | None = None
    datasets: int = Field(default=400, ge=1)
    replicates: int = Field(default=199, ge=39)
    placebo_splits: int = Field(default=79, ge=0)
    sensitivity: bool = True
    seed: int = Field(default=1, ge=0)
