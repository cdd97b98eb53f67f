"""A fitted Cox model, and the tests and ratios that follow from its coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.classical.logrank import Test, chi_square
from kcorlib.lifetimes import rsurvival
from kcorlib.lifetimes.followup import FollowUp, ratio_interval

RATIO_COLUMNS = ["coef", "se", "hazard_ratio", "low", "high", "p"]


@dataclass(frozen=True, eq=False)
class Cox:
    terms: tuple[str, ...]
    coef: Array
    """NaN for a term that has no estimate; `infinite` and `uninformed` say why."""
    var: Array
    null_loglik: float
    loglik: float
    """With an infinite coefficient, the bound that the log-likelihood approaches."""
    score: float
    """The score statistic for all coefficients being 0."""
    infinite: tuple[str, ...] = ()
    """Terms along which the likelihood rises for ever."""
    uninformed: tuple[str, ...] = ()
    """Terms that the others determine, or that are constant, in every event's risk set."""
    firth: bool = False
    """Whether the estimates and both log-likelihoods are penalized."""

    @property
    def se(self) -> Array:
        return np.where(np.isnan(self.coef), np.nan, np.sqrt(np.abs(np.diag(self.var))))

    @property
    def df(self) -> int:
        return len(self.terms) - len(self.uninformed)

    def likelihood_ratio(self, smaller: "Cox | None" = None) -> Test:
        """Against a model nested in this one; by default, the one with no covariates."""
        loglik, df = (smaller.loglik, smaller.df) if smaller else (self.null_loglik, 0)
        return chi_square(2 * (self.loglik - loglik), self.df - df)

    def wald(self, columns: Sequence[int] | None = None) -> Test:
        """That some coefficients, by default all of them, are 0."""
        columns = list(range(len(self.terms)) if columns is None else columns)
        coef, var = self.coef[columns], self.var[np.ix_(columns, columns)]
        if np.isnan(coef).any():
            return chi_square(np.nan, len(columns))
        return chi_square(float(coef @ np.linalg.solve(var, coef)), len(columns))

    def contrast(self, weights: Array) -> dict[str, float]:
        """The log hazard ratio w′β as `coef`, with `se`, the ratio, its interval and `p`."""
        used = np.flatnonzero(weights)
        w = weights[used]
        coef = float(w @ self.coef[used])
        se = np.nan if np.isnan(coef) else float(np.sqrt(w @ self.var[np.ix_(used, used)] @ w))
        ratio, low, high = ratio_interval(coef, se)
        p = chi_square((coef / se) ** 2, 1).p if se > 0 else np.nan
        return {"coef": coef, "se": se, "hazard_ratio": ratio, "low": low, "high": high, "p": p}

    def ratios(self, per: Array) -> pd.DataFrame:
        """Each term's `contrast`, for a change of `per` units."""
        return pd.DataFrame(map(self.contrast, np.diag(per)), columns=RATIO_COLUMNS, dtype=float)


def fit_cox(follow: FollowUp, x: Array, terms: Sequence[str], ties: str = "efron") -> Cox:
    """Maximize the partial likelihood. `x` is shaped (rows, terms), and may have no columns."""
    fit = rsurvival.cox(follow, x, ties)
    names = np.array(terms, dtype=object)
    variance, reach = np.diag(fit.var), np.ptp(x, axis=0)
    # At a maximum the next Newton step is nil. On the way to infinity it stays near one unit of
    # the linear predictor, however flat the likelihood has become.
    infinite = ~(np.abs(fit.var @ fit.gradient) * reach < 0.05) | ~np.isfinite(fit.coef)
    uninformed = variance <= 0
    if uninformed.any() or (variance * reach**2 > 1e4).any():
        # The step can round to nothing too. Then information that was there at 0 has been lost.
        at_zero = np.diag(rsurvival.cox(follow, x, ties, np.zeros(len(terms))).var)
        uninformed = (at_zero <= 0) | (at_zero * reach**2 * follow.events > 1e13)
        infinite = (infinite | (variance <= 0) | (variance > 1e8 * at_zero)) & ~uninformed
    coef = np.where(infinite | uninformed, np.nan, fit.coef)
    lost = tuple(names[infinite]), tuple(names[uninformed])
    return Cox(tuple(terms), coef, fit.var, fit.null_loglik, fit.loglik, fit.score, *lost)
