"""All that is known of each comparison, as one row, and the table and figure of such rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.readers.source import ALL_AGES
from kcorlib.show import style
from kcorlib.show.elements import MISSING, Marked, interval
from kcorlib.show.links import stratum_page
from kcorlib.show.words import RATIO_LEGEND, pair_text, ratio_cells
from kcorlib.study.across_strata import Results
from kcorlib.trust.checks import NAMES, OF_BIAS, OF_PRECISION
from kcorlib.validation.truth import true_effect

PAIR = ["dose", "reference_dose"]
NO_FINDING = ("too_few_deaths", "not_estimable")

CHECK_WORDS = {
    "anchor": "anchor",
    "few_deaths": "deaths",
    "fit": "fit",
    "placebo": "placebo",
    "negative_control": "control",
    "sensitivity": "settings",
}
LEGEND = RATIO_LEGEND | {
    "Range": "spans the 95% intervals of the ratio against an early and against a late baseline. "
    "It holds the dose's effect if selection moved the gap between the cohorts one way only, and "
    "the dose did nothing in either baseline.",
    "May be wrong": "checks that find a sign of bias in the anchored ratio.",
    "Imprecise": "checks that find it to rest on too little data.",
}
RANGE_CAPTION = (
    "Bars span the 95% intervals against both baselines. Lines are the 95% intervals of KCOR's "
    "ratios. All cover sampling noise only, and are on a log scale on which 1 is no difference."
)


def _by_pair(table: pd.DataFrame) -> dict[Pair, list[dict[str, Any]]]:
    rows: dict[Pair, list[dict[str, Any]]] = {}
    for row in table.to_dict("records"):
        rows.setdefault((row["dose"], row["reference_dose"]), []).append(row)
    return rows


def primary(stratum: Stratum, table: pd.DataFrame) -> pd.DataFrame:
    return table[table.method == stratum.design.params.primary_method]


def in_order(stratum: Stratum, results: Results) -> list[Pair]:
    """Pairs against the reference dose come first, and those with no finding come last."""
    found = results.findings
    lacking = dict(zip(stratum.pairs, found.finding.isin(NO_FINDING), strict=True))
    return sorted(stratum.pairs, key=lambda pair: (lacking[pair], pair[1] != stratum.pairs[0][1]))


def drawn_pairs(stratum: Stratum, results: Results) -> tuple[list[Pair], str]:
    """The pairs that get figures of their own, and a sentence for the caption if some do not.

    Pairs grow as the square of the doses, and would make a page too long and too heavy.
    """
    few = (results.findings.finding == "too_few_deaths").to_numpy()
    pairs = [pair for pair in in_order(stratum, results) if not few[stratum.pairs.index(pair)]]
    leading = sum(reference == stratum.pairs[0][1] for _, reference in pairs)
    pairs = pairs[: min(max(leading, 3), 6)]
    if len(pairs) == len(stratum.pairs):
        return pairs, ""
    return pairs, f" {len(pairs)} of the {len(stratum.pairs)} pairs are drawn; the table has all."


def comparison_rows(stratum: Stratum, results: Results) -> list[dict[str, Any]]:
    """A row per pair, in order: the primary method's ratios and checks, and what is supported.

    `survives` marks an anchored ratio that has an interval and that no check warns of.
    """
    design, rows = stratum.design, []
    at_report = results.kcor[results.kcor.t == design.report]
    ratios, checks, bands = (
        _by_pair(primary(stratum, table)) for table in (at_report, results.checks, results.weights)
    )
    readings, findings = _by_pair(results.readings), _by_pair(results.findings)
    for pair in in_order(stratum, results):
        (row,), (finding,), (early, late, _) = ratios[pair], findings[pair], readings[pair]
        row |= {check["check"]: check["verdict"] for check in checks[pair]}
        row |= {name: finding[name] for name in ("range_low", "range_high", "finding")}
        cohorts = list(stratum.rows(pair))
        row |= {
            "finding_note": finding["note"],
            "early": early["ratio"],
            "late": late["ratio"],
            "survives": pd.notna(row["anchored_low"]) and all(row[n] != "warn" for n in NAMES),
            "leads": pair[1] == stratum.pairs[0][1],
            "fewer_deaths": int(stratum.deaths[cohorts].sum(axis=1).min()),
            "left_out": sum(band["weight"] for band in bands.get(pair, ()) if not band["used"]),
            "truth": true_effect(stratum, pair),
            "colour": style.dose_colour(pair[0], stratum.legend_doses),
            "enrollment": stratum.enrollment,
            "label": stratum.label,
            "group": stratum.group,
            "pooled": bool(stratum.bands),
            "unadjusted": stratum.name == ALL_AGES,
            "page": stratum_page(*stratum.key),
        }
        rows.append(row)
    return rows


def finding_words(finding: str) -> str:
    return finding.replace("_", " ")


def _warned(row: Any, names: Sequence[str]) -> Marked:
    verdicts = {name: getattr(row, name) for name in names}
    if words := [CHECK_WORDS[name] for name in names if verdicts[name] == "warn"]:
        return Marked(", ".join(words), "warn")
    judged = pd.notna(row.anchored) and "pass" in verdicts.values()
    return Marked("no sign" if judged else MISSING, "quiet")


def comparison_cells(row: Any) -> dict[str, Any]:
    """A comparison's cells in a table that `LEGEND` explains."""
    cells: dict[str, Any] = {"Doses": pair_text(row.dose, row.reference_dose)} | ratio_cells(row)
    if row.left_out >= 0.05:
        cells["Doses"] += f" (without {row.left_out:.0%} of people)"
    lacking = row.finding in NO_FINDING
    return cells | {
        "Range": MISSING if lacking else interval(row.range_low, row.range_high),
        "Finding": Marked(finding_words(row.finding), "quiet" if lacking else "strong"),
        "May be wrong": _warned(row, OF_BIAS),
        "Imprecise": _warned(row, OF_PRECISION),
    }


@style.styled()
def range_figure(rows: pd.DataFrame, labels: Sequence[str], title: str, wide: bool) -> Figure:
    """For each row, the range with its two readings, above KCOR's two ratios."""
    y = np.arange(len(rows))[::-1]
    left = min(0.3 + 0.066 * max(map(len, labels)), 2.9 if wide else 1.6)
    height = (1.15 if wide else 1.3) + len(y) * (0.42 if wide and len(y) < 6 else 0.3)
    axes = style.panel(title, xlabel="ratio", height=height, left=left, width=9 if wide else 4.6)
    supported = ~rows.finding.isin(NO_FINDING)
    # The wide intervals of few deaths would squeeze the others, so they are drawn only alone.
    enough = (rows.finding != "too_few_deaths") | (not supported.any())
    ends = [rows[name].where(supported) for name in ("range_low", "range_high", "early", "late")]
    axes.hlines(y + 0.17, ends[0], ends[1], colors=list(rows.colour), linewidth=9, alpha=0.4)
    if supported.any():
        axes.plot(ends[2], y + 0.17, "k>", ms=6, label="Early baseline")
        axes.plot(ends[3], y + 0.17, "k<", ms=6, mfc="white", label="Late baseline")
    for ratio, marker, colour, name, drop in (
        ("anchored", "o", "black", "Anchored KCOR" if wide else "Anchored", 0.14),
        ("kcor", "s", "#888888", "Plain KCOR" if wide else "Plain", 0.3),
    ):
        value, low, high = (rows[ratio + end].where(enough) for end in ("", "_low", "_high"))
        value = value.where((rows.finding != "too_few_deaths") | low.notna())
        axes.hlines(y - drop, low, high, color=colour, linewidth=0.9)
        axes.plot(value.where(value > 0), y - drop, marker, color=colour, ms=3.5, label=name)
        ends += [value, low, high]
    if rows.truth.notna().any():
        axes.plot(rows.truth, y, "|", color="#d0344c", ms=18, mew=2, label="True effect")
    for place, finding in zip(y[~supported], rows.finding[~supported], strict=True):
        words, line = finding_words(finding), axes.get_yaxis_transform()
        axes.text(0.01, place + 0.15, words, transform=line, va="center", color="#68727c", size=8)
    style.row_labels(axes, labels[::-1])
    style.ratio_axis(axes, [*ends, rows.truth], "x")
    return style.figure_of(axes)
