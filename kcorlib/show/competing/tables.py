"""The report's tables. Each sets the models side by side."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from kcorlib.competing import results
from kcorlib.competing.cohort import Cohort
from kcorlib.competing.model import Model
from kcorlib.lifetimes.covariates import term_units
from kcorlib.lifetimes.followup import ratio_interval
from kcorlib.lifetimes.levels import readable
from kcorlib.show.common.elements import Marked, Table, number, ratio, with_interval
from kcorlib.show.common.lifetimes import (
    chi_columns,
    noted,
    per_text,
    percent,
    time_scale,
    time_text,
)
from kcorlib.show.competing.names import MODELS

_KEYS = {"group": "Group", "contrast": "Contrast", "term": "Term"}


def _why_blank(cohort: Cohort, row: pd.Series) -> str:
    """The note, less the details of a failed fit, which the page gives once."""
    for cause in cohort.sample.causes:
        if row.note.startswith(f"cause '{cause}' has no fit"):
            return "no fit" if cause == row.cause else f"no fit of {cohort.cause_name(cause)}"
    return "no fit" if "term" in row and not row.note.startswith("no events") else row.note


def _side_by_side(
    cohort: Cohort, table: pd.DataFrame, value: str, show: Any, caption: str, **times: str
) -> Table:
    """A row for each cause, key and time, and a column for each model.

    `times` gives the heading of each column of times.
    """
    if table.empty:
        return Table(table, "")
    keys = {title: table[name].map(readable) for name, title in _KEYS.items() if name in table}
    keys |= {title: table[name].map(time_text) for name, title in times.items()}
    legend = dict.fromkeys([*times.values()][:1], f"time ({time_scale(cohort.params)}).")
    rows: dict[tuple[str, ...], dict[str, Any]] = {}
    labels = pd.DataFrame({"Cause": [cohort.cause_name(c) for c in table.cause], **keys})
    order = np.argsort([cohort.sample.causes.index(c) for c in table.cause], kind="stable")
    for i in order:
        row, key = table.iloc[i], labels.iloc[i]
        cell: Any = with_interval(row[value], row.low, row.high, show)
        if pd.isna(row[value]):
            cell = Marked(_why_blank(cohort, row), "quiet")
        elif row.note == results.OUTSIDE:
            cell = Marked(f"{cell} *", "warn")
            legend[MODELS[row.model]] = f"* {results.OUTSIDE}."
        elif pd.isna(row.low):
            cell = f"{cell} ({row.note})"
        rows.setdefault((row.cause, *key), dict(key))[MODELS[row.model]] = cell
    frame = pd.DataFrame(rows.values())
    frame = frame[[*labels, *(name for name in MODELS.values() if name in frame)]]
    legend["Term"] = (
        "with the other covariates held fixed; a number's ratio is per 1 unless stated."
    )
    return Table(frame, f"{caption}, with 95% intervals", legend)


def outcomes(cohort: Cohort) -> Table:
    """A table of how many of the `cohort`'s people had each event or were censored, by group."""
    sample, rows = cohort.sample, []
    weight = sample.follow.heads * sample.follow.last_rows
    prefix = "" if cohort.counts else "Events: "
    names = ["Censored", *(prefix + cohort.cause_name(cause) for cause in sample.causes)]
    for label, inside in (cohort.groups | {"Everyone": np.ones(len(weight), bool)}).items():
        counts = np.bincount(sample.cause[inside], weight[inside], len(names)).round().astype(int)
        rows.append([readable(label), int(counts.sum()), *counts[1:].tolist(), int(counts[0])])
    frame = pd.DataFrame(rows, columns=["Group", "People", *names[1:], names[0]])
    unweighted = ", without their weights" if sample.weight_type == "sampling" else ""
    return Table(frame, f"How follow-up ended{unweighted}")


def fits(cohort: Cohort, models: Sequence[Model]) -> Table:
    """A table of whether each of the `cohort`'s `models` converged, and how flexible it is."""
    table = results.fits(models)
    columns = {
        "Model": table.model.map(MODELS),
        "Cause": [cohort.cause_name(cause) for cause in table.cause],
        "Converged": [
            Marked("yes", "pass") if c else Marked("no", "warn") for c in table.converged
        ],
        "Effective parameters": [number(count, 2) for count in table.effective_parameters],
        "Variance": table.variance.replace("model", "model-based"),
    }
    legend = {
        "Effective parameters": "how many the fit uses once smoothed; a Weibull baseline takes "
        "2, and each constant effect 1.",
        "Variance": "a sandwich variance comes from the spread of people's own contributions.",
    }
    return Table(pd.DataFrame(columns), "The fits", legend)


def incidence(cohort: Cohort, table: pd.DataFrame) -> Table:
    """A table of the `cohort`'s incidences, with the models beside Aalen–Johansen.

    `table` is from `results.incidence` or `results.incidence_by_group`.
    """
    who = "each group's own people" if "group" in table else "everyone"
    caption = f"Cumulative incidence, averaged over {who}"
    return _side_by_side(cohort, table, "cif", percent, caption, time="By")


def by_cause(cohort: Cohort, table: pd.DataFrame) -> Table:
    """The Aalen–Johansen rows of `results.incidence`, as a narrow table of causes by times."""
    table, follow = table[table.model == results.AALEN_JOHANSEN], cohort.sample.follow
    at_risk = replace(follow, weight=follow.heads).at_risk(cohort.times)
    cells = list(map(partial(with_interval, show=percent), table.cif, table.low, table.high))
    names = ["People at risk", *map(cohort.cause_name, cohort.sample.causes)]
    times, unit = list(map(time_text, cohort.times)), time_scale(cohort.params)
    values = [[f"{count:,.0f}" for count in at_risk], *np.reshape(cells, (-1, len(times)))]
    if len(cohort.sample.causes) > len(times):
        frame = pd.DataFrame(values, names, [f"By {time}" for time in times]).rename_axis("Cause")
    else:
        frame = pd.DataFrame(values, names, times).T.rename_axis("By")
    caption = f"Share who have had each event over time ({unit}), by Aalen–Johansen"
    return Table(frame.reset_index(allow_duplicates=True), f"{caption}, with 95% intervals")


def gray(cohort: Cohort, table: pd.DataFrame) -> Table:
    """A table of Gray's test for each cause of the `cohort`; `table` is from `results.gray`."""
    if table.empty:
        return Table(table, "")
    columns = {"Cause": [cohort.cause_name(cause) for cause in table.cause], **chi_columns(table)}
    caption = f"Gray's test of equal incidence across {cohort.group}"
    legend = {"p": "from the groups' own incidences, with no adjustment for other covariates."}
    return Table(noted(columns, table.note), caption, legend)


def conditional(cohort: Cohort, table: pd.DataFrame) -> Table:
    """A table of the `cohort`'s conditional incidences; `table` is from `results.conditional`."""
    caption = "Incidence among those still free of every event"
    return _side_by_side(cohort, table, "cif", percent, caption, start="From", stop="To")


def coefficients(cohort: Cohort, table: pd.DataFrame) -> Table:
    """A table of the `cohort`'s constant hazard ratios; `table` is from `results.coefficients`."""
    table = table[table.note != results.VARIES].astype({"coef": float, "se": float})
    coding = cohort.sample.coding
    units = term_units(coding, cohort.sample.x, cohort.params.per)
    per = table.term.map(dict(zip(coding.terms, units, strict=True))).astype(float)
    table["ratio"], table["low"], table["high"] = ratio_interval(per * table.coef, per * table.se)
    against = {
        t: f", against {c.levels[0]}" for c in coding.covariates if c.levels for t in c.terms
    }
    table["term"] = [
        term + against.get(term, "" if units == 1 else f", {per_text(units)}")
        for term, units in zip(table.term, per, strict=True)
    ]
    return _side_by_side(cohort, table, "ratio", _fine_ratio, "Hazard ratios")


def hazard_ratios(cohort: Cohort, table: pd.DataFrame) -> Table:
    """A table of the time-varying hazard ratios at the `cohort`'s times.

    `table` is from `results.hazard_ratios`.
    """
    table = table[table.time.isin(cohort.times)] if len(table) else table
    caption = "Hazard ratios at chosen times"
    return _side_by_side(cohort, table, "hazard_ratio", ratio, caption, time="At")


def _fine_ratio(value: float) -> str:
    """A ratio per unit may be close to 1, and so needs a third decimal."""
    return f"{value:.3f}" if 0.1 <= value < 10 else ratio(value)
