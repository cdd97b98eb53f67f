"""Penalized Newton steps, and the choice of smoothing by Laplace's approximation (LAML)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.optimize import minimize

from kcorlib.base.arrays import Array
from kcorlib.competing.likelihood import Derivatives

Objective = Callable[[Array], Derivatives]
Curvature = Callable[[Array], Array]

_LEVEL = 0.5
"""The steepest LAML that counts as a maximum. Where two optima of the fit merge, the Hessian is
singular and LAML has a spike, which is a failure of the approximation."""

_LONGEST_STEP = 3.0


class NotConverged(ArithmeticError):
    """`runaway` is the parameter that heads for infinity, where that is the cause."""

    def __init__(self, reason: str, runaway: int | None = None) -> None:
        super().__init__(reason)
        self.runaway = runaway


class Unsettled(NotConverged):
    """The fits converged, but LAML had no maximum among them."""


@dataclass(frozen=True)
class Optimum:
    parameters: Array
    derivatives: Derivatives
    """Of the log-likelihood, without the penalty."""
    penalty: Array
    inverse: Array
    """Of the penalized negative Hessian."""

    @property
    def penalized(self) -> float:
        return self.derivatives[0] - float(self.parameters @ self.penalty @ self.parameters) / 2

    @property
    def effective_parameters(self) -> float:
        return len(self.parameters) - float(np.sum(self.inverse * self.penalty))


def _damped_inverse(matrix: Array) -> tuple[Array, float]:
    """Levenberg–Marquardt: raise the diagonal until the matrix is positive definite.

    The entry terms subtract curvature, so away from the optimum it may not be.
    """
    diagonal = np.diag(np.abs(np.diag(matrix)) + 1)
    for damping in (0, *10.0 ** np.arange(-6, 9)):
        try:
            factor = cho_factor(matrix + damping * diagonal, check_finite=False)
        except LinAlgError:
            continue
        return cho_solve(factor, np.eye(len(matrix)), check_finite=False), damping
    raise NotConverged("no damping made the curvature usable")


def maximize(objective: Objective, penalty: Array, start: Array, iterations: int) -> Optimum:
    """The maximum of the objective less half the quadratic form of `penalty`."""
    parameters, here = start, objective(start)
    if not _finite(here):
        raise NotConverged("the likelihood is not finite at the starting values")
    for _ in range(iterations):
        inverse, damping = _damped_inverse(here[2] + penalty)
        reached = Optimum(parameters, here, penalty, inverse)
        gradient = here[1] - penalty @ parameters
        step = inverse @ gradient
        longest = np.abs(step).max()
        if gradient @ step < 1e-8 and not damping:
            if longest < 1e-3:
                return reached
            if longest > 0.1:
                raise NotConverged("an estimate runs off to infinity", int(np.abs(step).argmax()))
        step *= min(1, _LONGEST_STEP / longest)
        rounding = 1e-12 * abs(here[0]) + 1e-9
        for _ in range(30):
            trial = Optimum(parameters + step, objective(parameters + step), penalty, inverse)
            needed = reached.penalized + 1e-4 * gradient @ step - rounding
            if _finite(trial.derivatives) and trial.penalized >= needed:
                break
            step /= 2
        else:
            raise NotConverged("no step along the Newton direction raised the likelihood")
        parameters, here = trial.parameters, trial.derivatives
    raise NotConverged(f"the estimates were still moving at Newton step {iterations}")


def _finite(derivatives: Derivatives) -> bool:
    return all(np.isfinite(part).all() for part in derivatives)


def total_penalty(penalties: Sequence[Array], prior: Array, smoothing: Array) -> Array:
    return prior + np.tensordot(smoothing, penalties, 1)


def laml(
    optimum: Optimum, penalties: Sequence[Array], smoothing: Array, curvature: Curvature
) -> tuple[float, Array]:
    """The log marginal likelihood, less a constant, and its gradient in log smoothing.

    The penalties act on separate parameters, so the log determinant of their sum is, up to a
    constant, the sum of each one's rank times its log smoothing.
    """
    at, here = optimum.parameters, curvature(optimum.parameters)
    inverse = np.linalg.inv(here + optimum.penalty)
    ranks = np.array([np.linalg.matrix_rank(penalty, hermitian=True) for penalty in penalties])
    value = optimum.penalized + (ranks @ np.log(smoothing) + np.linalg.slogdet(inverse)[1]) / 2
    gradient = []
    for rank, weight, penalty in zip(ranks, smoothing, penalties, strict=True):
        pull = weight * penalty @ at
        # The curvature also changes as the optimum moves: one difference along that direction.
        direction = -optimum.inverse @ pull
        length = 1e-5 / max(np.abs(direction).max(), 1e-5)
        change = (curvature(at + length * direction) - here) / length
        gradient.append((rank - at @ pull - np.sum(inverse * (weight * penalty + change))) / 2)
    return value, np.array(gradient)


def choose_smoothing(
    objective: Objective,
    curvature: Curvature,
    penalties: Sequence[Array],
    prior: Array,
    start: Array,
    first_smoothing: Array,
    iterations: int,
) -> tuple[Optimum, Array]:
    """The fit at the smoothing that maximizes LAML, and that smoothing.

    Each σ = 1/√smoothing has a gamma(2, 1) prior. LAML alone often peaks at σ = 0, and intervals
    that then take the curve's shape as known are too narrow.
    """
    tried: list[tuple[Optimum, Array]] = []
    level: dict[int, float] = {}

    def loss(log_smoothing: Array) -> tuple[float, Array]:
        smoothing, sigma = np.exp(log_smoothing), np.exp(-log_smoothing / 2)
        begin = tried[-1][0].parameters if tried else start
        optimum = maximize(objective, total_penalty(penalties, prior, smoothing), begin, iterations)
        value, gradient = laml(optimum, penalties, smoothing, curvature)
        value, gradient = value + np.sum(np.log(sigma) - sigma), gradient + (sigma - 1) / 2
        if np.abs(gradient).max() < _LEVEL:
            level[len(tried)] = value
        tried.append((optimum, smoothing))
        return -value, -gradient

    try:
        minimize(
            loss,
            np.log(first_smoothing),
            jac=True,
            method="L-BFGS-B",
            bounds=[(-10, 20)] * len(penalties),
            options={"gtol": 0.02, "ftol": 0, "maxfun": 40},
        )
    except NotConverged:
        if not tried:
            raise
    if not level:
        raise Unsettled("the search for the amount of smoothing did not settle")
    return tried[max(level, key=level.__getitem__)]
