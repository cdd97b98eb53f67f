"""`kcor_sin`: SIN on one stratum's weekly table, with the signature that KCOR's author gave it."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import get_args

import numpy as np
import pandas as pd

from kcorlib.base.arrays import increments
from kcorlib.base.errors import InputError
from kcorlib.base.settings import load_settings
from kcorlib.base.weeks import parse_week, week_label
from kcorlib.cohorts.params import NO_LEVEL_MATCH, Params
from kcorlib.cohorts.strata import enrollment_strata
from kcorlib.methods import ratios, sin
from kcorlib.readers.cells.labels import spelled
from kcorlib.readers.params import Fault
from kcorlib.readers.reading import read_source
from kcorlib.study import fit_table

# Weeks numbered 0, 1, 2, … are laid on the calendar from here, and taken off it again.
_ORIGIN = parse_week("2000-01")
_FIRST_YEAR_WEEK = 100_000


@dataclass(frozen=True)
class SinResult:
    fits: pd.DataFrame
    """Per cohort: beta, the window, t0, m, the solver's diagnostics and a note."""
    curves: pd.DataFrame
    """Per cohort and week: the flattened hazard, its sum, and the risk."""
    kcor: pd.DataFrame
    """Per pair and week: the ratio of risks."""


def kcor_sin(
    df: pd.DataFrame,
    window: str | Sequence[str | int],
    m: int = 5,
    level_match: bool = False,
    weights: str = "at_risk",
    x_max: float = 2.0,
    newton_iters: int = 8,
    tol: float = 1e-10,
) -> SinResult:
    """Flatten each cohort's hazard over `window`, and compare each cohort with each earlier one.

    Parameters
    ----------
    df : DataFrame, a row per cohort and week
        `week` (ISO weeks, dates or whole numbers), `cohort_id`, `deaths`, and `at_risk` or
        `enrolled`. No weeks are skipped.
    window : (first, last) or "first:last"
        The weeks over which the hazard is made level, both included.
    m : int
        How many weeks at the window's start give the starting hazard, 4 to 6.
    level_match : bool
        Must be False. The original's option of matching the cohorts' levels is not implemented.
    weights : str
        Has no effect. It is accepted so that calls written for the original still run.
    x_max : float
        The bound on the slope times the window's length.
    newton_iters : int
        The most steps of Newton's method, before bisection takes over.
    tol : float
        The solver's tolerance.

    Returns
    -------
    SinResult
        `fits` has a row per cohort, `curves` per cohort and week, and `kcor` per pair and week.
        Every cohort is kept, however small, and one alone has no pairs. Where weeks are numbers,
        `t0` is one of the same kind; otherwise it counts the weeks from the table's first. What
        would stop a report, such as people joining a cohort, is a warning here.

    Examples
    --------
    >>> rows = [(t, name, n, 10**6) for name, n in [("a", 100), ("b", 200)] for t in range(40)]
    >>> table = pd.DataFrame(rows, columns=["week", "cohort_id", "deaths", "at_risk"])
    >>> kcor_sin(table, (10, 33)).kcor.tail(1).round(2)
       cohort_id reference_id  week  kcor
    39         b            a    39   2.0
    """
    if level_match:
        raise InputError(NO_LEVEL_MATCH)
    numbered = (
        "week" in df and pd.api.types.is_numeric_dtype(df.week) and df.week.max() < _FIRST_YEAR_WEEK
    )
    ends = window.split(":") if isinstance(window, str) else window
    if numbered:
        df = df.assign(week=[week_label(_ORIGIN + int(t)) for t in df.week])
        ends = [week_label(_ORIGIN + int(t)) for t in ends]
    params = load_settings(
        Params,
        sin_window=":".join(map(str, ends)),
        sin_start_weeks=m,
        sin_x_max=x_max,
        skip_weeks=0,
        allow=get_args(Fault),
    )
    source = read_source(df, params)
    first = int(source.counts.enrollment.min())
    if len(source.counts.groupby(["enrollment", "stratum"])) > 1:
        raise InputError("kcor_sin takes one stratum of one enrollment. Filter the table first.")
    if source.provenance.cautions:
        warnings.warn(" ".join(source.provenance.warnings), stacklevel=2)
    *_, stratum = enrollment_strata(source.counts, first, params)
    # A stratum's arrays hold the doses that are in a pair, so each is paired with itself.
    stratum = replace(stratum, pairs=tuple((dose, dose) for dose in stratum.all_doses))

    design = stratum.design
    result = sin.normalize(stratum.deaths, stratum.at_risk, design, newton_iters, tol)
    weeks = (design.enrollment - _ORIGIN + design.t).tolist() if numbered else design.weeks
    given = df["cohort_id" if "cohort_id" in df else "dose"].unique()
    ids = [
        {spelled(str(cohort)): cohort for cohort in given}.get(dose, dose) for dose in stratum.doses
    ]

    rows = fit_table.fit_rows(stratum, "sin", result, {})
    table = pd.DataFrame(rows).drop(columns=["dose", "method"])
    table.insert(0, "cohort_id", ids)
    table = table.replace(dict(zip(design.weeks, weeks, strict=True))).assign(m=m)
    if numbered:
        table["t0"] += weeks[0]
    cumulative = sin.METHOD.to_hazard(result.curve)
    curves = {
        "cohort_id": np.repeat(ids, design.n_weeks),
        "week": weeks * len(ids),
        "hazard": increments(cumulative).ravel(),
        "cumulative_hazard": cumulative.ravel(),
        "risk": result.curve.ravel(),
    }
    j, i = np.array(list(combinations(range(len(ids)), 2)), int).reshape(-1, 2).T
    pairs = {
        "cohort_id": [ids[row] for row in np.repeat(i, design.n_weeks)],
        "reference_id": [ids[row] for row in np.repeat(j, design.n_weeks)],
        "week": weeks * len(i),
        "kcor": ratios.kcor(result.curve[i], result.curve[j]).ravel(),
    }
    return SinResult(table, pd.DataFrame(curves), pd.DataFrame(pairs))
