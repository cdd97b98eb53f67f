"""Forward, backward, stepwise and best-subsets selection among the covariates.

A category enters or leaves whole, and covariates named in `keep` never leave.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from kcorlib.base.errors import InputError
from kcorlib.classical.sample import Sample
from kcorlib.lifetimes import rsurvival
from kcorlib.lifetimes.chisquare import Test

MAX_SUBSET_COVARIATES = 15


class Step(NamedTuple):
    """One line of a trace. The test is the likelihood ratio, unless `reason` says otherwise."""

    stage: str
    action: str
    term: str
    chisq: float
    df: int
    p: float
    reason: str


@dataclass(frozen=True)
class Selected:
    method: str
    terms: tuple[str, ...]
    steps: Sequence[Step]


def covariate_test(sample: Sample, name: str, model: Iterable[str]) -> Test:
    """The likelihood-ratio test of `name`, given the other covariates of `model`."""
    larger = sample.with_model({*model, name})
    return larger.fit().likelihood_ratio(larger.without(name).fit())


def strength(test: Test) -> tuple[float, float]:
    """Sorts the strongest evidence first. Tiny p-values are all 0, so χ² breaks ties."""
    return (1.0, 0.0) if np.isnan(test.p) else (test.p, test.df - test.chisq)


def stepwise(sample: Sample, method: str = "stepwise") -> Selected:
    """Selection among the covariates of `sample`, by likelihood-ratio tests.

    The `method` is `forward`, which only adds, `backward`, which only removes, or `stepwise`, which
    rechecks after each entry. Returns a `Selected`, with the chosen `terms` and the `steps`.
    """
    params, names = sample.params, sample.coding.names
    model = set(names if method == "backward" else params.keep)
    steps: list[Step] = []

    def note(action: str, name: str, test: Test, reason: str) -> None:
        steps.append(Step(str(len(steps) + 1), action, name, *test, reason))

    def remove() -> None:
        while tests := {
            n: covariate_test(sample, n, model) for n in names if n in model - {*params.keep}
        }:
            name = max(tests, key=lambda n: strength(tests[n]))
            if tests[name].p <= params.remove_p:
                if method == "backward":
                    note("stop", name, tests[name], f"the weakest left has p ≤ {params.remove_p:g}")
                return
            model.remove(name)
            note("remove", name, tests[name], f"the weakest in the model; p > {params.remove_p:g}")

    seen = set()
    while method != "backward" and frozenset(model) not in seen and len(model) < len(names):
        seen.add(frozenset(model))
        tests = {n: covariate_test(sample, n, model) for n in names if n not in model}
        name = min(tests, key=lambda n: strength(tests[n]))
        if not tests[name].p < params.enter_p:
            note("stop", name, tests[name], f"the strongest left has p ≥ {params.enter_p:g}")
            break
        model.add(name)
        note("add", name, tests[name], f"the strongest outside the model; p < {params.enter_p:g}")
        if method == "stepwise":
            remove()
    if method == "backward":
        remove()
    return Selected(method, tuple(n for n in names if n in model), steps)


def best_subsets(sample: Sample) -> pd.DataFrame:
    """Mallows' C = W + p − 2q for every subset of the `sample`'s covariates, from one fit.

    Of p coefficients q are left out, and W is the Wald statistic for those. Returns a row for each
    subset, with the least C first: `covariates`, the number of `coefficients`, the `score`
    statistic, `c` and `c_score`. That last has the fall in the score statistic in place of W, and
    sets the order if a coefficient is infinite.
    """
    if len(set(sample.coding.names) - set(sample.params.keep)) > MAX_SUBSET_COVARIATES:
        raise InputError(
            f"selection: best_subsets can choose among {MAX_SUBSET_COVARIATES} covariates at most. "
            "Name some under `keep`, or use stepwise."
        )
    full = sample.with_model(sample.coding.names)
    cox, blocks, p = full.fit(), full.coding.blocks, len(full.coding.terms)
    null = rsurvival.cox(full.follow, full.x, sample.params.ties, np.zeros(p))
    information = np.linalg.inv(null.var)
    optional, rows = [name for name in blocks if name not in sample.params.keep], []
    for size in range(len(optional) + 1):
        for omitted in combinations(optional, size):
            out = [j for name in omitted for j in blocks[name]]
            kept = np.setdiff1d(np.arange(p), out)
            u = null.gradient[kept]
            score = u @ np.linalg.solve(information[np.ix_(kept, kept)], u)
            wald = np.nan if cox.infinite else cox.wald(out).chisq if out else 0
            names, penalty = tuple(n for n in blocks if n not in omitted), p - 2 * len(out)
            rows.append((names, len(kept), score, wald + penalty, cox.score - score + penalty))
    table = pd.DataFrame(rows, columns=["covariates", "coefficients", "score", "c", "c_score"])
    return table.sort_values(["c", "c_score"], ignore_index=True)


def chosen_methods(sample: Sample) -> tuple[str, ...]:
    """The names of the methods of selection to run on `sample`: those of the key `selection`.

    By default they are all five, if there is a choice and it is quick. With robust variances there
    are none.
    """
    count = len(sample.coding.names)
    if sample.follow.robust:  # every step is a likelihood-ratio test, which assumes independence
        return ()
    if sample.params.selection is not None:
        return tuple(m for m in dict.fromkeys(sample.params.selection) if m != "none" and count)
    if count < 2 or count > MAX_SUBSET_COVARIATES or sample.large:
        return ()
    return ("forward", "backward", "stepwise", "best_subsets", "purposeful")
