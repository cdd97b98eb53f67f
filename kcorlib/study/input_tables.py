"""The output tables that come from the input's counts, with no method and no resampling."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from kcorlib.base.weeks import week_label
from kcorlib.cohorts.strata import Stratum, by_enrollment
from kcorlib.readers.source import NO_BIRTH_YEAR, Provenance
from kcorlib.trust.products import product_ratios


def count_table(provenance: Provenance, strata: list[Stratum]) -> pd.DataFrame:
    """The table `counts`."""
    counts = pd.concat((s.count_table() for s in strata if not s.standardized), ignore_index=True)
    return counts.assign(simulated=True) if provenance.simulated else counts


def _without_birth_year(provenance: Provenance, strata: list[Stratum]) -> pd.DataFrame:
    """These people's rows, in the columns of `counts`, so that the two files read back as one."""
    rows = provenance.unknown_birth_counts
    assert rows is not None
    ends = {week: week + s[0].design.n_weeks for week, s in by_enrollment(strata).items()}
    rows = rows[rows.week < rows.enrollment.map(ends)]
    weeks = {name: rows[name].map(week_label) for name in ("enrollment", "week")}
    rows = rows.assign(stratum=NO_BIRTH_YEAR, **weeks)
    if provenance.simulated:
        rows = rows.assign(simulated=True)
    columns = count_table(provenance, strata[-1:]).columns
    return rows.reindex(columns=columns).reset_index(drop=True)


def _products(provenance: Provenance, strata: list[Stratum]) -> pd.DataFrame:
    return product_ratios(provenance.by_month, strata)


class OptionalTable(NamedTuple):
    """A table that only some inputs and params give."""

    field: str
    """The field of `Provenance` that it is made from."""
    needs: str
    build: Callable[[Provenance, list[Stratum]], pd.DataFrame] | None = None

    def exists(self, provenance: Provenance) -> bool:
        return getattr(provenance, self.field) is not None

    def make(self, provenance: Provenance, strata: list[Stratum]) -> pd.DataFrame:
        if self.build:
            return self.build(provenance, strata)
        return getattr(provenance, self.field).copy()


OPTIONAL = {
    "counts_no_birth_year": OptionalTable(
        "unknown_birth_counts", "people who have no birth year", _without_birth_year
    ),
    "since_dose": OptionalTable("since_dose", "records, and `since_dose: true`"),
    "current_dose": OptionalTable("current_dose", "records, and `current_dose: true`"),
    "products": OptionalTable("by_month", "records, and `cohorts_by: product`", _products),
}
