"""The whole population. Selection moves deaths between cohorts; an effect adds or removes them."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from kcorlib.base.arrays import Array
from kcorlib.base.weeks import WEEKS_PER_YEAR
from kcorlib.base.words import counted
from kcorlib.cohorts.design import Design
from kcorlib.cohorts.strata import Stratum
from kcorlib.trust.causes import other_deaths
from kcorlib.trust.checks import FEWEST_DEATHS
from kcorlib.trust.comparison import joined

COLUMNS = ["observed", "low", "high", "if_effect", "note"]
SEASON_WEEKS = 70
"""The fewest quiet weeks that tell a season from a trend."""
MOST_UNCOMPARED = 0.05
"""The share of the anchor weeks' deaths that doses with no ratio may hold. They count as 1."""
_WIDEST_COURSE = 1e4
"""A fit has diverged if its highest weekly rate is this many times its lowest."""

# Winters differ from one another more than any two of them can show. These two numbers were
# chosen on the weekly deaths of seven countries, and tests/validation/real_years.py tries others.
WINTERS_DIFFER_BY = 0.5
"""The standard deviation of a high season's excess between years, as a share of that excess."""
WINTERS_SHIFT_BY = 6
"""The weeks by which a winter's epidemic may come before or after its usual time."""


def course_terms(t: Array) -> Array:
    """A constant, a trend and two yearly harmonics in the weeks `t`, on a new last axis."""
    years = t / WEEKS_PER_YEAR
    waves = [f(2 * np.pi * n * years) for n in (1, 2) for f in (np.sin, np.cos)]
    return np.stack([np.ones_like(years), years, *waves], axis=-1)


@dataclass(frozen=True)
class UsualRate:
    """A Poisson regression of weekly deaths on `course_terms`."""

    coefficients: Array
    covariance: Array
    """Of the coefficients, under Poisson noise alone."""
    fitted_weeks: Array

    def trend(self, t: Array) -> Array:
        return np.exp(course_terms(t)[..., :2] @ self.coefficients[:2])

    def season(self, t: Array) -> Array:
        return np.exp(course_terms(t)[..., 2:] @ self.coefficients[2:])


def fit_usual_rate(deaths: Array, at_risk: Array, weeks: Array) -> UsualRate | None:
    """Fit the weeks that `weeks` marks. Returns None if the fit does not converge.

    Where all deaths fall in a few weeks, the likelihood has no maximum: it goes on rising as the
    other weeks' rates fall to 0. The solver then stops at an arbitrary point, and reports success.
    """
    # Importing statsmodels takes a second, which a notebook that only shows results is spared.
    from statsmodels.genmod.families import Poisson
    from statsmodels.genmod.generalized_linear_model import GLM
    from statsmodels.tools.sm_exceptions import ModelWarning

    model = GLM(
        deaths[weeks], course_terms(np.flatnonzero(weeks)), Poisson(), exposure=at_risk[weeks]
    )
    # The solver warns of exact fits, which are sound, and of divergence, which is judged below.
    with warnings.catch_warnings(action="ignore", category=ModelWarning), np.errstate(all="ignore"):
        try:
            fit = model.fit()
        except ValueError:  # its weights have overflowed
            return None
    log_rates = model.exog @ fit.params
    if not (fit.converged and np.ptp(log_rates) < np.log(_WIDEST_COURSE)):
        return None
    return UsualRate(fit.params, fit.cov_params(), weeks)


def pooled_counts(stratum: Stratum) -> tuple[Array, Array]:
    """Weekly deaths, of other causes where some are marked, and people, over every dose."""
    return other_deaths(stratum.counts).sum(axis=0), stratum.counts["at_risk"].sum(axis=0)


def _deaths(stratum: Stratum, weekly: Array) -> str:
    return counted(int(weekly.sum()), "unmarked death" if stratum.causes else "death")


def usual_rate(stratum: Stratum) -> UsualRate | str:
    """The fit to the quiet weeks after the anchor, or the reason why there is none."""
    (deaths, at_risk), design = pooled_counts(stratum), stratum.design
    quiet = design.quiet_weeks & (design.t > design.anchor) & (at_risk > 0)
    if quiet.sum() < SEASON_WEEKS:
        return (
            f"the season needs {SEASON_WEEKS} quiet weeks after the anchor, and follow-up holds "
            f"{quiet.sum()}"
        )
    if deaths[quiet].sum() < FEWEST_DEATHS:
        return f"the quiet weeks have only {_deaths(stratum, deaths[quiet])}"
    return fit_usual_rate(deaths, at_risk, quiet) or "no trend and season fit the quiet weeks"


def _between_winters(usual: UsualRate, design: Design) -> float:
    """The variance, on a log scale, that anchor weeks in or near the high season add."""
    nearby = np.arange(-WINTERS_SHIFT_BY, WINTERS_SHIFT_BY + 1)
    height = np.log(usual.season(design.t[design.anchor_weeks, None] + nearby)).max(axis=1).mean()
    return float(WINTERS_DIFFER_BY * max(height, 0)) ** 2


def _observed(stratum: Stratum, usual: UsualRate) -> dict[str, Any]:
    """Deaths in the anchor weeks over those expected, with a 95% interval."""
    (deaths, at_risk), design = pooled_counts(stratum), stratum.design
    anchor, quiet = design.anchor_weeks, usual.fitted_weeks
    if deaths[anchor].sum() < FEWEST_DEATHS:
        return {"note": f"the anchor weeks have only {_deaths(stratum, deaths[anchor])}"}
    expected = at_risk * usual.trend(design.t) * usual.season(design.t)
    row = {"observed": deaths[anchor].sum() / expected[anchor].sum(), "note": ""}

    # Real months differ by more than chance, so the noise is measured on blocks of quiet weeks.
    length = anchor.sum()
    blocks = np.flatnonzero(quiet)[: quiet.sum() // length * length].reshape(-1, length)
    freedom = len(blocks) - len(usual.coefficients)
    if freedom < 2:
        why = "no interval: the quiet weeks hold too few blocks as long as the anchor"
        return row | {"note": why}
    seen, due = deaths[blocks].sum(axis=1), expected[blocks].sum(axis=1)
    dispersion = max(((seen - due) ** 2 / due).sum() / freedom, 1)
    gradient = np.average(course_terms(design.t[anchor]), axis=0, weights=expected[anchor])
    poisson = 1 / expected[anchor].sum() + gradient @ usual.covariance @ gradient
    variance = dispersion * poisson + _between_winters(usual, design)
    reach = np.exp(stdtrit(freedom, 0.975) * np.sqrt(variance))
    return row | {"low": row["observed"] / reach, "high": row["observed"] * reach}


def population_row(
    stratum: Stratum, usual: UsualRate | str, changes: dict[str, float]
) -> dict[str, Any]:
    """A stratum's row of the table `population`.

    `changes` holds R for each dose that has one: its ratio to the reference in the quiet weeks,
    over that in the anchor weeks. Were those changes effects, the anchor weeks would hold
    1 / Σ s R of the deaths expected, where s is each dose's share of them.
    """
    row = {"note": usual} if isinstance(usual, str) else _observed(stratum, usual)
    if "observed" not in row:
        return row
    deaths = other_deaths(stratum.counts)[:, stratum.design.anchor_weeks].sum(axis=1)
    shares = deaths / deaths.sum()
    ratios = np.array([changes.get(dose, np.nan) for dose in stratum.all_doses])
    if (uncompared := shares[np.isnan(ratios)].sum()) > MOST_UNCOMPARED:
        why = (
            f"no if_effect: doses with no ratio to the reference have {uncompared:.0%} of the "
            "anchor weeks' deaths"
        )
        return row | {"note": joined(row["note"], why)}
    return row | {"if_effect": 1 / (shares @ np.nan_to_num(ratios, nan=1))}
