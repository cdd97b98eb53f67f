"""What a notebook's own steps start from, and the library's results that they are held against."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from kcorlib.base.arrays import Array
from kcorlib.cohorts.draws import split_in_halves
from kcorlib.cohorts.params import METHOD_NAMES
from kcorlib.cohorts.strata import Stratum, no_fit_of_its_own
from kcorlib.methods import METHODS, ratios
from kcorlib.methods.base import Method, Normalized
from kcorlib.methods.own import normalized
from kcorlib.methods.own_process import curves
from kcorlib.project.notebooks import notebook_path
from kcorlib.study.across_strata import Results, analyse
from kcorlib.study.predictions import point_comparisons
from kcorlib.study.study import Study

_TEMPLATE = "own_method"
_RATIO_COLUMNS = [
    f"{ratio}{end}" for ratio in ("kcor", "anchored") for end in ("", "_low", "_high")
]


def method_results(study: Study, stratum: Stratum, method: Method) -> Results:
    """Get the results for `stratum` of `study` under `method`, even if the params do not name it.

    Returns the stratum's rows of each output table, as attributes.
    """
    if stratum.standardized:
        raise no_fit_of_its_own(stratum)
    if method.name in study.params.methods:
        return study.results(stratum)
    design = stratum.design.with_params(methods=(method.name,), sensitivity=False, placebo_splits=0)
    alone = replace(stratum, design=design)
    ((_, results),) = analyse([alone], [alone], cross_check=study.cross_check)
    return results


def own_method(study: Study, name: str | None = None) -> Method:
    """Load the method that a user's notebook defines, as it was last saved.

    `name` is the notebook's, without its ending. By default it is the one that Jupyter says is
    running. Failing that, it is the first of the user's own in the params of `study`, or else the
    template. Returns the method, as `METHODS` holds the bundled ones.
    """
    running = Path(os.environ.get("JPY_SESSION_NAME", ""))
    if running.suffix == ".ipynb":
        return METHODS[name or running.stem]
    chosen = (method for method in study.params.methods if method not in METHOD_NAMES)
    return METHODS[name or next(chosen, _TEMPLATE)]


def each_cohort(stratum: Stratum, method: Method, normalize: Callable[..., Array]) -> Normalized:
    """Apply a user's function `normalize`, saved or not, to each cohort of `stratum`.

    `method` is the one that the same notebook defines, and names it in any message. Returns a
    result whose `observed` and `curve` are shaped (doses, weeks).
    """
    path = notebook_path(method.name)
    return normalized(
        partial(curves, normalize, path), path, stratum.deaths, stratum.at_risk, stratum.design
    )


def paired_curves(stratum: Stratum) -> tuple[Array, Array]:
    """Get the normalized curves behind each ratio of `stratum`.

    Returns those of the doses and those of their references, each shaped (methods, pairs, weeks).
    For the standardized stratum they are the weighted sums over its bands.
    """
    by_method = [
        point_comparisons(stratum, METHODS[name], by_band=stratum.standardized).values()
        for name in stratum.design.params.methods
    ]
    both = np.array([[(c.curve[0], c.reference[0]) for c in pairs] for pairs in by_method])
    return both[:, :, 0], both[:, :, 1]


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


def reported_curves(stratum: Stratum, method: Method) -> Array:
    """The normalized curves behind the reported ratios, shaped (doses, weeks)."""
    return method.normalize(stratum.deaths, stratum.at_risk, stratum.design).curve


def seeded_split(stratum: Stratum, row: int, seed: int) -> tuple[Array, Array]:
    """The deaths, shaped (2, weeks), and anchored ratio of one split of the cohort in `row`."""
    design, rng = stratum.design, np.random.default_rng(seed)
    halves = split_in_halves(stratum.deaths[row], stratum.at_risk[row], 1, rng)
    ((first, second),) = METHODS[design.params.primary_method].normalize(*halves, design).curve
    return halves[0][0], ratios.anchored(ratios.kcor(first, second), design.anchor)
