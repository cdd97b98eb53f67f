"""All that is known of each comparison, as one row, and its cells in a table."""

from typing import Any

import pandas as pd

from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.readers.source import ALL_AGES
from kcorlib.show.common import style
from kcorlib.show.common.elements import MISSING, Marked, interval
from kcorlib.show.common.links import stratum_page
from kcorlib.show.common.words import RATIO_LEGEND, pair_text, pairs_heading, ratio_cells
from kcorlib.study import Study
from kcorlib.study.across_strata import Results
from kcorlib.trust.checks import FEWEST_DEATHS, NAMES, OF_BIAS
from kcorlib.trust.readings import NO_FINDING
from kcorlib.validation.truth import true_effect

PAIR = ["dose", "reference_dose"]

LEGEND = RATIO_LEGEND | {
    "Range": "spans the 95% intervals of the ratio against an early and against a late baseline. "
    "It holds an effect only under the conditions given above.",
    "Model checks": "how many checks of the anchored ratio fail, as they can under bias or a real "
    "effect.",
    "Precision": "whether the anchored ratio rests on few deaths, or is noisy even between random "
    "halves of one cohort.",
}
FEWEST_TO_DESCRIBE = 10
"""Of a cohort with fewer people, a sentence would be about individuals."""
FEWEST_TO_DRAW = 30
"""A cohort with fewer deaths than this in all its follow-up has no curve worth drawing."""
FEWEST_FOR_DETAIL = 400
"""With fewer, which is two or three a week, figures of fits and residuals show only noise."""
_MOST_DRAWN = 4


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


def _fewer_deaths(stratum: Stratum, pair: Pair) -> int:
    """The deaths in whichever cohort of the pair has fewer."""
    return int(stratum.deaths[list(stratum.rows(pair))].sum(axis=1).min())


def _deaths_left_out(stratum: Stratum, pair: Pair, weights: list[dict[str, Any]]) -> float:
    """The share of the pair's deaths that is in bands which the standardized ratio leaves out."""
    rows, unused = list(stratum.rows(pair)), {row["band"] for row in weights if not row["used"]}
    left_out = sum(band.deaths[rows].sum() for band in stratum.bands if band.name in unused)
    return left_out / max(stratum.deaths[rows].sum(), 1)


def complete_weeks(study: Study, stratum: Stratum) -> int:
    """How many weeks come before deaths are incomplete."""
    design = stratum.design
    tail = study.provenance.tails.get(design.enrollment, design.enrollment + design.n_weeks)
    return min(max(tail - design.enrollment, 1), design.n_weeks)


def leading_pairs(stratum: Stratum) -> list[Pair]:
    """Those against a reference, from which the rest follow; or all, if a user chose them."""
    compared = {dose for dose, _ in stratum.pairs}
    return [p for p in stratum.pairs if stratum.design.params.pairs or p[1] not in compared]


def has_enough_deaths(stratum: Stratum, pair: Pair, fewest: int = FEWEST_TO_DRAW) -> bool:
    return _fewer_deaths(stratum, pair) >= fewest


def has_detail(stratum: Stratum) -> bool:
    """Whether any pair has deaths enough, in all and in the anchor weeks, for figures of fits."""
    in_anchor = stratum.deaths[:, stratum.design.anchor_weeks].sum(axis=1)
    return any(
        has_enough_deaths(stratum, pair, FEWEST_FOR_DETAIL)
        and in_anchor[list(stratum.rows(pair))].min() >= FEWEST_DEATHS
        for pair in stratum.pairs
    )


def fullest_pair(stratum: Stratum, pairs: list[Pair]) -> Pair:
    """The one whose smaller cohort has the most deaths."""
    return max(pairs, key=lambda pair: _fewer_deaths(stratum, pair))


def drawn_pairs(stratum: Stratum, results: Results) -> list[Pair]:
    """The pairs that get figures of their own: the fullest, or those that the params name.

    Pairs grow as the square of the doses, and would make a page too long and too heavy.
    """
    findings = dict(zip(stratum.pairs, results.findings.finding, strict=True))
    pairs = [pair for pair in leading_pairs(stratum) if findings[pair] != "too_few_deaths"]
    if stratum.design.params.pairs or not pairs:
        return pairs[:_MOST_DRAWN]
    return [fullest_pair(stratum, pairs)]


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
        row |= {
            "finding_note": finding["note"],
            "early": early["ratio"],
            "early_low": early["low"],
            "early_high": early["high"],
            "late": late["ratio"],
            "late_low": late["low"],
            "late_high": late["high"],
            "survives": pd.notna(row["anchored_low"]) and all(row[n] != "warn" for n in NAMES),
            "leads": pair[1] == stratum.pairs[0][1],
            "fewer_deaths": _fewer_deaths(stratum, pair),
            "left_out": sum(band["weight"] for band in bands.get(pair, ()) if not band["used"]),
            "deaths_left_out": _deaths_left_out(stratum, pair, bands.get(pair, [])),
            "heading": pairs_heading(stratum),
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


def _model_checks(row: Any) -> Marked:
    verdicts = [getattr(row, name) for name in OF_BIAS]
    warned, run = verdicts.count("warn"), len(verdicts) - verdicts.count("not_run")
    if pd.isna(row.anchored) or not run or (pd.isna(row.anchored_low) and not warned):
        return Marked(MISSING, "quiet")
    return Marked(f"{warned} of {run} fail", "warn") if warned else Marked("none fails", "quiet")


def _precision(row: Any) -> Marked:
    if row.few_deaths == "warn":
        return Marked("few deaths", "warn")
    if row.placebo == "warn":
        return Marked("noisy", "warn")
    return Marked("enough data" if row.few_deaths == "pass" else MISSING, "quiet")


def comparison_cells(row: Any) -> dict[str, Any]:
    """A comparison's cells in a table that `LEGEND` explains."""
    ratios, lacking = ratio_cells(row), row.finding in NO_FINDING
    if row.left_out >= 0.05 and pd.notna(row.kcor):
        part = f", without {row.left_out:.0%} of people"
        ratios = {k: v + part if v[:1].isdecimal() else v for k, v in ratios.items()}
    return {
        row.heading: pair_text(row.dose, row.reference_dose),
        "Finding": Marked(finding_words(row.finding), "quiet" if lacking else "strong"),
        "Range": MISSING if lacking else interval(row.range_low, row.range_high),
        **ratios,
        "Model checks": _model_checks(row),
        "Precision": _precision(row),
    }
