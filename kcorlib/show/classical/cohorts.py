"""The classical cross-check on a stratum's page."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from kcorlib.cohorts.strata import Stratum, no_fit_of_its_own
from kcorlib.lifetimes.covariates import MAX_GROUPS
from kcorlib.readers.source import ALL_AGES
from kcorlib.show.classical.at_risk import Row, survival_panel, write_at_risk
from kcorlib.show.classical.cells import interval_column
from kcorlib.show.common import style
from kcorlib.show.common.comparisons import leading_pairs
from kcorlib.show.common.elements import Panels, Prose, Table, ratio
from kcorlib.show.common.lifetimes import in_batches, p_value
from kcorlib.show.common.words import RATIOS, cohort_title, estimate, pair_text, pairs_heading

_PERIODS = {
    "overall": "All weeks",
    "anchor": "Anchor weeks",
    "before_quiet": "Up to the quiet window",
    "quiet": "Quiet window",
}


def _line(stratum: Stratum, dose: str) -> dict[str, Any]:
    return {
        "color": style.dose_colour(dose, stratum.legend_doses),
        "label": cohort_title(stratum, dose),
    }


def _kaplan_meier(stratum: Stratum, weekly: Mapping[str, pd.DataFrame]) -> Figure:
    axes, rows = survival_panel("surviving", "", len(weekly)), []
    style.calendar(axes, stratum.design)
    ticks = axes.get_xticks().tolist() or [0.0]
    weeks = np.floor(ticks).astype(int).clip(0)  # those that the dates fall in
    for dose, table in weekly.items():
        line = _line(stratum, dose)
        axes.plot(table.index, table.survival, **line)
        axes.fill_between(table.index, table.low, table.high, color=line["color"], alpha=0.15, lw=0)
        rows.append(Row(line["label"], line["color"], table.at_risk.fillna(0).to_numpy()[weeks]))
    write_at_risk(axes, ticks, rows)
    return style.figure_of(axes)


@style.styled()
def curves(stratum: Stratum, tables: Mapping[str, pd.DataFrame]) -> Panels | Prose:
    """Panels of a `stratum`'s Kaplan–Meier curves, with the numbers at risk beneath them.

    `tables` is from `cohort_curves`. With no deaths, the result is a sentence.
    """
    if not any(table.events.any() for table in tables.values()):
        none = "The deaths round to 0" if stratum.rounding_variance else "No one died"
        return Prose([f"{none} in this stratum, so there are no curves to compare."])
    # Weeks in which no one is at risk stay blank.
    t = stratum.design.t.astype(float)
    weekly = {dose: table.set_index("time").reindex(t) for dose, table in tables.items()}
    figures = [
        _kaplan_meier(stratum, {dose: weekly[dose] for dose in doses})
        for doses in in_batches(list(weekly), MAX_GROUPS)
    ]
    caption = (
        "Survival to the end of each week, with 95% bands, and the numbers at risk at the start of "
        f"the week of each date. {style.SHADING}"
    )
    return Panels(figures, caption)


def beside_kcor(stratum: Stratum, table: pd.DataFrame, kcor: pd.DataFrame) -> Table:
    """A table of each hazard ratio, beside KCOR in the last week of the same period.

    `table` is the `stratum`'s `classical_table`, and `kcor` its table of ratios, of which the
    primary method's are shown. The pairs are those against the reference.
    """
    if stratum.standardized:
        raise no_fit_of_its_own(stratum)
    method, pairs = stratum.design.params.primary_method, leading_pairs(stratum)
    table = table[[pair in pairs for pair in zip(table.dose, table.reference_dose, strict=True)]]
    table = table.reset_index(drop=True)
    ends = kcor[kcor.method == method].rename(columns={"week": "last_week"})
    keys = ["dose", "reference_dose", "last_week"]
    ends = table[keys].merge(ends, "left", keys)
    columns = {
        pairs_heading(stratum): list(map(pair_text, table.dose, table.reference_dose)),
        "Period": table.period.map(_PERIODS),
        "Hazard ratio": interval_column(table, "hazard_ratio"),
        "Log-rank p": table.logrank_p.map(p_value),
        **{title: [estimate(r, name) for r in ends.itertuples()] for name, title in RATIOS.items()},
    }
    if table.note.any():
        columns["Note"] = table.note
    spans = table[table.last_week != ""].drop_duplicates("period")
    legend = {
        "Period": "; ".join(
            f"{_PERIODS[r.period].lower()}, {r.first_week} to {r.last_week}"
            for r in spans.itertuples()
        )
        + ".",
        "Hazard ratio": "Cox's, unadjusted, from the period's deaths alone, with a 95% interval.",
        "Plain KCOR": f"by the {method} method, accumulated up to the period's last week.",
    }
    if stratum.name == ALL_AGES:
        legend["Hazard ratio"] += " Here it also reflects how the cohorts differ in age."
    return Table(pd.DataFrame(columns), "Hazard ratios beside KCOR", legend)


def reading(table: pd.DataFrame) -> Prose:
    """A sentence on how far the hazard ratio moves from the anchor weeks to the quiet window.

    `table` is from `classical_table`. The sentence is about the pair whose smaller count of deaths
    is largest.
    """
    ratios = table.pivot(index=["dose", "reference_dose"], columns="period", values="hazard_ratio")
    overall = table[table.period == "overall"].set_index(["dose", "reference_dose"])
    deaths = overall[["deaths", "reference_deaths"]].min(axis=1)
    deaths = deaths[ratios[["anchor", "quiet"]].notna().all(axis=1).reindex(deaths.index)]
    if deaths.empty:
        return Prose()
    pair = deaths.idxmax()
    early, late = ratios.loc[pair, "anchor"], ratios.loc[pair, "quiet"]
    return Prose(
        [
            f"For cohort {pair_text(*pair)}, the hazard ratio is {ratio(early)} in the anchor "
            f"weeks and {ratio(late)} in the quiet window, which is {ratio(late / early)} times as "
            "high."
        ]
    )
