"""Fitting every cause of a sample, as cause-specific or as subdistribution hazards."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError, suggest
from kcorlib.competing import censoring
from kcorlib.competing.basis import Basis, Transform, place_knots
from kcorlib.competing.coarse import shares_at_risk
from kcorlib.competing.empty import Empty, empty_levels, without
from kcorlib.competing.likelihood import Derivatives, Likelihood, Rows, likelihood_of
from kcorlib.competing.sample import Histories
from kcorlib.competing.solver import (
    NotConverged,
    Optimum,
    Unsettled,
    choose_smoothing,
    maximize,
    total_penalty,
)
from kcorlib.competing.terms import Predictor, Terms, make_terms
from kcorlib.lifetimes.levels import readable
from kcorlib.lifetimes.rsurvival import likelihood_weight

Kind = Literal["cause_specific", "subdistribution"]

MakeRows = Callable[[Histories, int, slice], Rows]

KNOTS = 8
CENSORING_CELLS = 20
ITERATIONS = 100

EMPTY_RISK_SET = (
    "everyone at risk had an event before the next people entered, so the share still free of "
    "events is estimated as zero from then on. Set `start` to a time at which more are at risk."
)


class NotEstimable(InputError):
    """A prediction needs a fit that did not converge, or a level that had no events."""


@dataclass(frozen=True, eq=False)
class Fit:
    """One cause's hazard."""

    predictor: Predictor
    parameters: Array
    smoothing: tuple[float, ...]
    """Of the baseline, then of each time-varying effect."""
    log_likelihood: float
    effective_parameters: float
    empty: Empty = Empty()  # noqa: RUF009 (it is frozen)


@dataclass(frozen=True, eq=False)
class Model:
    kind: Kind
    transform: Transform
    terms: Terms
    causes: tuple[str, ...]
    fits: Mapping[str, Fit]
    failures: Mapping[str, str]
    """Why each of the other causes has no fit."""
    covariance: Array
    """Of the parameters of all `fits`, in order."""
    variance: Literal["model", "sandwich"]

    def fit(self, cause: str) -> Fit:
        if cause not in self.causes:
            raise InputError(f"The model has no cause '{cause}'. {suggest(cause, self.causes)}")
        if cause in self.failures:
            raise NotEstimable(f"cause '{cause}' has no fit: {self.failures[cause]}")
        return self.fits[cause]

    def place(self, cause: str) -> slice:
        """A cause's rows of `covariance`."""
        size = self.fit(cause).predictor.size
        before = list(self.fits.values())[: list(self.fits).index(cause)]
        first = sum(fit.predictor.size for fit in before)
        return slice(first, first + size)


class _Solved(NamedTuple):
    predictor: Predictor
    optimum: Optimum
    smoothing: Array


def time_transform(sample: Histories, shift: float | None = None) -> Transform:
    """By default the shift is small beside the times of events, whatever their unit."""
    origin = float(sample.entry.min())
    typical = float(np.median(np.unique(sample.exit[sample.cause > 0]))) - origin
    return Transform(origin, shift or typical / 200, float(sample.exit.max()))


def _basis(sample: Histories, code: int, transform: Transform, knots: int) -> Basis:
    """Events that all lie in intervals allow closer knots. Events at time 0 get a knot there."""
    own = sample.exit[sample.cause == code]
    if sample.earliest is None:
        return place_knots(transform, own, knots)
    coarse = (sample.earliest[sample.cause == code] < own).all()
    basis = place_knots(transform, own, knots, 2 if coarse else 3)
    if knots and own.min() == 0:
        return Basis(tuple(np.union1d(basis.knots, transform(np.zeros(1))).tolist()))
    return basis


def starting_values(likelihood: Likelihood) -> Array:
    """A constant hazard with no covariate effects, at the level that fits best."""
    start = np.zeros(likelihood.predictor.size)
    events = sum(piece.events.sum() for block in likelihood.blocks for piece in block.pieces)
    events += sum(block.brackets.weight.sum() for block in likelihood.blocks if block.brackets)
    start[0] = np.log(events / (events - likelihood(start)[1][0]))
    return start


def _solve(
    likelihood: Likelihood, start: Array, smoothing: float | None, iterations: int, empty: Empty
) -> tuple[Optimum, Array]:
    penalties, prior = likelihood.predictor.penalties()
    prior = prior + empty.pin(len(prior))
    weights = np.full(len(penalties), smoothing or 10.0)
    if len(likelihood.blocks) >= 4:
        # Most Newton steps are spent getting near the optimum, which a part of the data can do.
        with suppress(NotConverged):
            part = Likelihood(likelihood.predictor, likelihood.blocks[::8])
            pilot, weights = _solve(part, start, smoothing, iterations, empty)
            start = pilot.parameters
    # A search returns to points that it has seen, and each visit is a pass over the data.
    remembered = lru_cache(8)(lambda key: likelihood(np.frombuffer(key)))

    def objective(parameters: Array) -> Derivatives:
        return remembered(parameters.tobytes())

    if smoothing is not None:
        penalty = total_penalty(penalties, prior, weights)
        return maximize(objective, penalty, start, iterations), weights
    problem = penalties, prior, start, weights, iterations
    try:
        return choose_smoothing(objective, lambda at: objective(at)[2], *problem)
    except Unsettled:
        return choose_smoothing(objective, likelihood.event_information, *problem)


def _explain(failure: NotConverged, terms: Terms) -> str:
    names = dict(enumerate(map(readable, terms.coding.terms), 1))
    if failure.runaway in names:
        return (
            f"it did not converge, because the coefficient of '{names[failure.runaway]}' runs off "
            "to infinity, as when the covariates set the few events of this cause apart. Merge "
            "rare levels or causes, or leave that covariate out."
        )
    return (
        f"it did not converge: {failure}. Try fewer `knots` or covariates, a fixed `smoothing` "
        "or a higher `max_iterations`."
    )


def _outside(rows: MakeRows, empty: Sequence[Empty]) -> MakeRows:
    """`rows`, with no weight for those in a level that is `empty` for the cause."""

    def weighted(sample: Histories, code: int, block: slice) -> Rows:
        own = rows(sample, code, block)
        if not empty[code - 1].levels:
            return own
        inside = empty[code - 1].holds(sample.coding, own.x)
        return replace(own, weight=own.weight * ~inside[own.person])

    return weighted


def _sandwich(
    sample: Histories,
    rows: MakeRows,
    transform: Transform,
    solved: Mapping[int, _Solved],
) -> Array:
    """The joint covariance of all causes, from each person's or cluster's total score.

    The penalty joins the scores in the middle, as it does in the model-based covariance, to
    allow for the bias of smoothing.
    """
    meat = block_diag(*(optimum.penalty for _, optimum, _ in solved.values()))
    totals = np.zeros((0 if sample.cluster is None else sample.cluster.max() + 1, len(meat)))
    for block in sample.blocks():
        by_cause = []
        for code, (predictor, optimum, _) in solved.items():
            likelihood = likelihood_of([rows(sample, code, block)], transform, predictor)
            by_cause.append(likelihood.person_scores(optimum.parameters))
        scores = np.hstack(by_cause)
        if sample.cluster is not None:
            np.add.at(totals, sample.cluster[block], scores)
            continue
        if sample.weight_type == "frequency":
            # w people with score s add w·s², where one person with weight w adds (w·s)².
            scores /= np.sqrt(sample.weight[block, None])
        meat += scores.T @ scores
    bread = block_diag(*(optimum.inverse for _, optimum, _ in solved.values()))
    return bread @ (meat + totals.T @ totals) @ bread


def _cumulative(solved: Mapping[int, _Solved], transform: Transform, times: Array) -> Array:
    """Each cause's H for the average person, read from a table since the times may be many."""
    u = np.linspace(transform(transform.origin), transform(transform.end), 4000)
    tables = (s.predictor.at_centre(s.optimum.parameters, u) for s in solved.values())
    return np.array([np.interp(transform(times), u, table) for table in tables])


def fit_model(
    sample: Histories,
    kind: Kind,
    *,
    time_varying: Sequence[str] = (),
    knots: int = KNOTS,
    smoothing: float | None = None,
    shift: float | None = None,
    censoring_cells: int = CENSORING_CELLS,
    max_iterations: int = ITERATIONS,
) -> Model:
    """Fit each cause. One that fails gets a reason in `failures`, and no estimates.

    A level with no events of a cause is given no hazard of it. `smoothing` fixes every penalty's
    weight; by default LAML chooses each.
    """
    # At this scale LAML neither over- nor underrates the information in sampling weights.
    sample = replace(sample, weight=likelihood_weight(sample.follow))
    transform = time_transform(sample, shift)
    terms = make_terms(sample.coding, sample.x, sample.weight, time_varying)
    robust = kind == "subdistribution" or sample.follow.robust
    variance: Literal["model", "sandwich"] = "sandwich" if robust else "model"
    failures: dict[str, str] = {}
    empty = [without(levels, sample, terms) for levels in empty_levels(sample)]

    def solve_all(rows: MakeRows, before: Mapping[int, _Solved]) -> dict[int, _Solved]:
        solved = {}
        for code, label in enumerate(sample.causes, 1):
            predictor = Predictor(terms, _basis(sample, code, transform, knots))
            blocks = (rows(sample, code, block) for block in sample.blocks())
            likelihood = likelihood_of(blocks, transform, predictor)
            try:
                start = before[code].optimum.parameters if before else starting_values(likelihood)
                found = _solve(likelihood, start, smoothing, max_iterations, empty[code - 1])
                solved[code] = _Solved(predictor, *found)
            except NotConverged as failure:
                failures[label] = _explain(failure, terms)
            del likelihood  # so that two causes' rows are never held at once
        return solved

    rows = _outside(censoring.cause_specific_rows, empty)
    if kind == "subdistribution":
        try:
            seen = censoring.observations(sample, censoring_cells)
            rows = _outside(partial(censoring.subdistribution_rows, seen=seen), empty)
        except censoring.EmptyRiskSet:
            failures |= dict.fromkeys(sample.causes, EMPTY_RISK_SET)
    solved = {} if failures else solve_all(rows, {})
    # The exact shares are those of causes that all lie in the same intervals.
    one_step = sample.earliest is not None and len(set(sample.resolution)) == 1
    if kind == "cause_specific" and one_step and not failures:
        shares = shares_at_risk(sample, partial(_cumulative, solved, transform))
        rows = _outside(partial(censoring.cause_specific_rows, shares=shares), empty)
        solved = solve_all(rows, solved)

    fits = {}
    for code, (predictor, optimum, chosen) in solved.items():
        summary = (
            tuple(chosen.tolist()),
            float(optimum.derivatives[0]),
            optimum.effective_parameters,
        )
        fits[sample.causes[code - 1]] = Fit(
            predictor, optimum.parameters, *summary, empty[code - 1]
        )
    if robust and solved:
        covariance = _sandwich(sample, rows, transform, solved)
    else:
        covariance = block_diag(np.empty((0, 0)), *(s.optimum.inverse for s in solved.values()))
    return Model(kind, transform, terms, sample.causes, fits, failures, covariance, variance)
