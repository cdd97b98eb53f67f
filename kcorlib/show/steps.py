"""What a notebook's own steps start from, and how their result compares with the reported one."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from kcorlib.base.arrays import Array, divide
from kcorlib.base.errors import InputError
from kcorlib.base.notebooks import notebook_path
from kcorlib.cohorts.draws import split_in_halves
from kcorlib.cohorts.params import METHOD_NAMES
from kcorlib.cohorts.strata import Stratum
from kcorlib.methods import METHODS, ratios
from kcorlib.methods.base import Method, Normalized
from kcorlib.methods.own import for_each_cohort
from kcorlib.show.elements import Prose, number
from kcorlib.show.words import versus
from kcorlib.study import Study
from kcorlib.study.across_strata import Results, analyse
from kcorlib.trust.bootstrap import Bootstrap
from kcorlib.trust.comparison import Comparison, compare_pairs
from kcorlib.trust.standardize import Standardizer

_TEMPLATE = "own_method"
_RATIO_COLUMNS = [
    f"{ratio}{end}" for ratio in ("kcor", "anchored") for end in ("", "_low", "_high")
]


def method_results(study: Study, stratum: Stratum, method: Method) -> Results:
    """A stratum's results under `method`, which `methods` need not name."""
    if stratum.standardized:
        raise InputError(
            "The standardized stratum is a sum of bands, and has no fit of its own. Set label to "
            "one of the bands, or see standardized.ipynb."
        )
    if method.name in study.params.methods:
        return study.results(stratum)
    design = stratum.design.with_params(methods=(method.name,), sensitivity=False, placebo_splits=0)
    alone = replace(stratum, design=design)
    ((_, results),) = analyse([alone], [alone])
    return results


def own_method(study: Study, name: str | None = None) -> Method:
    """The method of a user's notebook, as last saved.

    With no `name`, the notebook is the one that Jupyter says is running. Failing that, it is the
    first of the user's in `methods`, or else the template.
    """
    running = Path(os.environ.get("JPY_SESSION_NAME", ""))
    if running.suffix == ".ipynb":
        return METHODS[name or running.stem]
    chosen = (method for method in study.params.methods if method not in METHOD_NAMES)
    return METHODS[name or next(chosen, _TEMPLATE)]


def each_cohort(stratum: Stratum, method: Method, normalize: Callable[..., Array]) -> Normalized:
    """Apply a user's function, saved or not, to the stratum's cohorts as the report would."""
    path = notebook_path(method.name)
    return for_each_cohort(normalize, path, stratum.deaths, stratum.at_risk, stratum.design)


def _comparisons(stratum: Stratum, method: Method) -> list[Comparison]:
    """Each pair's curves, with no replicates."""
    if not stratum.standardized:
        design = stratum.design.with_params(replicates=0)
        estimate = Bootstrap(stratum, stratum.deaths).estimate(method, design)
        return list(compare_pairs(stratum, estimate, design).values())
    sums = [Standardizer() for _ in stratum.pairs]
    for band, weight in stratum.weights.items():
        for total, compared in zip(sums, _comparisons(band, method), strict=True):
            total.add(band.name, weight, compared)
    return [total.result() for total in sums]


def paired_curves(stratum: Stratum) -> tuple[Array, Array]:
    """The normalized curves of the doses and of their references, shaped (methods, pairs, weeks).

    For the standardized stratum they are the weighted sums over its bands.
    """
    found = [_comparisons(stratum, METHODS[name]) for name in stratum.design.params.methods]
    curves = np.array([[(c.curve[0], c.reference[0]) for c in pairs] for pairs in found])
    return curves[:, :, 0], curves[:, :, 1]


def pair_ratios(stratum: Stratum, curve: Array) -> dict[str, Array]:
    """The two ratios, shaped (pairs, weeks), of curves shaped (doses, weeks)."""
    doses, references = np.transpose([stratum.rows(pair) for pair in stratum.pairs])
    plain = ratios.kcor(curve[doses], curve[references])
    return {"kcor": plain, "anchored": ratios.anchored(plain, stratum.design.anchor)}


def reported_ratios(stratum: Stratum, results: Results, methods: Sequence[str]) -> dict[str, Array]:
    """The ratios of `kcor.csv` and their intervals' ends, each shaped (methods, pairs, weeks)."""
    table, n_weeks = results.kcor, stratum.design.n_weeks
    firsts = table[["method", "dose", "reference_dose"]][::n_weeks].to_numpy()
    block = {tuple(keys): i for i, keys in enumerate(firsts)}
    blocks = np.array([[block[method, *pair] for pair in stratum.pairs] for method in methods])
    return {c: table[c].to_numpy(float).reshape(-1, n_weeks)[blocks] for c in _RATIO_COLUMNS}


@dataclass(frozen=True, repr=False)
class _Differs(Prose):
    """A warning whose section a page unfolds."""

    def _repr_html_(self) -> str:
        return f'<div class="differs">{super()._repr_html_()}</div>'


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
            return _Differs(warnings=[text])
    return Prose([f"The steps in this notebook give the same {what}, to one part in a million."])


def _cohort_names(stratum: Stratum) -> list[str]:
    return [f"dose {dose}" for dose in stratum.doses]


def compare_rates(stratum: Stratum, deaths: Array, rate: Array) -> Prose:
    """Whether weekly deaths and rates, shaped (doses, weeks), are those that the report uses."""
    parts = {
        "deaths": (deaths, stratum.deaths, _cohort_names(stratum)),
        "rates": (rate, divide(stratum.deaths, stratum.at_risk), _cohort_names(stratum)),
    }
    return _verdict(stratum, "deaths and rates as the report", parts)


def compare_curves(stratum: Stratum, results: Results, method: Method, curve: Array) -> Prose:
    """Whether normalized curves, shaped (doses, weeks), and their ratios are those reported."""
    library = method.normalize(stratum.deaths, stratum.at_risk, stratum.design).curve
    curve, skip = np.array(curve, float), stratum.design.skip
    parts = {"curves": (curve, library, _cohort_names(stratum))}
    if curve.shape == library.shape:
        curve[:, :skip] = library[:, :skip]  # 0 or no value, these weeks are in no ratio
        plain = reported_ratios(stratum, results, [method.name])["kcor"][0]
        names = [versus(*pair) for pair in stratum.pairs]
        parts["ratios"] = (pair_ratios(stratum, curve)["kcor"], plain, names)
    return _verdict(stratum, "curves and ratios as the report", parts)


def compare_ratios(stratum: Stratum, results: Results, plain: Array, anchored: Array) -> Prose:
    """Whether ratios, shaped (methods, pairs, weeks), are those reported."""
    methods = stratum.design.params.methods
    table = reported_ratios(stratum, results, methods)
    names = [f"{versus(*pair)} ({method})" for method in methods for pair in stratum.pairs]
    parts = {
        "plain ratios": (plain, table["kcor"], names),
        "anchored ratios": (anchored, table["anchored"], names),
    }
    return _verdict(stratum, "plain and anchored ratios as the report", parts)


def compare_split(stratum: Stratum, row: int, seed: int, deaths: Array, anchored: Array) -> Prose:
    """Whether a split of the cohort in `row` is the one that the report's code makes from `seed`.

    `deaths`, shaped (2, weeks), are the halves', and `anchored` is their ratio.
    """
    design, rng = stratum.design, np.random.default_rng(seed)
    halves = split_in_halves(stratum.deaths[row], stratum.at_risk[row], 1, rng)
    ((first, second),) = METHODS[design.params.primary_method].normalize(*halves, design).curve
    ratio = ratios.anchored(ratios.kcor(first, second), design.anchor)
    parts = {
        "deaths": (deaths, halves[0][0], ["the first half", "the second half"]),
        "anchored ratios": (anchored, ratio, ["the two halves"]),
    }
    return _verdict(stratum, "split and ratio as the report's code does from this seed", parts)
