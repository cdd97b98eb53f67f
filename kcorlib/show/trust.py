"""Checks, sensitivity, negative controls and standardization, as a stratum's page shows them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from kcorlib.base.words import listing
from kcorlib.cohorts.strata import Stratum
from kcorlib.show import style
from kcorlib.show.elements import MISSING, Marked, Panels, Prose, Table, ratio
from kcorlib.show.tables import without_empty_notes
from kcorlib.show.words import RATIO_LEGEND, drawn_pairs, estimate, pair_text, ratio_cells
from kcorlib.study.across_strata import Results
from kcorlib.trust import checks
from kcorlib.trust.controls import NEIGHBOUR, OTHER_CAUSES

PAIR = ["dose", "reference_dose"]

# Each check's heading, the rule by which it warns, and what a warning means for the reader.
CHECKS = {
    "anchor": (
        "Anchor",
        "warns when the ratio of normalized hazards in the quiet weeks differs from that in the "
        "anchor weeks by more than noise.",
        "The anchor weeks are unlike the quiet weeks. That can come from who was well enough to "
        "be vaccinated, or from an effect that changes with time",
    ),
    "few_deaths": (
        "Deaths",
        f"warns when a cohort has fewer than {checks.FEWEST_DEATHS} deaths in the anchor weeks or "
        "in the quiet weeks.",
        "The ratio rests on few deaths",
    ),
    "fit": (
        "Fit",
        "warns when a fit fails, rests on a boundary such as θ = 0, or leaves streaks in the "
        "weekly residuals.",
        "The model does not describe the quiet weeks well, so the normalization is in doubt",
    ),
    "placebo": (
        "Placebo",
        "warns when random halves of one cohort can differ by a factor of more than "
        f"{checks.WIDEST_PLACEBO}.",
        "Noise alone moves the ratio far, even between random halves of one cohort",
    ),
    "negative_control": (
        "Control",
        "warns when a comparison that should give 1 does not.",
        "A negative control, which should give 1, does not",
    ),
    "sensitivity": (
        "Settings",
        "warns when other reasonable settings land on both sides of 1.",
        "Other reasonable settings land on both sides of 1",
    ),
}
CHECK_LEGEND = {heading: rule for heading, rule, _ in CHECKS.values()}


def verdict(text: str) -> Marked:
    return Marked(MISSING, "quiet") if text == "not_run" else Marked(text, text)


def verdict_cells(verdicts: Mapping[str, str]) -> dict[str, Marked]:
    return {heading: verdict(verdicts[name]) for name, (heading, _, _) in CHECKS.items()}


def primary(stratum: Stratum, table: pd.DataFrame) -> pd.DataFrame:
    return table[table.method == stratum.design.params.primary_method]


def warnings(stratum: Stratum, results: Results) -> list[str]:
    """A sentence for each check that warns under the primary method."""
    found, sentences = primary(stratum, results.checks), []
    for name, (_, _, meaning) in CHECKS.items():
        rows = found[(found.check == name) & (found.verdict == "warn")]
        pairs = [pair_text(*pair) for pair in rows[PAIR].to_numpy()]
        if pairs:
            everywhere = len(pairs) == len(stratum.pairs) > 1
            sentences.append(
                f"{meaning} ({'every pair' if everywhere else f'dose {listing(pairs)}'})."
            )
    return sentences


def verdicts(stratum: Stratum, results: Results, every_method: bool = False) -> Table:
    """The checks as a grid: for the primary method beside its ratios, or for every method."""
    found = results.checks if every_method else primary(stratum, results.checks)
    at_report = results.kcor[results.kcor.t == stratum.design.report]
    ratios = {(r.method, r.dose, r.reference_dose): r for r in at_report.itertuples()}
    grid: dict[Any, dict[str, str]] = {}
    for row in found.itertuples():
        grid.setdefault((row.method, row.dose, row.reference_dose), {})[row.check] = row.verdict
    rows = [
        {"Doses": pair_text(*key[1:])}
        | ({"Method": key[0]} if every_method else ratio_cells(ratios[key]))
        | verdict_cells(cells)
        for key, cells in grid.items()
    ]
    if every_method:
        return Table(pd.DataFrame(rows), "The checks under every method; a dash is one not run")
    caption = "Every pair, with the checks on its anchored ratio; a dash is a check not run"
    return Table(pd.DataFrame(rows), caption, CHECK_LEGEND)


def findings(stratum: Stratum, results: Results) -> Table:
    """What each check found under the primary method."""
    rows = [
        {
            "Doses": pair_text(row.dose, row.reference_dose),
            "Check": CHECKS[row.check][0],
            "Verdict": verdict(row.verdict),
            "Finding": row.note,
        }
        for row in primary(stratum, results.checks).itertuples()
    ]
    return Table(pd.DataFrame(rows), f"Findings for {stratum.design.params.primary_method}")


def sensitivity_table(results: Results) -> Table:
    rows: dict[str, dict[str, str]] = {}
    for row in results.sensitivity.itertuples():
        cells = rows.setdefault(row.setting, {"Setting": row.setting})
        cells[pair_text(row.dose, row.reference_dose)] = estimate(row, "anchored")
    legend = {
        "Setting": "the line of a params file that gives it. A dash is a ratio that cannot be "
        "estimated; sensitivity.csv says why, and has the plain ratios too."
    }
    return Table(pd.DataFrame(rows.values()), "The anchored ratio under each setting", legend)


@style.styled()
def specification_curves(stratum: Stratum, results: Results) -> Panels:
    """For each pair, the settings in the order of their anchored ratios."""
    as_run, figures = f"methods: {stratum.design.params.primary_method}", []
    pairs, omitted = drawn_pairs(stratum.pairs)
    for pair, rows in results.sensitivity.groupby(PAIR, sort=False):
        rows = rows[rows.anchored > 0].sort_values("anchored", kind="stable")
        if rows.empty or pair not in pairs:
            continue
        title, y = f"Dose {pair_text(*pair)}", np.arange(len(rows))
        axes = style.panel(title, xlabel="anchored ratio", height=1.1 + 0.15 * len(y), left=2.1)
        colour = style.dose_colour(pair[0], stratum.all_doses)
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
    return Panels(figures, caption + omitted)


def neighbour_controls(stratum: Stratum, results: Results) -> Table | Prose:
    found = primary(stratum, results.controls[results.controls.control == NEIGHBOUR])
    if found.empty:
        return Prose(["This stratum has no neighbouring band of birth years."])
    rows = [
        {
            "Dose": row.dose,
            "Against band": row.reference_stratum,
            "Anchored KCOR": estimate(row, "anchored"),
            "Note": row.note,
        }
        for row in found.itertuples()
    ]
    legend = {"Against band": "the first birth year of the reference band."}
    return Table(
        without_empty_notes(rows), "This band against its neighbours, at equal dose", legend
    )


def cause_controls(stratum: Stratum, results: Results) -> Table | Prose:
    found = primary(stratum, results.controls[results.controls.control == OTHER_CAUSES])
    if found.empty:
        return Prose(["The data gives no deaths by cause."])
    rows = [
        {"Doses": pair_text(row.dose, row.reference_dose)} | ratio_cells(row) | {"Note": row.note}
        for row in found.itertuples()
    ]
    caption = f"Deaths that are not among {listing(stratum.causes)}"
    return Table(without_empty_notes(rows), caption, RATIO_LEGEND)


def confounding(stratum: Stratum, results: Results) -> list[str]:
    """A sentence on the plain ratio, where it differs from 1 for other causes of death too."""
    found = primary(stratum, results.controls[results.controls.control == OTHER_CAUSES])
    found = found[(found.reference_dose == stratum.pairs[0][1])]
    found = found[(found.kcor_low > 1) | (found.kcor_high < 1)]
    if found.empty:
        return []
    values = listing([f"{ratio(row.kcor)} for dose {row.dose}" for row in found.itertuples()])
    causes = listing([cause.removesuffix("_deaths") for cause in stratum.causes])
    return [
        f"Leaving out the deaths marked ‘{causes}’, the plain ratio is {values}. The cohorts "
        "differ in other deaths too, so it cannot be read as a vaccine's effectiveness."
    ]


def weights(stratum: Stratum, results: Results) -> Table:
    """Each band's weight, and where it is left out."""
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
        row |= {f"Dose {d}": f"{share:.1%}" for d, share in zip(stratum.doses, shares, strict=True)}
        rows.append(row | {"Left out of": "; ".join(places) or "nothing"})
    legend = {
        "Weight": "the band's share of all people enrolled; beside it is its share of each dose.",
        "Left out of": "comparisons in which one of the band's cohorts is not estimable.",
    }
    return Table(pd.DataFrame(rows), "The standard population", legend)
