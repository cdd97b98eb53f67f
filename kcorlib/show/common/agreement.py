"""Sentences that say whether a notebook's own steps agree with the reported result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from kcorlib.base.arrays import Array, divide
from kcorlib.cohorts.strata import Stratum
from kcorlib.methods.base import Method
from kcorlib.show.common.elements import Prose, number
from kcorlib.show.common.words import against
from kcorlib.study.across_strata import Results
from kcorlib.study.for_notebooks import pair_ratios, reported_curves, reported_ratios, seeded_split


@dataclass(frozen=True, repr=False)
class Differs(Prose):
    """A warning in JupyterLab's red box. A page draws the same box, and unfolds its section."""

    def _repr_html_(self) -> str:
        text = Prose([*self.paragraphs, *self.warnings])._repr_html_()
        return (
            f'<div class="differs"><div class="alert alert-danger" role="alert">{text}</div></div>'
        )


def _difference(own: Array, reported: Array, rows: Sequence[str], weeks: Sequence[str]) -> str:
    """Where two arrays with weeks on their last axis differ most, or an empty string."""
    own = np.asarray(own, float)
    if own.shape != reported.shape:
        return f"the steps give the shape {own.shape}, and the report {reported.shape}"
    own, reported = (
        np.where(np.isfinite(values), values, np.nan).reshape(len(rows), -1)
        for values in (own, reported)
    )
    apart = ~np.isclose(own, reported, rtol=1e-6, atol=1e-15, equal_nan=True)
    if not apart.any():
        return ""
    # A difference between two numbers says more than a number beside a gap.
    size = np.nan_to_num(divide(abs(own - reported), abs(own) + abs(reported)))
    row, t = divmod(int(np.where(apart, size, -1).argmax()), len(weeks))
    digits = 3 if size[row, t] > 0.01 else 7
    here, there = (
        "no value" if np.isnan(values[row, t]) else number(values[row, t], digits)
        for values in (own, reported)
    )
    return f"for {rows[row]} in {weeks[t]}, the steps give {here} and the report has {there}"


def _verdict(
    stratum: Stratum, what: str, parts: Mapping[str, tuple[Array, Array, Sequence[str]]]
) -> Prose:
    """`parts` holds, by name, the notebook's values, the reported ones, and their rows' names."""
    for name, part in parts.items():
        if difference := _difference(*part, stratum.design.weeks):
            text = (
                f"The steps in this notebook and the report differ. The {name} are not the same: "
                f"{difference}. The lines in this section's figures follow the steps. Its tables "
                "and bands, and the rest of the report, do not."
            )
            return Differs(warnings=[text])
    return Prose([f"The steps in this notebook give the same {what}, to one part in a million."])


def _cohort_names(stratum: Stratum) -> list[str]:
    return [stratum.cohort(dose) for dose in stratum.doses]


def compare_rates(stratum: Stratum, deaths: Array, rate: Array) -> Prose:
    """Say whether a notebook's weekly `deaths` and `rate` are those of `stratum`.

    Both are shaped (doses, weeks). Returns a sentence, or a warning that says where they differ
    most.
    """
    parts = {
        "deaths": (deaths, stratum.deaths, _cohort_names(stratum)),
        "rates": (rate, divide(stratum.deaths, stratum.at_risk), _cohort_names(stratum)),
    }
    return _verdict(stratum, "deaths and rates as the report", parts)


def compare_curves(stratum: Stratum, results: Results, method: Method, curve: Array) -> Prose:
    """Say whether a notebook's normalized `curve` is the one that `method` gives for `stratum`.

    It is shaped (doses, weeks). Its ratios are compared with those in `results` too. Returns a
    sentence, or a warning that says where they differ most.
    """
    library = reported_curves(stratum, method)
    curve, skip = np.array(curve, float), stratum.design.skip
    parts = {"curves": (curve, library, _cohort_names(stratum))}
    if curve.shape == library.shape:
        curve[:, :skip] = library[:, :skip]  # 0 or no value, these weeks are in no ratio
        plain = reported_ratios(stratum, results, [method.name])["kcor"][0]
        names = [against(stratum, pair) for pair in stratum.pairs]
        parts["ratios"] = (pair_ratios(stratum, curve)["kcor"], plain, names)
    return _verdict(stratum, "curves and ratios as the report", parts)


def compare_ratios(stratum: Stratum, results: Results, plain: Array, anchored: Array) -> Prose:
    """Say whether a notebook's `plain` and `anchored` ratios are those in `results`.

    Both are shaped (methods, pairs, weeks), for the methods and pairs of `stratum`. Returns a
    sentence, or a warning that says where they differ most.
    """
    methods = stratum.design.params.methods
    table = reported_ratios(stratum, results, methods)
    names = [f"{against(stratum, pair)} ({method})" for method in methods for pair in stratum.pairs]
    parts = {
        "plain ratios": (plain, table["kcor"], names),
        "anchored ratios": (anchored, table["anchored"], names),
    }
    return _verdict(stratum, "plain and anchored ratios as the report", parts)


def compare_split(stratum: Stratum, row: int, seed: int, deaths: Array, anchored: Array) -> Prose:
    """Say whether a notebook's placebo split is the one that the report's code makes from `seed`.

    The split is of the cohort in `row` of `stratum`. `deaths` are its halves', shaped (2, weeks),
    and `anchored` is their ratio, shaped (weeks,). Returns a sentence, or a warning that says where
    they differ most.
    """
    halves, ratio = seeded_split(stratum, row, seed)
    parts = {
        "deaths": (deaths, halves, ["the first half", "the second half"]),
        "anchored ratios": (anchored, ratio, ["the two halves"]),
    }
    return _verdict(stratum, "split and ratio as the report's code does from this seed", parts)
