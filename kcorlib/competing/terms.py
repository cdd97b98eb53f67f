"""The linear predictor, and the parameters that keep it increasing in time.

    η(u, x) = linear(x)·b + Σ_g share_g(x) Σ_k slope_gk I_k(u)

I_k are the basis's integrals. With no time-varying effect there is one curve g, with share 1. A
time-varying covariate has a curve for each level, or for each end of its range, and its shares
interpolate between them: the tensor product of a linear basis in x with the basis in u. Shares
are never negative and slopes are exponentials, so no covariate in range has a negative hazard.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, helmert

from kcorlib.base.arrays import Array
from kcorlib.competing.basis import Basis
from kcorlib.lifetimes.covariates import Coding

LOG_SLOPE_SD = 3.0
"""Of a weak prior on the mean log slope, which smoothing leaves free. With only differences of H
identified, H could otherwise gain an ever larger constant while its slope tends to zero."""


@dataclass(frozen=True)
class Varying:
    """A covariate whose effect varies with time, and the range of its columns."""

    name: str
    low: float
    high: float


@dataclass(frozen=True)
class Terms:
    """How covariates enter the model. Columns are centred and scaled for the solver's sake."""

    coding: Coding
    centre: tuple[float, ...]
    scale: tuple[float, ...]
    varying: tuple[Varying, ...]

    @property
    def curves(self) -> list[int]:
        """The number of curves of each time-varying covariate."""
        return [len(self.coding.blocks[v.name]) + 1 for v in self.varying]

    def linear(self, x: Array) -> Array:
        """A constant and the scaled columns, shaped (1 + columns, rows)."""
        linear = np.ones((1 + x.shape[1], len(x)))
        linear[1:] = ((x - self.centre) / self.scale).T
        return linear

    def shares(self, x: Array) -> Array:
        """Shaped (curves, rows); each row's shares sum to 1."""
        shares = []
        for v in self.varying:
            z = (x[:, self.coding.blocks[v.name]].T - v.low) / (v.high - v.low)
            shares += [1 - z.sum(axis=0), *z]
        return np.array(shares) / len(self.varying) if shares else np.ones((1, len(x)))


def make_terms(coding: Coding, x: Array, weight: Array, varying: Sequence[str]) -> Terms:
    low, high = x.min(axis=0), x.max(axis=0)
    centre = np.average(x, axis=0, weights=weight)
    spread = np.sqrt(np.average((x - centre) ** 2, axis=0, weights=weight))
    scale = np.where(((x == low) | (x == high)).all(axis=0), high - low, spread)
    first = {name: coding.blocks[name][0] for name in varying}
    ranges = (Varying(name, float(low[j]), float(high[j])) for name, j in first.items())
    return Terms(coding, tuple(centre.tolist()), tuple(scale.tolist()), tuple(ranges))


@dataclass(frozen=True, eq=False)
class Predictor:
    """Maps free parameters to the coefficients (b, slopes), in which η is linear.

    The parameters are b, the baseline's log slopes and, for each time-varying covariate,
    orthonormal contrasts of its curves' log slopes. No level is special, so the choice of a
    reference level does not change the fit.
    """

    terms: Terms
    basis: Basis

    @property
    def n_linear(self) -> int:
        return 1 + len(self.terms.centre)

    @property
    def size(self) -> int:
        return self.n_linear + self._log_slopes.shape[1]

    @cached_property
    def _log_slopes(self) -> Array:
        mixing = np.ones((1, 1))
        if curves := self.terms.curves:
            contrasts = block_diag(*(helmert(n).T for n in curves))
            mixing = np.column_stack([np.ones(sum(curves)), contrasts])
        return np.kron(mixing, np.eye(self.basis.size))

    def coefficients(self, parameters: Array) -> Array:
        linear, rest = np.split(parameters, [self.n_linear])
        return np.append(linear, np.exp(self._log_slopes @ rest))

    def at_centre(self, parameters: Array, u: Array) -> Array:
        """H at each u, with every column at its mean."""
        coefficients = self.coefficients(parameters)
        shares = self.terms.shares(np.array([self.terms.centre]))
        slopes = shares[:, 0] @ coefficients[self.n_linear :].reshape(len(shares), -1)
        return np.exp(coefficients[0] + self.basis.integrals(u) @ slopes)

    def jacobian(self, parameters: Array) -> Array:
        """Of the coefficients with respect to the parameters."""
        slopes = self.coefficients(parameters)[self.n_linear :]
        return block_diag(np.eye(self.n_linear), slopes[:, None] * self._log_slopes)

    def chain(self, parameters: Array, score: Array, information: Array) -> tuple[Array, Array]:
        """A score and negative Hessian, carried from the coefficients to the parameters."""
        jacobian, n = self.jacobian(parameters), self.n_linear
        information = jacobian.T @ information @ jacobian
        information[n:, n:] -= self._log_slopes.T @ (score[n:, None] * jacobian[n:, n:])
        return jacobian.T @ score, information

    def _on_curves(self, chosen: Array, matrix: Array) -> Array:
        return block_diag(np.zeros((self.n_linear,) * 2), np.kron(np.diag(chosen), matrix))

    def penalties(self) -> tuple[list[Array], Array]:
        """One penalty for the baseline and each time-varying covariate, and the weak prior.

        They are squared differences of neighbouring log slopes, which vanish for a Weibull
        model. Differences of η's own coefficients would shrink as a constant is added to H,
        which with delayed entry costs no likelihood, and the fit would drift off that way.
        """
        size = self.basis.size
        owner = np.repeat(
            np.arange(1 + len(self.terms.varying)), [1, *(n - 1 for n in self.terms.curves)]
        )
        difference = np.diff(np.eye(size), axis=0)
        rough = [self._on_curves(owner == j, difference.T @ difference) for j in np.unique(owner)]
        mean = np.full((size, size), (size * LOG_SLOPE_SD) ** -2)
        return rough, self._on_curves(np.ones(len(owner)), mean)
