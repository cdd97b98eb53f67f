"""The page that compares like with like: within bands alone, within cells, and value by value."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from kcorlib.base.words import counted, listing
from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.show.common import style
from kcorlib.show.common.elements import (
    MISSING,
    Group,
    Heading,
    Panels,
    Prose,
    Table,
    number,
    ratio,
    with_interval,
)
from kcorlib.show.common.words import EMPTY_VALUE
from kcorlib.show.sentences import simulation
from kcorlib.study import Study
from kcorlib.study.adjusted import MOST_VALUES
from kcorlib.trust.intervals import tail_size
from kcorlib.trust.rate_ratios import ALL_CAUSES, OTHER, compared

_FIGURES = {
    "rate_ratio": "Rate ratio",
    "anchor_weeks": "Against early weeks",
    "quiet_weeks": "Against late weeks",
    "other_causes": "Against other causes",
    "odds_ratio": "Odds ratio of marked deaths",
    "risk": "Deaths per 1,000",
    "reference_risk": "The same in the reference",
    "difference": "Their difference",
}
_BY_VALUE = list(_FIGURES)[:3]
_RISKS = list(_FIGURES)[-3:]


def _comparisons(study: Study) -> list[tuple[Stratum, Pair]]:
    """Each pair with the leading reference, for all ages or else for every stratum."""
    strata = [stratum for stratum in study.strata if stratum.standardized] or study.strata
    return [(s, pair) for s in strata for pair in s.pairs if pair[1] == s.pairs[0][1]]


def _title(stratum: Stratum, pair: Pair) -> str:
    own, reference = map(stratum.plain_name, pair)
    group = stratum.title.replace("Age-standardized", "All ages")
    return f"{group}: {own} against {reference}"


def _rows(table: pd.DataFrame, stratum: Stratum, pair: Pair) -> pd.DataFrame:
    keys = table[["enrollment", "stratum", "dose", "reference_dose"]]
    rows = table[(keys == [*stratum.key, *pair]).all(axis=1)]
    if not tail_size(stratum.design.params.replicates):
        return rows
    # A ratio that lacks the interval that the others have is not fit to be quoted.
    return rows.assign(estimate=rows.estimate.where(rows.low.notna() | rows.figure.isin(_RISKS)))


def opening(study: Study) -> Prose:
    """Say what the people of `study` are compared within, and what that leaves."""
    if not study.params.adjust_for:
        return Prose(["There is nothing to show. This page needs adjust_for in the params."])
    columns = listing(study.params.adjust_for)
    cells = counted(max(len(stratum.cells) for stratum in study.strata), "cell")
    within = "the same band of birth years and " if study.strata[0].birth_years else ""
    return Prose(
        [
            *simulation(study),
            f"Here people are compared only with others of {within}the same {columns}. That makes "
            f"up to {cells}, whose results are pooled. The report's rate ratios, changes against "
            "early and late weeks, findings and risks are these adjusted ones.",
            "People in one cell can still differ in whatever was not measured, so an adjusted "
            "ratio need not be an effect. KCOR's own ratios, the checks, the whole population and "
            f"the Cox ratios are fitted to the summed cells, and are not adjusted for {columns}.",
        ]
    )


def _figure_name(row: Any) -> str:
    if row.cause == ALL_CAUSES:
        return _FIGURES[row.figure]
    return f"Rate ratio, {'unmarked' if row.cause == OTHER else f'‘{row.cause}’'} deaths"


def _cells(rows: pd.DataFrame) -> list[str]:
    return [
        with_interval(row.estimate, row.low, row.high, number if row.figure in _RISKS else ratio)
        for row in rows.itertuples()
    ]


def _notes(rows: pd.DataFrame, names: list[str]) -> list[str]:
    """Each distinct note of `rows` once, after the `names` of the rows that have it."""
    noted: dict[str, list[str]] = {}
    for name, note in zip(names, rows.note, strict=True):
        noted.setdefault(note, []).append(name)
    return [f"{'; '.join(dict.fromkeys(names))}: {note}." for note, names in noted.items() if note]


def _left_out(stratum: Stratum, pair: Pair) -> list[str]:
    everybody = stratum.at_risk[list(stratum.rows(pair)), 0].sum()
    lost = int(everybody - compared(stratum, pair, stratum.design.t == 0)[1].sum())
    if not lost:
        return []
    return [
        f"No adjusted figure includes {lost:,} of the two cohorts' {everybody:,} people, whose "
        "cell has nobody of the other cohort."
    ]


def side_by_side(study: Study, table: pd.DataFrame | None) -> Group | None:
    """Tabulate the `table` `adjusted` of `study`, within bands alone and fully adjusted."""
    if table is None:
        return None
    parts: list[Any] = []
    for stratum, pair in _comparisons(study):
        rows = _rows(table, stratum, pair).query("column == ''")
        before, after = (rows[rows.within == within] for within in ("bands", "cells"))
        names = [_figure_name(row) for row in after.itertuples()]
        unadjusted = "Within bands alone" if stratum.birth_years else "Unadjusted"
        adjusted = f"Adjusted for {listing(study.params.adjust_for)}"
        frame = pd.DataFrame({"": names, unadjusted: _cells(before), adjusted: _cells(after)})
        # The three rows of risks share one note.
        noted = np.where(after.figure.isin(_RISKS), _FIGURES["risk"], names).tolist()
        remarks = _left_out(stratum, pair) + _notes(after, noted)
        parts += [Table(frame, _title(stratum, pair)), Prose(remarks)]
    return Group(parts)


@style.styled()
def _forest(rows: pd.DataFrame, title: str, colour: str) -> Figure:
    """The first of `rows` is the pooled figure."""
    y = np.arange(len(rows))[::-1]
    left = min(0.3 + 0.066 * rows.name.str.len().max(), 1.9)
    size: dict[str, Any] = {"height": 1.15 + 0.2 * len(rows), "left": left, "width": 2.5 + left}
    axes = style.panel(title, xlabel="ratio, on a log scale", **size)
    pooled = rows.iloc[0]
    if pooled.low > 0:
        axes.axvspan(pooled.low, pooled.high, color=colour, alpha=0.12, linewidth=0)
    axes.hlines(y, rows.low, rows.high, color=colour, linewidth=1.1)
    axes.plot(rows.estimate.iloc[1:], y[1:], "o", color=colour, markersize=3.5)
    axes.plot(pooled.estimate, y[0], "D", color="black", markersize=4.5)
    style.row_labels(axes, rows.name[::-1])
    style.ratio_axis(axes, [rows.estimate, rows.low, rows.high], "x")
    return style.figure_of(axes)


def by_value(study: Study, table: pd.DataFrame | None) -> Group | None:
    """Draw and tabulate the `table` `adjusted` of `study` by value, beside the pooled figure."""
    if table is None:
        return None
    parts: list[Any] = []
    for stratum, pair in _comparisons(study):
        rows = _rows(table, stratum, pair)
        rows = rows[
            (rows.within == "cells") & (rows.cause == ALL_CAUSES) & rows.figure.isin(_BY_VALUE)
        ]
        names = rows.value.replace("", EMPTY_VALUE)
        if len(study.params.adjust_for) > 1:
            names = rows.column + ": " + names
        rows = rows.assign(name=names.where(rows.column != "", "Pooled"))
        by_figure = {_FIGURES[figure]: rows[rows.figure == figure] for figure in _BY_VALUE}
        colour = style.dose_colour(pair[0], stratum.legend_doses)
        drawn = {title: own for title, own in by_figure.items() if own.estimate.notna().any()}
        figures = [_forest(own, title, colour) for title, own in drawn.items()]
        caption = "Lines are 95% intervals, and the shading is the pooled one."
        cells = {title: _cells(own) for title, own in by_figure.items()}
        frame = pd.DataFrame({"": rows.name[rows.figure == _BY_VALUE[0]].tolist()} | cells)
        remarks = []
        if (frame == MISSING).any(axis=None):
            remarks.append(
                "A dash means that there is no figure with an interval. adjusted.csv says why."
            )
        if any(len(set(values)) > MOST_VALUES for values in stratum.cells.values.values()):
            remarks.append(f"Only a column's {MOST_VALUES} values with the most deaths are shown.")
        parts += [
            Heading(_title(stratum, pair)),
            Panels(figures, caption),
            Table(frame, "The same, in numbers"),
            Prose(remarks),
        ]
    return Group(parts)
