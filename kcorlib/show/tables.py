"""The tables of a stratum's page."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from kcorlib.base.arrays import divide
from kcorlib.cohorts.strata import Stratum
from kcorlib.methods.base import Method
from kcorlib.show.common.comparisons import in_order, leading_pairs
from kcorlib.show.common.elements import Table, interval, number, with_interval
from kcorlib.show.common.words import (
    RATIO_LEGEND,
    cohort_heading,
    pair_text,
    pairs_heading,
    ratio_cells,
)
from kcorlib.study.across_strata import Results
from kcorlib.study.rounded_results import LOST, is_swamped


def without_empty_notes(rows: list[dict[str, Any]]) -> pd.DataFrame:
    table = pd.DataFrame(rows)
    return table.drop(columns="Note") if rows and not table.Note.any() else table


def cohort_sizes(stratum: Stratum) -> Table:
    """Tabulate the people, deaths and death rate of each cohort of `stratum`.

    Returns a table with a row for each dose.
    """
    deaths, at_risk, design = stratum.deaths, stratum.at_risk, stratum.design
    table = {
        cohort_heading(stratum): stratum.doses,
        "Enrolled": at_risk[:, 0],
        "Deaths": deaths.sum(axis=1),
        "In anchor weeks": deaths[:, design.anchor_weeks].sum(axis=1),
        "In quiet weeks": deaths[:, design.quiet_weeks].sum(axis=1),
        "Rate": 100_000 * divide(deaths.sum(axis=1), at_risk.sum(axis=1)),
    }
    legend = {
        "Dose": "doses received before the enrollment week.",
        "Rate": "deaths per 100,000 person-weeks.",
    }
    caption = f"The cohorts, followed from {design.weeks[0]} to {design.weeks[-1]}"
    return Table(pd.DataFrame(table), caption, legend)


def fits(results: Results, method: Method) -> Table:
    """Tabulate the parameters that `method` fitted, with their intervals, from `results`.

    Returns a table with a row for each dose.
    """
    columns = {name: shown for name, shown in method.columns.items() if shown}
    rows = []
    for fit in results.fits[results.fits.method == method.name].to_dict("records"):
        row = {"Cohort": fit["dose"], "Weeks": int(fit["n_obs"])}
        for name, (heading, _) in columns.items():
            ends = (fit.get(f"{name}_{end}", np.nan) for end in ("low", "high"))
            estimated = name in method.parameters
            row[heading] = with_interval(fit[name], *ends, number) if estimated else fit[name]  # type: ignore[call-arg]
            if estimated and is_swamped(fit["note"], "kcor"):
                row[heading] = LOST
        if "Left out" in row:
            row["Left out"] = int(row["Left out"])
        rows.append(row | {"Note": fit["note"]})
    legend = {"Weeks": "weeks that entered the fit."} | dict(columns.values())
    caption = f"{method.title}: the reported fits (95% intervals)"
    return Table(without_empty_notes(rows), caption, legend)


def ratios_at_report_week(stratum: Stratum, results: Results) -> Table:
    """Tabulate every method's ratios at the report week, from the `results` of `stratum`.

    Returns a table with a row for each method and each pair against the reference.
    """
    t = stratum.design.report
    found = list(results.kcor[results.kcor.t == t].itertuples())
    rows = [
        {pairs_heading(stratum): pair_text(*pair), "Method": row.method}
        | ratio_cells(row)
        | {"Note": row.note}
        for pair in in_order(stratum, results)
        for row in found
        if (row.dose, row.reference_dose) == pair and pair in leading_pairs(stratum)
    ]
    caption = f"Every method at {stratum.design.weeks[t]}, {t} weeks after enrollment"
    return Table(without_empty_notes(rows), caption, RATIO_LEGEND)


def placebo(stratum: Stratum, results: Results) -> Table:
    """Tabulate how far the placebo splits in the `results` of `stratum` stray from 1.

    Returns a table with a row for each dose and method.
    """
    rows = [
        {
            cohort_heading(stratum): row.dose,
            "Method": row.method,
            "Plain": interval(row.kcor_low, row.kcor_high),
            "Anchored": interval(row.anchored_low, row.anchored_high),
            "Slope": interval(row.slope_low, row.slope_high, partial(number, digits=2)),
            "Failed": row.failed_splits,
            "Note": row.note,
        }
        for row in results.placebo.itertuples()
    ]
    design = stratum.design
    caption = f"The middle 95% of {design.params.placebo_splits:,} splits"
    legend = {
        "Plain": f"the halves' ratio at {design.weeks[design.report]}.",
        "Anchored": "the same, anchored.",
        "Slope": "the change per week in the log of the ratio within the method's window.",
        "Failed": "splits that gave no anchored ratio.",
    }
    return Table(without_empty_notes(rows), caption, legend)
