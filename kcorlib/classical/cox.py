"""A fitted Cox model, and the tests and ratios that follow from its coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.words import listing
from kcorlib.lifetimes import rsurvival
from kcorlib.lifetimes.chisquare import TOO_FEW_CLUSTERS, Test, chi_square, quadratic_test
from kcorlib.lifetimes.followup import FollowUp, ratio_interval
from kcorlib.lifetimes.levels import readable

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
    naive_var: Array | None = None
    """Where `var` is robust, the inverse of the information."""

    @property
    def robust(self) -> bool:
        return self.naive_var is not None

    @property
    def model_var(self) -> Array:
        return self.var if self.naive_var is None else self.naive_var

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
        return quadratic_test(self.coef[columns], self.var[np.ix_(columns, columns)])

    def against(self, smaller: "Cox") -> Test:
        """The test of the terms that `smaller` lacks: the likelihood ratio, or a robust Wald's."""
        if not self.robust:
            return self.likelihood_ratio(smaller)
        return self.wald([j for j, term in enumerate(self.terms) if term not in smaller.terms])

    def why_blank(self) -> str:
        """Which terms have no estimate, and why."""
        reasons = {
            "the estimate is infinite for": self.infinite,
            "the events say nothing about": self.uninformed,
        }
        return "; ".join(
            f"{why} {readable(listing(terms))}" for why, terms in reasons.items() if terms
        )

    def why_untested(self) -> str:
        """Why a test of some of the terms is NaN."""
        return self.why_blank() or (TOO_FEW_CLUSTERS if self.robust else "its variance is singular")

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


def with_robust_variance(cox: Cox, follow: FollowUp, x: Array, ties: str, at: Array) -> Cox:
    """Where `follow` has clusters, the fit with Lin and Wei's sandwich, taken `at` its maximum."""
    if not follow.robust:
        return cox
    var = cox.var
    if cox.terms and np.isfinite(at).all():
        pulls = rsurvival.cluster_scores(follow, x, ties, at) @ cox.var
        var = pulls.T @ pulls
    if cox.firth:
        # Separated people have no residuals, so the sandwich alone would claim certainty.
        var = var + np.diag(np.diag(cox.var - var).clip(0))
    return replace(cox, var=var, naive_var=cox.var)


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
    cox = Cox(tuple(terms), coef, fit.var, fit.null_loglik, fit.loglik, fit.score, *lost)
    return with_robust_variance(cox, follow, x, ties, fit.coef)
