"""The parameters of a run, laid over the weeks of one enrollment."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from kcorlib.base.arrays import Array
from kcorlib.base.weeks import Window, parse_windows, week_label
from kcorlib.cohorts.params import Params


@dataclass(frozen=True)
class Design:
    """Follow-up of `n_weeks` from the week `enrollment`, at which t = 0."""

    enrollment: int
    n_weeks: int
    params: Params
    pooled: bool = False
    """Whether the cohorts pool all ages."""

    @property
    def t(self) -> Array:
        return np.arange(self.n_weeks)

    @cached_property
    def weeks(self) -> list[str]:
        return [week_label(self.enrollment + t) for t in range(self.n_weeks)]

    @property
    def skip(self) -> int:
        return self.params.skip_weeks

    @property
    def anchor(self) -> int:
        return self.params.anchor

    @property
    def report(self) -> int:
        """The t of the headline figures; the last week where follow-up is shorter."""
        return min(self.params.report_after_weeks, self.n_weeks - 1)

    @property
    def anchor_weeks(self) -> Array:
        return (self.t >= self.skip) & (self.t <= self.anchor)

    @property
    def report_weeks(self) -> Array:
        """The weeks that the headline figures accumulate."""
        return (self.t >= self.skip) & (self.t <= self.report)

    @property
    def late_weeks(self) -> Array:
        """The late baseline: the quiet weeks after the report week."""
        return self.quiet_weeks & (self.t > self.report)

    @property
    def quiet_weeks(self) -> Array:
        """Weeks of the quiet window that are followed up and not skipped."""
        return self.within(parse_windows(self.params.quiet_window)) & (self.t >= self.skip)

    def within(self, windows: list[Window]) -> Array:
        week = self.enrollment + self.t
        return np.any([(week >= first) & (week <= last) for first, last in windows], axis=0)

    def covers(self, windows: list[Window]) -> bool:
        """Whether follow-up holds every week of the windows."""
        end = self.enrollment + self.n_weeks
        return all(self.enrollment <= first and last < end for first, last in windows)

    def with_params(self, **changes: Any) -> Self:
        return replace(self, params=self.params.model_copy(update=changes))
