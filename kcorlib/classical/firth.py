"""Firth's penalized Cox regression, and profile-likelihood intervals with or without the penalty.

firthmodels fits only Breslow ties, with no strata and no delayed entry. So the penalty is added
here to the likelihood that every other fit uses, and the tests hold the two to the same answers.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kcorlib.base.arrays import Array, Z
from kcorlib.classical.cox import Cox, with_robust_variance
from kcorlib.lifetimes import rsurvival
from kcorlib.lifetimes.followup import FollowUp


@dataclass(frozen=True, eq=False)
class _Likelihood:
    """The log partial likelihood; with `firth`, plus half the log determinant of information."""

    follow: FollowUp
    x: Array
    ties: str
    firth: bool

    def at(self, beta: Array) -> tuple[float, rsurvival.CoxFit]:
        fit = rsurvival.cox(self.follow, self.x, self.ties, beta)
        if not (np.isfinite(fit.var).all() and (np.diag(fit.var) > 0).all()):
            return -np.inf, fit
        if not self.firth:
            return fit.loglik, fit
        return fit.loglik - np.linalg.slogdet(fit.var)[1] / 2, fit

    def gradient(self, beta: Array, fit: rsurvival.CoxFit, scale: Array) -> Array:
        if not self.firth:
            return fit.gradient
        # The package gives no third derivatives. `scale` makes each step 1e-4 of a typical effect.
        steps = np.diag(1e-4 / scale)
        rise = [self.at(beta + h)[0] - self.at(beta - h)[0] for h in steps]
        return np.array(rise) / (2 * np.diag(steps))


def _maximize(
    likelihood: _Likelihood, beta: Array, scale: Array, free: Array
) -> tuple[Array, float, Array] | None:
    """The maximum over the `free` coefficients, its height and the gradient there, by BFGS."""
    value, fit = likelihood.at(beta)
    if not np.isfinite(value):
        return None
    gradient = likelihood.gradient(beta, fit, scale)
    inverse = np.linalg.inv(np.linalg.inv(fit.var)[np.ix_(free, free)])
    for _ in range(100):
        step = np.zeros(len(beta))
        step[free] = inverse @ gradient[free]
        if not np.isfinite(gain := gradient @ step):
            return None
        if gain < 1e-13 * (1 + abs(value)):
            return beta + step, value, gradient
        step /= max(1, np.abs(step * scale).max() / 2)
        for _ in range(30):
            higher, fit = likelihood.at(beta + step)
            if higher >= value:
                break
            step /= 2
        else:
            return (beta, value, gradient) if gain < 1e-6 else None
        beta, value, before = beta + step, higher, gradient
        gradient = likelihood.gradient(beta, fit, scale)
        s, y = step[free], (before - gradient)[free]
        if s @ y > 0:
            turn = np.eye(len(s)) - np.outer(s, y) / (s @ y)
            inverse = turn @ inverse @ turn.T + np.outer(s, s) / (s @ y)
    return None


def fit_firth(follow: FollowUp, x: Array, terms: Sequence[str], ties: str = "efron") -> Cox | None:
    """Firth's estimates, which are finite under monotone likelihood; None if the search fails."""
    likelihood, zero = _Likelihood(follow, x, ties, True), np.zeros(len(terms))
    found = _maximize(likelihood, zero, x.std(axis=0), zero == 0)
    if found is None:
        return None
    (null_loglik, null), (loglik, fit) = likelihood.at(zero), likelihood.at(found[0])
    cox = Cox(tuple(terms), found[0], fit.var, null_loglik, loglik, null.score, firth=True)
    return with_robust_variance(cox, follow, x, ties, cox.coef)


def profile_limits(
    follow: FollowUp, x: Array, ties: str, cox: Cox, j: int
) -> tuple[float, float, float]:
    """Coefficient j's 95% profile-likelihood limits, and the likelihood-ratio χ² for its being 0.

    The likelihood is the penalized one if `cox` is Firth's. What cannot be found is NaN.
    """
    likelihood, scale = _Likelihood(follow, x, ties, cox.firth), x.std(axis=0)
    free, along = np.arange(len(cox.terms)) != j, cox.var[j] / cox.var[j, j]

    def limit(side: int) -> float:
        beta, move = cox.coef, side * Z * cox.se[j]
        for _ in range(30):
            found = _maximize(likelihood, beta + move * along, scale, free)
            if found is None:
                move /= 2
                continue
            beta, value, gradient = found
            if side * gradient[j] >= 0:
                break
            move = (cox.loglik - Z**2 / 2 - value) / gradient[j]
            if abs(move) < 1e-5 * cox.se[j]:
                return beta[j] + move
        return np.nan

    without = _maximize(likelihood, np.where(free, cox.coef, 0), scale, free)
    return limit(-1), limit(1), 2 * (cox.loglik - without[1]) if without else np.nan
