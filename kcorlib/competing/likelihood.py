"""The full log-likelihood with delayed entry and weights, and its first two derivatives.

    ℓ = Σ w [ d (η + log ∂η/∂u − u) − H(exit) + H(entry) ],    H = exp(η)

where exp(u) is the Jacobian of the time transform. Rows are reduced to points in time, and the
points are grouped by block of people and by knot interval. Within an interval the spline is one
cubic, so a group's design has four time columns a curve, and is built only while it is used.

An event that is known only to lie in (a, b] leaves the risk set at a, and in place of its log
hazard adds log(1 − exp(−(H(b) − H(a)))).
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from kcorlib.base.arrays import Array
from kcorlib.competing.basis import DEGREE, Transform
from kcorlib.competing.terms import Predictor

Derivatives = tuple[float, Array, Array]
"""A value, its gradient, and its negative Hessian."""


@dataclass(frozen=True)
class Rows:
    """Spells at risk, (entry, exit], of a block of people; `person` indexes the rows of `x`."""

    x: Array
    person: Array
    entry: Array
    exit: Array
    event: Array
    weight: Array
    latest: Array | None = None
    """Where this is past the exit of a row with an event, the event lies between the two."""
    steps: Array | None = None
    """As in `Histories`. Within each, H is taken as a straight line between its ends."""


@dataclass(frozen=True)
class Brackets:
    """The events of one block that lie in an interval."""

    person: Array
    u: Array
    """The distinct ends of the intervals."""
    ends: Array
    """Each event's two places in `u`, shaped (2, events)."""
    weight: Array


@dataclass(frozen=True)
class Piece:
    """The points of one block in one knot interval. Events come first."""

    interval: int
    person: Array
    offset: Array
    """u less the interval's left knot."""
    mass: Array
    """The weight of −H: positive at an exit, negative at an entry."""
    events: Array
    """The weight of log h, for as many points as are events."""


@dataclass(frozen=True)
class Block:
    linear: Array
    shares: Array
    pieces: list[Piece]
    brackets: Brackets | None = None

    def design(self, piece: Piece, sloped: int) -> tuple[Array, Array]:
        """Local columns by points: of η, and of ∂η/∂u for the first `sloped` points."""
        n, width = len(piece.offset), len(self.linear)
        powers = np.ones((DEGREE + 1, n))
        for power in range(DEGREE):
            np.multiply(powers[power], piece.offset, out=powers[power + 1])
        shares = self.shares.take(piece.person, axis=1)[:, None]
        level = np.empty((width + len(shares) * (DEGREE + 1), n))
        self.linear.take(piece.person, axis=1, out=level[:width], mode="clip")
        np.multiply(shares, powers, out=level[width:].reshape(len(shares), DEGREE + 1, n))
        slope = np.zeros((len(shares), DEGREE + 1, sloped))
        orders = np.arange(1, DEGREE + 1)[:, None]
        slope[:, 1:] = shares[..., :sloped] * orders * powers[:-1, :sloped]
        return level, slope.reshape(len(level) - width, sloped)


def _to_ends(
    steps: Array, time: Array, person: Array, mass: Array, events: Array
) -> tuple[Array, Array, Array, Array]:
    """Share the mass of each point that lies within a step between the step's two ends.

    No event says what shape H has in there. Were H taken at such a point, the fit would gain by
    bending it down, as if the step's events all came after everyone else had left.
    """
    left, right = steps[:, (steps[0].searchsorted(time) - 1).clip(0)]
    inside = np.flatnonzero((left < time) & (time < right) & (events == 0))
    later = mass[inside] * (time - left)[inside] / (right - left)[inside]
    time[inside], mass[inside] = left[inside], mass[inside] - later
    time, person = np.append(time, right[inside]), np.append(person, person[inside])
    return time, person, np.append(mass, later), np.append(events, np.zeros(len(inside)))


def make_block(rows: Rows, transform: Transform, predictor: Predictor) -> Block:
    # Where one of a person's rows ends as the next begins, one point serves both.
    joined = (rows.person[1:] == rows.person[:-1]) & (rows.entry[1:] == rows.exit[:-1])
    enters = np.append(True, ~joined)
    leaving = rows.weight - np.append(rows.weight[1:] * joined, 0)
    person = np.append(rows.person, rows.person[enters]).astype(np.int32)
    time = np.append(rows.exit, rows.entry[enters]).astype(float)
    mass = np.append(leaving, -rows.weight[enters])
    exact, brackets = rows.event, None
    if rows.latest is not None and (wide := (rows.event > 0) & (rows.latest > rows.exit)).any():
        times, ends = np.unique([rows.exit[wide], rows.latest[wide]], return_inverse=True)
        brackets = Brackets(rows.person[wide], transform(times), ends, rows.weight[wide])
        exact = rows.event & ~wide
    events = np.append(rows.weight * exact, np.zeros(enters.sum()))
    if rows.steps is not None and rows.steps.size:
        time, person, mass, events = _to_ends(rows.steps, time, person, mass, events)
    u = transform(time)
    interval, pieces = predictor.basis.interval(u), []
    for j, knot in enumerate(predictor.basis.knots[:-1]):
        inside = np.flatnonzero(interval == j)
        hit = events[inside] > 0
        at = np.append(inside[hit], inside[~hit])
        if len(at):
            pieces.append(Piece(j, person[at], u[at] - knot, mass[at], events[inside[hit]]))
    return Block(predictor.terms.linear(rows.x), predictor.terms.shares(rows.x), pieces, brackets)


def _of_log_hazard(level: Array, slope: Array, local: Array) -> Array:
    """The gradient of log h in the local coefficients, at the points that have a slope."""
    gradient, time = level[:, : slope.shape[1]].copy(), slice(-len(slope), None)
    gradient[time] += slope / (local[time] @ slope)
    return gradient


@dataclass(frozen=True, eq=False)
class Likelihood:
    predictor: Predictor
    blocks: list[Block]

    @cached_property
    def local(self) -> list[Array]:
        """For each knot interval, the map from coefficients to those of its local columns."""
        linear, curves = np.eye(self.predictor.n_linear), np.eye(len(self.blocks[0].shares))
        cubics = self.predictor.basis.polynomials()
        return [block_diag(linear, np.kron(curves, cubic)) for cubic in cubics]

    def of_piece(self, block: Block, piece: Piece, local: Array) -> Derivatives:
        """One piece's contribution, with respect to its local coefficients."""
        n, time = len(piece.events), slice(self.predictor.n_linear, None)
        level, slope = block.design(piece, n)
        eta = local @ level
        expected = piece.mass * np.exp(eta)
        rate = local[time] @ slope
        u = piece.offset[:n] + self.predictor.basis.knots[piece.interval]
        value = piece.events @ (eta[:n] + np.log(rate) - u) - expected.sum()
        slope /= rate
        score = level[:, :n] @ piece.events - level @ expected
        score[time] += slope @ piece.events
        information = (level * expected) @ level.T
        information[time, time] += (slope * piece.events) @ slope.T
        return value, score, information

    def _across(self, block: Block, events: Brackets, coefficients: Array) -> tuple[Array, Array]:
        """At both ends of each interval: H, and the design of η, shaped (2, columns, events)."""
        n, integrals = len(events.person), self.predictor.basis.integrals(events.u).T
        linear, shares = block.linear[:, events.person], block.shares[:, None, events.person]
        curves = [(shares * integrals[:, end]).reshape(-1, n) for end in events.ends]
        design = np.array([np.vstack([linear, curve]) for curve in curves])
        return np.exp(coefficients @ design), design

    def _gain(self, block: Block, events: Brackets, coefficients: Array) -> tuple[Array, Array]:
        """H(b) − H(a) for each interval, and its gradient."""
        (before, after), design = self._across(block, events, coefficients)
        return after - before, after * design[1] - before * design[0]

    def of_brackets(self, block: Block, events: Brackets, coefficients: Array) -> Derivatives:
        """The contribution of the events that lie in an interval."""
        (before, after), (first, last) = self._across(block, events, coefficients)
        gain, gradient = after - before, after * last - before * first
        odds = 1 / np.expm1(gain)
        pull = events.weight * odds
        information = (gradient * pull * (1 + odds)) @ gradient.T
        information -= (last * pull * after) @ last.T - (first * pull * before) @ first.T
        return events.weight @ np.log(-np.expm1(-gain)), gradient @ pull, information

    def __call__(self, parameters: Array) -> Derivatives:
        """At a point where H overflows the value is not finite, and the solver steps back."""
        with np.errstate(all="ignore"):
            coefficients = self.predictor.coefficients(parameters)
            size = len(coefficients)
            value, score, information = 0.0, np.zeros(size), np.zeros((size, size))
            for block in self.blocks:
                for piece in block.pieces:
                    local = self.local[piece.interval]
                    part = self.of_piece(block, piece, local @ coefficients)
                    value += part[0]
                    score += part[1] @ local
                    information += local.T @ part[2] @ local
                if block.brackets:
                    part = self.of_brackets(block, block.brackets, coefficients)
                    value += part[0]
                    score += part[1]
                    information += part[2]
            return value, *self.predictor.chain(parameters, score, information)

    def event_information(self, parameters: Array) -> Array:
        """Σ w·g·g' over events, with g the gradient of log h.

        It estimates the same matrix as the negative Hessian, but is never indefinite.
        """
        coefficients = self.predictor.coefficients(parameters)
        jacobian = self.predictor.jacobian(parameters)
        total = np.zeros((len(coefficients),) * 2)
        for block in self.blocks:
            for piece in block.pieces:
                local = self.local[piece.interval]
                design = block.design(piece, len(piece.events))
                gradient = local.T @ _of_log_hazard(*design, local @ coefficients)
                total += (gradient * piece.events) @ gradient.T
            if block.brackets:
                gain, gradient = self._gain(block, block.brackets, coefficients)
                total += (gradient * block.brackets.weight / gain**2) @ gradient.T
        return jacobian.T @ total @ jacobian

    def person_scores(self, parameters: Array) -> Array:
        """Each person's share of the score, summed over their rows: (people, parameters)."""
        coefficients = self.predictor.coefficients(parameters)
        jacobian, scores = self.predictor.jacobian(parameters), []
        for block in self.blocks:
            people = block.linear.shape[1]
            total = np.zeros((people, len(parameters)))
            for piece in block.pieces:
                n, local = len(piece.events), self.local[piece.interval]
                level, slope = block.design(piece, n)
                here = local @ coefficients
                points = level * -(piece.mass * np.exp(here @ level))
                points[:, :n] += _of_log_hazard(level, slope, here) * piece.events
                summed = np.array([np.bincount(piece.person, row, people) for row in points])
                total += summed.T @ (local @ jacobian)
            if events := block.brackets:
                gain, gradient = self._gain(block, events, coefficients)
                with np.errstate(over="ignore"):
                    total[events.person] += (gradient * events.weight / np.expm1(gain)).T @ jacobian
            scores.append(total)
        return np.vstack(scores)


def likelihood_of(rows: Iterable[Rows], transform: Transform, predictor: Predictor) -> Likelihood:
    return Likelihood(predictor, [make_block(block, transform, predictor) for block in rows])
