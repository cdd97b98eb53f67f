"""What each method of selection did, step by step."""

from collections.abc import Sequence

import pandas as pd

from kcorlib.classical.sample import LARGE, Sample
from kcorlib.classical.selection import MAX_SUBSET_COVARIATES, Selected, Step
from kcorlib.lifetimes.chisquare import NOT_INDEPENDENT
from kcorlib.show.common.elements import Group, Prose, Table
from kcorlib.show.common.lifetimes import (
    chi_columns,
)

_NONE = "no covariates"


def choices(sample: Sample, runs: Sequence[Selected], subsets: pd.DataFrame) -> Table | Prose:
    """A table of the covariates of `sample` that each method of selection chooses.

    `runs` are from `stepwise` and `purposeful`, and `subsets` is from `best_subsets` or empty.
    """
    chosen = {run.method.title(): run.terms for run in runs}
    if len(subsets):
        chosen["Best subsets"] = subsets.covariates[0]
    if sample.follow.robust:
        return Prose([f"No selection was run: {NOT_INDEPENDENT}."])
    if not chosen:
        text = (
            f"No selection was run. By default it runs for 2 to {MAX_SUBSET_COVARIATES} covariates "
            f"and up to {LARGE:,} rows; `selection` in a params file names the methods to run."
        )
        return Prose([text])
    rows = [{"Method": m, "Chooses": ", ".join(terms) or _NONE} for m, terms in chosen.items()]
    legend = {"Chooses": f"`keep` forces in {', '.join(sample.params.keep)}."}
    return Table(
        pd.DataFrame(rows), "What each method chooses", legend if sample.params.keep else {}
    )


def steps(runs: Sequence[Selected]) -> Group:
    """A table of the steps of each of `runs`, which are from `stepwise` and `purposeful`."""
    tables = []
    for run in runs:
        trace = pd.DataFrame(run.steps, columns=Step._fields)
        step = {"Step": trace.stage, "Action": trace.action, "Term": trace.term}
        frame = pd.DataFrame({**step, **chi_columns(trace), "Why": trace.reason})
        noun = "elimination" if run.method == "backward" else "selection"
        tables.append(Table(frame, f"{run.method.title()} {noun}"))
    return Group(tables)


def subsets_table(subsets: pd.DataFrame) -> Table:
    """A table of the five best `subsets`, from `best_subsets`, and the best of each size."""
    if subsets.empty:
        return Table(subsets, "")
    best = subsets[~subsets.covariates.map(len).duplicated() | (subsets.index < 5)]
    columns = {
        "Covariates": [", ".join(names) or _NONE for names in best.covariates],
        "Coefficients": best.coefficients,
        "Score χ²": best.score,
        "C": best.c,
        "C from scores": best.c_score,
    }
    legend = {
        "C": "Mallows' C; smaller is better. There is none if a coefficient is infinite.",
        "C from scores": "with the fall in the score statistic in place of W.",
    }
    caption = f"Of {len(subsets):,} subsets, the five best and the best of each size"
    return Table(pd.DataFrame(columns), caption, legend)


def trace_table(runs: Sequence[Selected]) -> pd.DataFrame:
    """The steps of `runs`, from `stepwise` and `purposeful`, as one DataFrame for saving.

    It has a row for each step: `method`, `stage`, `action`, `term`, `chisq`, `df`, `p`, `reason`.
    """
    return pd.DataFrame(
        {"method": run.method, **step._asdict()} for run in runs for step in run.steps
    )
