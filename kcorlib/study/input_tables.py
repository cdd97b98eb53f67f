"""The output tables that come from the input's counts, with no method and no resampling."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from kcorlib.base.weeks import week_label
from kcorlib.cohorts.record_tables import OUTPUT_TABLES
from kcorlib.cohorts.strata import Stratum, by_enrollment
from kcorlib.readers.source import NO_BIRTH_YEAR, Provenance
from kcorlib.trust.products import product_ratios


def count_table(provenance: Provenance, strata: list[Stratum]) -> pd.DataFrame:
    """The table `counts`."""
    parts = [stratum.count_table(by_cell=True) for stratum in strata if not stratum.standardized]
    counts = pd.concat(parts, ignore_index=True)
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
    return product_ratios(provenance.tables["by_month"], strata)


NEEDS = {
    "adjusted": "`adjust_for`",
    "counts_no_birth_year": "people who have no birth year",
    **{name: f"records, and `{name}: true`" for name in OUTPUT_TABLES},
    "products": "records, and `cohorts_by: product`",
}
"""The output tables that only some inputs and params give, and what each needs."""


def optional_tables(
    provenance: Provenance, strata: list[Stratum]
) -> dict[str, Callable[[], pd.DataFrame]]:
    """Those of the tables of `NEEDS` that need only the input, each as a function that makes it."""
    makers: dict[str, Callable[[], pd.DataFrame]] = {}
    if provenance.unknown_birth_counts is not None:
        makers["counts_no_birth_year"] = partial(_without_birth_year, provenance, strata)
    for name in OUTPUT_TABLES:
        if name in provenance.tables:
            makers[name] = provenance.tables[name].copy
    if "by_month" in provenance.tables:
        makers["products"] = partial(_products, provenance, strata)
    return makers
