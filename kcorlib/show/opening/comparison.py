"""The comparison that a page opens with: its rows of the tables, and its weeks."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.show.common.comparisons import NO_FINDING
from kcorlib.show.common.links import report_title
from kcorlib.study import Study
from kcorlib.study.across_strata import Results
from kcorlib.trust.intervals import tail_size
from kcorlib.trust.rate_ratios import ALL_CAUSES, compared


def leading(rows: pd.DataFrame) -> Any:
    """The row to open with. The rule looks at how much data there is, and never at the result."""
    supported = ~rows.finding.isin(NO_FINDING)
    # A band with too little data for a finding, perhaps with nobody, does not come before all ages.
    adjusted = ~rows.unadjusted & (supported | rows.pooled)
    order = rows.assign(supported=supported, adjusted=adjusted).sort_values(
        ["adjusted", "supported", "leads", "pooled", "fewer_deaths"], ascending=False, kind="stable"
    )
    return next(order.itertuples())


@dataclass(frozen=True)
class Leading:
    study: Study
    row: Any
    """One of `comparisons.comparison_rows`."""
    on_index: bool = False

    @property
    def titles(self) -> list[str]:
        """What stands above the first screen."""
        return [report_title(self.study), *([] if self.on_index else [self.stratum.title])]

    @cached_property
    def stratum(self) -> Stratum:
        return self.study.stratum(self.row.enrollment, self.row.label)

    @property
    def results(self) -> Results:
        return self.study.results(self.stratum)

    @property
    def pair(self) -> Pair:
        return self.row.dose, self.row.reference_dose

    @property
    def simulated(self) -> str:
        """The word, and a space, to put before a noun where the data is simulated."""
        return "simulated " if self.study.provenance.simulated else ""

    def rows_of(self, table: pd.DataFrame) -> list[Any]:
        own = (table.dose == self.row.dose) & (table.reference_dose == self.row.reference_dose)
        return list(table[own].itertuples())

    @cached_property
    def levels(self) -> list[Any]:
        """The rate ratios for all causes: up to the report week, and then in each baseline."""
        return [row for row in self.rows_of(self.results.rate_ratios) if row.cause == ALL_CAUSES]

    @cached_property
    def periods(self) -> list[Array]:
        """The t of each of `levels`, without the weeks in which the cohorts are not followed."""
        stratum, design = self.stratum, self.stratum.design
        followed = compared(stratum, self.pair, design.t >= 0)[1].any(axis=(0, 1))
        periods = design.report_weeks, design.anchor_weeks, design.late_weeks
        return [design.t[weeks & followed] for weeks in periods]

    def quotable(self, value: float, low: float) -> bool:
        """Whether a ratio has an interval, or the run was to make none."""
        return value > 0 and (low > 0 or not tail_size(self.study.params.replicates))
