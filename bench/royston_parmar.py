"""Royston–Parmar fits: time and memory at a million people, and the Poisson route beside them."""

import sys
import time
from dataclasses import dataclass

import numpy as np

from bench.measure import run, seconds, show
from kcorlib.base.arrays import Array
from kcorlib.competing import predict
from kcorlib.competing.basis import Transform, place_knots
from kcorlib.competing.censoring import cause_specific_rows
from kcorlib.competing.likelihood import Block, Derivatives, Likelihood, Piece, likelihood_of
from kcorlib.competing.model import (
    KNOTS,
    Fit,
    Kind,
    Model,
    fit_model,
    starting_values,
    time_transform,
)
from kcorlib.competing.sample import Histories
from kcorlib.competing.solver import Optimum, maximize, total_penalty
from kcorlib.competing.terms import Predictor, make_terms
from kcorlib.lifetimes.covariates import Coding, Covariate

KINDS: tuple[Kind, ...] = ("cause_specific", "subdistribution")
EQUAL_ACCURACY = 0.25
"""The Poisson fit counts as equal once its results are within this many standard errors."""


def people(n: int) -> Histories:
    """Simulated: ten covariates, delayed entry for half, and two Weibull causes."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=(n, 10))
    x[:, 5:] = x[:, 5:] > 0
    effect, entry = x @ np.linspace(-0.3, 0.3, 10), rng.uniform(-3, 3, n).clip(0)
    times = [entry + rng.uniform(2, 12, n)]
    for scale, shape, ratio in ((18, 1.5, np.exp(effect)), (25, 1.1, np.exp(-effect / 2))):
        reached = (entry / scale) ** shape + rng.exponential(size=n) / ratio
        times.append(scale * reached ** (1 / shape))
    coding = Coding(tuple(Covariate(f"x{j}") for j in range(10)))
    leave, cause = np.min(times, axis=0), np.argmin(times, axis=0)
    return Histories(entry, leave, cause, ("1", "2"), x, np.ones(n), coding)


class Poisson(Likelihood):
    """Σ y·log μ − μ over pseudo-rows, with μ = exposure × the hazard in the middle of the cell.

    It shares the blocks, the local designs and the solver, so only the likelihood differs.
    """

    def of_piece(self, block: Block, piece: Piece, local: Array) -> Derivatives:
        n, spline = len(piece.events), slice(self.predictor.n_linear, None)
        level, slope = block.design(piece, len(piece.mass))
        rate = local[spline] @ slope
        u = piece.offset + self.predictor.basis.knots[piece.interval]
        log_hazard = local @ level + np.log(rate) - u
        mean = piece.mass * np.exp(log_hazard)
        residual = -mean
        residual[:n] += piece.events
        slope /= rate
        level[spline] += slope
        information = (level * mean) @ level.T
        information[spline, spline] += (slope * residual) @ slope.T
        return piece.events @ log_hazard[:n] - mean.sum(), level @ residual, information


@dataclass(frozen=True)
class Problem:
    """Cause 1's cause-specific hazard at fixed smoothing."""

    sample: Histories
    transform: Transform
    predictor: Predictor

    def _solve(self, likelihood: Likelihood) -> Optimum:
        penalty = total_penalty(*self.predictor.penalties(), np.array([100.0]))
        return maximize(likelihood, penalty, starting_values(likelihood), 100)

    def analytic(self) -> Optimum:
        rows = (cause_specific_rows(self.sample, 1, block) for block in self.sample.blocks())
        return self._solve(likelihood_of(rows, self.transform, self.predictor))

    def poisson(self, cells_per_interval: int) -> Optimum:
        """Each knot interval is cut into equal cells, and each person into a row for each cell."""
        sample, transform, terms = self.sample, self.transform, self.predictor.terms
        knots, blocks = np.array(self.predictor.basis.knots), []
        bounds = np.exp(knots) + transform.origin - transform.shift
        for block in sample.blocks():
            entry, leave, pieces = sample.entry[block, None], sample.exit[block, None], []
            for j in range(len(knots) - 1):
                edges = np.linspace(bounds[j], bounds[j + 1], cells_per_interval + 1)
                exposure = np.minimum(leave, edges[1:]) - np.maximum(entry, edges[:-1])
                event = (sample.cause[block, None] == 1) & (leave <= edges[1:])
                hit, rest = (exposure > 0) & event, (exposure > 0) & ~event
                person, cell = np.vstack([np.argwhere(hit), np.argwhere(rest)]).T
                offset = transform((edges[1:] + edges[:-1]) / 2)[cell] - knots[j]
                weight = sample.weight[block][person]
                mass = weight * exposure[person, cell]
                pieces.append(Piece(j, person.astype(np.int32), offset, mass, weight[: hit.sum()]))
            x = sample.x[block]
            blocks.append(Block(terms.linear(x), terms.shares(x), pieces))
        return self._solve(Poisson(self.predictor, blocks))

    def _reported(self, optimum: Optimum) -> tuple[Array, Array]:
        """The coefficients, and the average person's log hazard at the inner knots, with errors."""
        transform, terms = self.transform, self.predictor.terms
        fits = {"1": Fit(self.predictor, optimum.parameters, (), 0, 0)}
        model = Model(
            "cause_specific", transform, terms, ("1",), fits, {}, optimum.inverse, "model"
        )
        times = np.exp(self.predictor.basis.knots[1:-1]) + transform.origin - transform.shift
        average = predict.Population(np.array([terms.centre]), np.ones(1))
        log = np.log(predict.hazard(model, "1", times, average))
        table = predict.coefficients(model, "1")
        se = (log.high - log.hazard) / predict.Z
        return np.append(table.coef, log.hazard), np.append(table.se, se)

    def gap(self, optimum: Optimum, exact: Optimum) -> float:
        """The largest difference in what is reported, in standard errors."""
        target, se = self._reported(exact)
        return float(np.abs((self._reported(optimum)[0] - target) / se).max())


def problem(sample: Histories) -> Problem:
    transform = time_transform(sample)
    terms = make_terms(sample.coding, sample.x, sample.weight, ())
    basis = place_knots(transform, sample.exit[sample.cause == 1], KNOTS)
    return Problem(sample, transform, Predictor(terms, basis))


def fit(sample: Histories, kind: Kind) -> None:
    if failures := fit_model(sample, kind).failures:
        raise RuntimeError(failures)


def main() -> None:
    small, large = people(100_000), people(1_000_000)
    for kind in KINDS:
        base = seconds(lambda kind=kind: fit(small, kind), 3)
        full = seconds(lambda kind=kind: fit(large, kind))
        show(f"{kind}, two causes with LAML, a million people: seconds", full)
        show("  over the time for 100,000", full / base, at_most=12)
    usage = run([sys.executable, "-m", "bench.royston_parmar"])
    show("both models on a million people, with the data: peak GB", usage.peak_gb, at_most=2)

    task = problem(large)
    exact, analytic = task.analytic(), seconds(task.analytic)
    for cells in (1, 2, 4, 8):
        start = time.perf_counter()
        poisson = task.poisson(cells)
        elapsed, error = time.perf_counter() - start, task.gap(poisson, exact)
        show(f"Poisson, {cells} cells a knot interval: largest gap in standard errors", error)
        if error <= EQUAL_ACCURACY:
            break
    show("  its time over the analytic fit's, at fixed smoothing", elapsed / analytic, at_least=1)


if __name__ == "__main__":
    million = people(1_000_000)
    for each in KINDS:
        fit(million, each)
