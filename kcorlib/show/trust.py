"""Checks, sensitivity, negative controls and standardization, as a stratum's page shows them."""

from typing import Any

import numpy as np
import pandas as pd

from kcorlib.base.words import listing
from kcorlib.cohorts.strata import Stratum
from kcorlib.show.common import style
from kcorlib.show.common.agreement import Differs
from kcorlib.show.common.comparisons import (
    LEGEND,
    NO_FINDING,
    PAIR,
    comparison_cells,
    comparison_rows,
    drawn_pairs,
    in_order,
    leading_pairs,
    primary,
)
from kcorlib.show.common.elements import MISSING, Group, Marked, Panels, Prose, Table, with_interval
from kcorlib.show.common.words import (
    RATIO_LEGEND,
    against,
    cohort_heading,
    cohort_title,
    estimate,
    pair_text,
    pairs_heading,
    ratio_cells,
)
from kcorlib.show.tables import without_empty_notes
from kcorlib.study.across_strata import Results
from kcorlib.study.rounded_results import quotable
from kcorlib.trust import checks
from kcorlib.trust.cautions import period_name
from kcorlib.trust.comparison import joined
from kcorlib.trust.controls import NEIGHBOUR, OTHER_CAUSES
from kcorlib.trust.rate_ratios import ALL_CAUSES, OTHER

_CHECKS = {
    "anchor": "First weeks",
    "fit": "Model fit",
    "negative_control": "Controls",
    "sensitivity": "Other settings",
    "few_deaths": "Enough deaths",
    "placebo": "Random halves",
}
_READINGS = {
    "Early baseline": "the ratio of hazards up to the report week, over that in the anchor weeks. "
    "It is the effect if nothing but the exposure changed the gap between the cohorts, and the "
    "exposure did nothing in the anchor weeks.",
    "Late baseline": "the same for the quiet weeks after the report week.",
    "Other causes": "the cohort's deaths, over those it would have had with the reference's "
    "share of marked deaths. It is the effect if selection acts alike on both causes, and the "
    "exposure does nothing to other causes.",
    "Odds ratio": "the odds that a death is a marked one, against the reference, week by week. It "
    "needs no count of the living.",
}
_HEADINGS = dict(zip(("anchor_weeks", "quiet_weeks", "other_causes"), _READINGS, strict=False))


def heading(check: str) -> str:
    return _CHECKS[check]


def verdict(text: str) -> Marked:
    return Marked(MISSING, "quiet") if text == "not_run" else Marked(text, text)


def _ordered(stratum: Stratum, results: Results, table: pd.DataFrame) -> list[Any]:
    """A table's rows, in the order of their pairs on the page."""
    place = {pair: i for i, pair in enumerate(in_order(stratum, results))}
    return sorted(table.itertuples(), key=lambda row: place[row.dose, row.reference_dose])


def _leading_rows(stratum: Stratum, results: Results, table: pd.DataFrame) -> list[Any]:
    """Likewise, for the pairs against the reference alone. The others follow from them."""
    pairs = leading_pairs(stratum)
    rows = _ordered(stratum, results, table)
    return [row for row in rows if (row.dose, row.reference_dose) in pairs]


def rate_ratios(stratum: Stratum, results: Results) -> Table:
    """Tabulate the ratios of death rates in the `results` of `stratum`, by period and by cause.

    Returns a table with a row for each pair against the reference.
    """
    headings = {
        "report": period_name(stratum.design).capitalize(),
        "anchor_weeks": "Early weeks",
        "quiet_weeks": "Late weeks",
    }
    rows: dict[str, dict[str, str]] = {}
    for row in _leading_rows(stratum, results, results.rate_ratios):
        pair = pair_text(row.dose, row.reference_dose)
        cells = rows.setdefault(pair, {pairs_heading(stratum): pair})
        cause = "Other deaths" if row.cause == OTHER else f"Marked ‘{row.cause}’"
        name = headings[row.period] if row.cause == ALL_CAUSES else cause
        cells[name] = with_interval(row.ratio, row.low, row.high)
    columns = stratum.design.params.adjust_for
    within, mix = listing(["band", *columns, "week"]), listing(["ages", *columns])
    legend = {
        headings["report"]: f"Mantel and Haenszel's ratio of death rates, within {within}. "
        "The causes are for the same weeks. rate_ratios.csv says why a figure is missing.",
        "Early weeks": f"on the same mix of {mix}, as are the late weeks.",
    }
    return Table(pd.DataFrame(rows.values()), "Ratios of death rates, with 95% intervals", legend)


def verdicts(
    stratum: Stratum, results: Results, every_method: bool = False, leading: bool | None = None
) -> Table:
    """Tabulate each pair's finding, ratios and warnings, from the `results` of `stratum`.

    With `leading` true or false, only the pairs that are, or are not, against the reference dose
    are kept. With `every_method`, the table instead has each check's verdict for each pair and
    method.
    """
    if not every_method:
        rows = pd.DataFrame(comparison_rows(stratum, results))
        shown = rows if leading is None else rows[rows.leads == leading]
        caption = f"At {stratum.design.weeks[stratum.design.report]}, with 95% intervals"
        cells = pd.DataFrame(map(comparison_cells, shown.itertuples()))
        return Table(cells, caption, {} if leading is False else LEGEND)
    grid: dict[Any, dict[str, Any]] = {}
    for row in _leading_rows(stratum, results, results.checks):
        keys = {
            pairs_heading(stratum): pair_text(row.dose, row.reference_dose),
            "Method": row.method,
        }
        grid.setdefault(tuple(keys.values()), keys)[heading(row.check)] = verdict(row.verdict)
    columns = [
        pairs_heading(stratum),
        "Method",
        *map(heading, (*checks.OF_BIAS, *checks.OF_PRECISION)),
    ]
    caption = "Every method's checks; a dash is one that was not run"
    return Table(pd.DataFrame(grid.values(), columns=columns), caption)


def _readings_table(stratum: Stratum, results: Results) -> Table:
    """Each pair's three readings, with the assumption under which each is the effect."""
    rows: dict[Any, dict[str, str]] = {}
    for row in _ordered(stratum, results, results.readings):
        pair = pair_text(row.dose, row.reference_dose)
        cells = rows.setdefault(pair, {pairs_heading(stratum): pair, "Note": ""})
        if row.reading == "other_causes" and not stratum.causes:
            continue
        cells[_HEADINGS[row.reading]] = with_interval(row.ratio, row.low, row.high)
        if row.reading == "other_causes":
            cells["Odds ratio"] = estimate(row, "odds_ratio")
        if row.note and row.note not in cells["Note"]:
            cells["Note"] = joined(cells["Note"], f"{_HEADINGS[row.reading]}: {row.note}")
    caption = "Readings that use no normalization, with 95% intervals"
    table = without_empty_notes(list(rows.values()))
    return Table(table[sorted(table, key="Note".__eq__)], caption, _READINGS)


def readings(stratum: Stratum, results: Results, own: pd.DataFrame | None = None) -> Table | Group:
    """Tabulate each pair's three readings in the `results` of `stratum`, with their assumptions.

    `own` holds a notebook's readings, with a row for each pair and a column for each reading. A
    sentence then says whether they are those reported. If not, a second table gives them.
    """
    table = _readings_table(stratum, results)
    if own is None:
        return table
    reported = results.readings.dropna(subset="ratio")
    steps = [own.loc[(r.dose, r.reference_dose), r.reading] for r in reported.itertuples()]
    if np.allclose(steps, reported.ratio.to_numpy(float), rtol=1e-6):
        same = "The steps in this notebook give the same readings, to one part in a million."
        return Group([table, Prose([same])])
    warning = (
        "The steps in this notebook and the report differ. The table below follows the steps, and "
        "the rest of the report does not."
    )
    cells = own.rename(columns=_HEADINGS).reset_index(drop=True)
    cells.insert(0, pairs_heading(stratum), [pair_text(*pair) for pair in own.index])
    return Group([table, Differs(warnings=[warning]), Table(cells, "The readings from the steps")])


def check_details(stratum: Stratum, results: Results) -> Table:
    """Tabulate what each check found under the primary method, from the `results` of `stratum`.

    Returns a table with a row for each pair and check.
    """
    found = primary(stratum, results.checks).sort_values(
        "check", key=lambda names: names.isin(checks.OF_PRECISION), kind="stable"
    )
    rows = [
        {
            pairs_heading(stratum): pair_text(row.dose, row.reference_dose),
            "Check": heading(row.check),
            "Verdict": verdict(row.verdict),
            "What it found": row.note,
        }
        for row in _leading_rows(stratum, results, found)
        if row.verdict != "not_run"
    ]
    caption = f"The checks that were run on {stratum.design.params.primary_method}"
    return Table(pd.DataFrame(rows), f"{caption}; checks.csv has every pair and method")


findings = check_details
"""The name under which `check_details` was released."""


def sensitivity_table(results: Results) -> Table:
    """Tabulate the anchored ratios of the sensitivity grid in `results`.

    Returns a table with a row for each setting, and a column for each pair against a reference.
    """
    rows: dict[str, dict[str, str]] = {}
    grid = results.sensitivity
    follows = grid.reference_dose.isin(grid.dose)  # such a pair follows from two others
    for row in (grid if follows.all() else grid[~follows]).itertuples():
        cells = rows.setdefault(row.setting, {"Setting": row.setting})
        cells[pair_text(row.dose, row.reference_dose)] = estimate(row, "anchored")
    legend = {
        "Setting": "the line of a params file that gives it. A dash is a ratio that cannot be "
        "estimated; sensitivity.csv says why, and has every pair and the plain ratios too."
    }
    found = results.findings
    last = [pair_text(*pair) for pair in found[found.finding.isin(NO_FINDING)][PAIR].to_numpy()]
    table = pd.DataFrame(rows.values())
    table = table[sorted(table, key=lambda column: column in last)]
    return Table(table, "The anchored ratio under each setting", legend)


@style.styled()
def specification_curves(stratum: Stratum, results: Results) -> Panels:
    """Draw the sensitivity grid in the `results` of `stratum`.

    Returns a figure for the pair with the most deaths, with the settings in order of their ratios.
    """
    as_run, figures = f"methods: {stratum.design.params.primary_method}", []
    pairs = drawn_pairs(stratum, results)
    for pair, rows in quotable(results.sensitivity).groupby(PAIR, sort=False):
        rows = rows[rows.anchored > 0].sort_values("anchored", kind="stable")
        if rows.empty or pair not in pairs:
            continue
        title, y = f"Settings: {against(stratum, pair)}", np.arange(len(rows))
        axes = style.panel(title, xlabel="anchored ratio", height=1.1 + 0.15 * len(y), left=2.1)
        colour = style.dose_colour(pair[0], stratum.legend_doses)
        axes.hlines(y, rows.anchored_low, rows.anchored_high, color=colour, linewidth=1)
        axes.plot(rows.anchored, y, "o", color=colour, markersize=3.5)
        chosen = (rows.setting == as_run).to_numpy()
        axes.plot(
            rows.anchored[chosen], y[chosen], "D", color="black", markersize=5, label="As run"
        )
        style.row_labels(axes, rows.setting, size=7.5)
        style.ratio_axis(axes, [rows.anchored, rows.anchored_low, rows.anchored_high], "x")
        figures.append(style.figure_of(axes))
    caption = "Specification curves: each setting's anchored ratio and 95% interval."
    return Panels(figures, caption)


def neighbour_controls(stratum: Stratum, results: Results) -> Table | Prose:
    """Tabulate `stratum` against the bands born just before and after it, from its `results`.

    Returns a table with a row for each dose and neighbour, or a sentence if it has none.
    """
    found = primary(stratum, results.controls[results.controls.control == NEIGHBOUR])
    if found.empty:
        return Prose(["This stratum has no neighbouring band of birth years."])
    rows = [
        {
            cohort_heading(stratum): row.dose,
            "Against band": row.reference_stratum,
            "Anchored KCOR": estimate(row, "anchored"),
            "Note": row.note,
        }
        for row in found.itertuples()
    ]
    legend = {"Against band": "the first birth year of the reference band."}
    return Table(
        without_empty_notes(rows), "This band against the same cohort in its neighbours", legend
    )


def cause_controls(stratum: Stratum, results: Results) -> Table | Prose:
    """Tabulate KCOR on the deaths that no cause marks, from the `results` of `stratum`.

    Returns a table with a row for each pair, or a sentence if the data marks no cause.
    """
    found = primary(stratum, results.controls[results.controls.control == OTHER_CAUSES])
    if found.empty:
        return Prose(["The data gives no deaths by cause."])
    rows = [
        {pairs_heading(stratum): pair_text(row.dose, row.reference_dose)}
        | ratio_cells(row)
        | {"Note": row.note}
        for row in _leading_rows(stratum, results, found)
    ]
    caption = f"Deaths that are not among {listing(stratum.causes)}"
    return Table(without_empty_notes(rows), caption, RATIO_LEGEND)


def weights(stratum: Stratum, results: Results) -> Table:
    """Tabulate the bands of the standardized `stratum`, and where its `results` leave one out.

    Returns a table with a row for each band, with its weight and its share of each dose.
    """
    unused = results.weights[~results.weights.used.astype(bool)]
    rows = []
    for band, weight in stratum.weights.items():
        places = []
        for method, part in unused[unused.band == band.name].groupby("method", sort=False):
            pairs = [pair_text(*pair) for pair in part[PAIR].to_numpy()]
            everywhere = len(pairs) == len(stratum.pairs)
            places.append(f"{method} ({'every pair' if everywhere else ', '.join(pairs)})")
        shares = band.at_risk[:, 0] / np.maximum(stratum.at_risk[:, 0], 1)
        row = {"Band": band.group, "Weight": f"{weight:.1%}"}
        row |= {
            cohort_title(stratum, d): f"{share:.1%}"
            for d, share in zip(stratum.doses, shares, strict=True)
        }
        rows.append(row | {"Left out of": "; ".join(places) or "nothing"})
    legend = {
        "Weight": "the band's share of all people enrolled; beside it is its share of each cohort.",
        "Left out of": "comparisons in which one of the band's cohorts is not estimable.",
    }
    return Table(pd.DataFrame(rows), "The standard population", legend)
