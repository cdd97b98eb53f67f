"""Residuals of a Cox model, and the checks that are built on them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError
from kcorlib.classical.cox import Cox, fit_cox
from kcorlib.classical.effects import percent_change
from kcorlib.classical.sample import Sample
from kcorlib.lifetimes import rsurvival
from kcorlib.lifetimes.chisquare import NOT_INDEPENDENT, Test, chi_square

_PATH_POINTS = 200
"""The most times at which observed and simulated paths are compared."""
PATHS_DRAWN = 10


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """Person-level values, indexed by row of the input. Reports show only summaries of them.

    Score and Schoenfeld residuals include a row's weight, and Var(β) is the model's, never robust.
    """

    martingale: pd.Series
    score: pd.DataFrame
    scaled_score: pd.DataFrame
    """Var(β) × score, or dfbeta: about how far each coefficient falls without the row."""
    displacement: pd.Series
    """Likelihood displacement. With an `id`, it is by person and indexed by that."""
    schoenfeld: pd.DataFrame
    """For the rows with an event, in order of time."""
    scaled_schoenfeld: pd.DataFrame
    """Events × Var(β) × Schoenfeld. R's add β to these."""
    event_time: Array
    information: tuple[Array, Array] | None
    proportional_hazards: pd.DataFrame
    """Grambsch and Therneau's test, for each covariate and then for all, with a `note`."""


def by_person(sample: Sample, values: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
    """Sum over each person's rows, where there is an `id`."""
    person = sample.params.id
    return values.groupby(sample.table[person].to_numpy()).sum() if person else values


def diagnose(sample: Sample, cox: Cox) -> Diagnostics | None:
    """Every residual of `cox`, the model of `sample`, and the test of proportional hazards.

    Score residuals are shaped (rows, terms), and Schoenfeld residuals (events, terms).
    `Diagnostics` describes each. The result is None for a model with no covariates.

    >>> from kcorlib.classical.loading import load_sample
    >>> sample = load_sample(None, {"covariates": ["karno", "age"]})
    >>> diagnose(sample, sample.model()).schoenfeld.shape
    (128, 2)
    """
    if not cox.terms:
        return None
    follow, index, blocks = sample.follow, sample.table.index, sample.coding.blocks
    if sample.params.ph_transform == "log" and follow.time.min() <= 0:
        raise InputError("ph_transform: a time of 0 or less has no log. Use rank, km or identity.")
    found = rsurvival.cox_residuals(
        follow, sample.x, sample.params.ties, cox.coef, blocks.values(), sample.params.ph_transform
    )
    order = np.argsort(follow.time[found.event_rows], kind="stable")
    events = found.event_rows[order]
    score = pd.DataFrame(found.score, index, cox.terms)
    schoenfeld = pd.DataFrame(found.schoenfeld[order], index[events], cox.terms)
    var = pd.DataFrame(cox.model_var, cox.terms, cox.terms)
    total = by_person(sample, score)
    sizes = [*map(len, blocks.values()), len(cox.terms)]
    tests = [chi_square(*test) for test in zip(found.zph, sizes, strict=True)]
    table = pd.DataFrame(tests, pd.Index([*blocks, "GLOBAL"], name="term"), Test._fields)
    note = f"only a guide: {NOT_INDEPENDENT}" if follow.robust else ""
    if len(np.unique(follow.time[events])) == 1:
        table[["chisq", "p"]], note = np.nan, "every event is at the same time"
    elif found.zph_error:
        note = f"the survival package gave no test, saying: {found.zph_error}"
    return Diagnostics(
        pd.Series(found.martingale, index),
        score,
        score @ var,
        pd.Series(np.einsum("ij,ij->i", total @ var, total), total.index),
        schoenfeld,
        schoenfeld @ (len(events) * var),
        follow.time[events],
        found.information,
        table.assign(note=note),
    )


def rank_correlation(found: Diagnostics) -> pd.Series:
    """Each term's correlation between its Schoenfeld residuals and the rank of their times."""
    rank = pd.Series(found.event_time).rank().to_numpy()
    with np.errstate(divide="ignore", invalid="ignore"):
        residuals, rank = found.schoenfeld - found.schoenfeld.mean(), rank - rank.mean()
        return (residuals.T @ rank) / np.sqrt((residuals**2).sum() * (rank**2).sum())


@dataclass(frozen=True, eq=False)
class Paths:
    """Standardized cumulative Schoenfeld residuals, with terms on the last axis."""

    time: Array
    observed: Array
    simulated: Array
    """A few of the paths that proportional hazards would give, shaped (paths, times, terms)."""
    supremum: pd.Series
    p: pd.Series


def cumulative_paths(sample: Sample, cox: Cox, found: Diagnostics | None) -> Paths | None:
    """Lin, Wei and Ying's check of proportional hazards, against simulated score processes.

    `cox` is the `sample`'s model, and `found` is from `diagnose`. Returns `Paths`: the observed
    one, shaped (times, terms), a few simulated ones, and a p-value for each term. It is None with
    no covariates, and for clustered or weighted rows, whose residuals are not those of independent
    people.

    A step's sum of multiplied residuals is normal, so it is drawn in one piece, and the
    simulation's cost does not grow with the events.
    """
    if found is None or sample.follow.robust or sample.follow.weight is not None:
        return None
    time, residuals = found.event_time, found.schoenfeld.to_numpy()
    grid = np.unique(time)
    if len(grid) > _PATH_POINTS:
        shares = np.linspace(0, 1, _PATH_POINTS + 1)[1:]
        grid = np.unique(np.quantile(time, shares, method="inverted_cdf"))
    steps = np.split(residuals * cox.se, time.searchsorted(grid[:-1], "right"))
    covariance = np.array([step.T @ step for step in steps])
    values, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ vectors.mT
    # The cross-products estimate the information too, but well enough only with very many events.
    gained = covariance
    if found.information:
        when, added = found.information
        gained = np.zeros_like(covariance)
        np.add.at(gained, grid.searchsorted(when), added * np.outer(cox.se, cox.se))
    share = gained.cumsum(axis=0) @ np.linalg.pinv(gained.sum(axis=0), hermitian=True)

    def tied_down(increments: Array) -> Array:
        """Estimating β brings a path, shaped (times, terms, paths), back to 0 at its end."""
        path = increments.cumsum(axis=0)
        return path - share @ path[-1]

    observed = tied_down(np.array([step.sum(axis=0) for step in steps])[..., None])[..., 0]
    largest, total = np.abs(observed).max(axis=0), sample.params.simulations
    rng, beyond = np.random.default_rng(sample.params.seed), np.zeros(len(largest))
    for size in np.diff([*range(0, total, 250), total])[::-1]:
        simulated = tied_down(root @ rng.standard_normal((*observed.shape, size)))
        beyond += (np.abs(simulated).max(axis=0) >= largest[:, None]).sum(axis=1)
    # With a single event time, every path is pinned to 0 and nothing is tested.
    p = np.where(largest > 1e-9, (beyond + 1) / (total + 1), np.nan)
    drawn = np.moveaxis(simulated[..., :PATHS_DRAWN], -1, 0)
    return Paths(grid, observed, drawn, pd.Series(largest, cox.terms), pd.Series(p, cox.terms))


def goodness_of_fit(sample: Sample, cox: Cox, found: Diagnostics) -> pd.DataFrame:
    """Observed and expected events by fifth of the risk score; equal scores stay together."""
    risk, event = sample.x @ cox.coef, sample.follow.event
    fifth = np.searchsorted(np.quantile(risk, [0.2, 0.4, 0.6, 0.8]), risk)
    weight, expected = sample.follow.weights, event - found.martingale.to_numpy()
    rows = pd.DataFrame({"rows": 1, "observed": weight * event, "expected": weight * expected})
    table = rows.groupby(fifth).sum().reset_index(drop=True)
    table.insert(0, "group", table.index + 1)
    table["z"] = (table.observed - table.expected) / np.sqrt(table.expected[table.expected > 1e-9])
    if sample.follow.robust:  # z takes the events as independent
        table["z"] = np.nan
    return table.assign(p=[chi_square(z**2, 1).p for z in table.z])


def without_influential(sample: Sample, cox: Cox, found: Diagnostics) -> pd.DataFrame:
    """The coefficients once the `influential` people of largest displacement are left out."""
    worst = np.argsort(-found.displacement.to_numpy())[: sample.params.influential]
    person = np.arange(len(sample.table))
    if sample.params.id:
        person = found.displacement.index.get_indexer(sample.table[sample.params.id])
    rest = sample.rows(~np.isin(person, worst))
    refit = None
    if rest.follow.events:
        refit = rest.firth() if cox.firth else rest.fit()
    table = pd.DataFrame({"term": cox.terms, "coef": cox.coef, "refit": np.nan, "change": np.nan})
    return (
        table.assign(refit=refit.coef, change=percent_change(refit, cox).values) if refit else table
    )


def adjusted_hazards(sample: Sample, name: str) -> dict[str, pd.DataFrame]:
    """For a log-log plot: each level's cumulative hazard, adjusted for the other covariates.

    Within each level of `name` they are fitted afresh and held at that level's means, with any
    strata pooled. A level with no events is left out, as is a term that it cannot estimate.
    """
    levels, others, curves = sample.levels(name), sample.without(name), {}
    for k, level in enumerate(levels.categories):
        rows = levels.codes == k
        follow, x = replace(sample.follow[rows], strata=None, cluster=None), others.x[rows]
        if follow.events:
            cox = fit_cox(follow, x, others.coding.terms, sample.params.ties)
            while (unusable := np.isnan(cox.coef)).any():
                x = x[:, ~unusable]
                cox = fit_cox(follow, x, [""] * x.shape[1], sample.params.ties)
            centred = x - follow.weights @ x / follow.weights.sum()
            steps = rsurvival.hazard_steps(follow, centred, sample.params.ties, cox.coef)
            curve = {"time": steps.time, "cumulative_hazard": steps.hazard.cumsum()}
            curves[level] = pd.DataFrame(curve)
    return curves
