"""The classical cross-check on a stratum's page."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import PercentFormatter

from kcorlib.cohorts.strata import Stratum
from kcorlib.readers.source import ALL_AGES
from kcorlib.show import style
from kcorlib.show.classical.cells import (
    interval_column,
)
from kcorlib.show.elements import Panels, Prose, Table, ratio
from kcorlib.show.lifetimes import (
    p_value,
)
from kcorlib.show.words import RATIOS, pair_text, versus

_PERIODS = {
    "overall": "All weeks",
    "anchor": "Anchor weeks",
    "before_quiet": "Up to the quiet window",
    "quiet": "Quiet window",
}


@style.styled()
def curves(stratum: Stratum, tables: Mapping[str, pd.DataFrame]) -> Panels | Prose:
    if not any(table.events.any() for table in tables.values()):
        return Prose(["No one died in this stratum, so there are no curves to compare."])
    survival = style.panel("Kaplan–Meier", "surviving", left=0.85)
    log_log = style.panel("Log-log plot", "log(−log S)", "weeks of follow-up, on a log scale")
    for dose, table in tables.items():
        # Weeks in which no one is at risk stay blank.
        weekly = table.set_index("time").reindex(stratum.design.t.astype(float))
        t, s = stratum.design.t, weekly.survival.to_numpy()
        line: dict[str, Any] = {
            "color": style.dose_colour(dose, stratum.legend_doses),
            "label": f"Dose {dose}",
        }
        survival.plot(t, s, **line)
        survival.fill_between(t, weekly.low, weekly.high, color=line["color"], alpha=0.15, lw=0)
        log_log.plot(t + 1, np.log(-np.log(np.where((s > 0) & (s < 1), s, np.nan))), **line)
    survival.yaxis.set_major_formatter(PercentFormatter(1))
    style.calendar(survival, stratum.design)
    style.log_axis(log_log, [[1, stratum.design.n_weeks]], "x")
    caption = (
        "Survival to the end of each week, with 95% bands. If hazards were proportional, the "
        "log-log curves would keep a constant distance apart. "
    )
    return Panels([style.figure_of(survival), style.figure_of(log_log)], caption + style.SHADING)


def beside_kcor(stratum: Stratum, table: pd.DataFrame, kcor: pd.DataFrame) -> Table:
    """Each hazard ratio, and the primary method's KCOR in the last week of the same period."""
    method = stratum.design.params.primary_method
    ends = kcor[kcor.method == method].rename(columns={"week": "last_week"})
    keys = ["dose", "reference_dose", "last_week"]
    ends = table[keys].merge(ends, "left", keys)
    columns = {
        "Doses": list(map(pair_text, table.dose, table.reference_dose)),
        "Period": table.period.map(_PERIODS),
        "Hazard ratio": interval_column(table, "hazard_ratio"),
        "Log-rank p": table.logrank_p.map(p_value),
        **{title: interval_column(ends, name) for name, title in RATIOS.items()},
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
    """How far the hazard ratio moves, for the pair whose smaller count of deaths is largest."""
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
            f"For {versus(*pair)}, the hazard ratio is {ratio(early)} in the anchor weeks and "
            f"{ratio(late)} in the quiet window, which is {ratio(late / early)} times as high."
        ]
    )
