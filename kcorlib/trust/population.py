"""The whole population. Selection moves deaths between cohorts; an effect adds or removes them."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import stdtrit

from kcorlib.base.arrays import Array, Z, increments
from kcorlib.base.rounding import effective_deaths
from kcorlib.base.weeks import WEEKS_PER_YEAR
from kcorlib.base.words import counted
from kcorlib.cohorts.design import Design
from kcorlib.cohorts.strata import Stratum
from kcorlib.methods import METHODS
from kcorlib.methods.base import Method
from kcorlib.readers.source import STANDARDIZED
from kcorlib.trust.blurred_fits import fit_is_blurred
from kcorlib.trust.causes import other_deaths
from kcorlib.trust.checks import FEWEST_DEATHS
from kcorlib.trust.comparison import Comparison, joined
from kcorlib.trust.rounding_noise import TOO_BLURRED, cohort_is_blurred

COLUMNS = ["observed", "low", "high", "if_effect", "if_effect_low", "if_effect_high", "note"]
SEASON_WEEKS = 70
"""The fewest quiet weeks that tell a season from a trend."""
MOST_UNCOMPARED = 0.05
"""The share of the anchor weeks' deaths that doses with no ratio may hold. They count as 1."""
_STEEPEST = 0.1
"""The largest change in a week, on a log scale, that the trend of a ratio may have."""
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


def carried_back(comparison: Comparison, method: Method) -> float:
    """R: the anchor weeks' ratio of normalized hazards as the quiet weeks imply it, over that seen.

    The expected deaths are the quiet weeks' trend carried back, so a prediction must take the same
    route. The ratio's trend is exp(a + b t), and solves Σ (h₁ − exp(a + b t) h₀) (1, t) = 0.
    """
    from scipy.optimize import brentq  # slow to import, like statsmodels above

    design = comparison.design
    own, reference = (
        increments(method.to_hazard(curve[0])) for curve in (comparison.curve, comparison.reference)
    )
    quiet = design.quiet_weeks & (design.t > design.anchor) & comparison.followed
    anchor = design.anchor_weeks
    if not (own[anchor].sum() > 0 and own[quiet].sum() > 0 and reference[quiet].sum() > 0):
        return np.nan
    t = design.t - np.average(design.t[quiet], weights=own[quiet])

    def imbalance(slope: float) -> float:
        return t[quiet] @ (reference[quiet] * np.exp(slope * t[quiet]))

    if not imbalance(-_STEEPEST) < 0 < imbalance(_STEEPEST):
        return np.nan
    trend = np.exp(brentq(imbalance, -_STEEPEST, _STEEPEST) * t)
    level = own[quiet].sum() / (trend[quiet] @ reference[quiet])
    return float(level * (trend[anchor] @ reference[anchor]) / own[anchor].sum())


def _prediction_variance(stratum: Stratum, usual: UsualRate) -> float:
    """The variance of log `if_effect`, which is all but independent of `observed`.

    The prediction sets the other cohorts against the reference, in the anchor weeks and in the
    trend. If the reference has a share s of some deaths, that has 1/s − 1 times their variance.
    """
    design, deaths = stratum.design, other_deaths(stratum.counts)
    reference = deaths[stratum.all_doses.index(stratum.pairs[0][1])]
    anchor, quiet = design.anchor_weeks, usual.fitted_weeks
    in_anchor = 1 / effective_deaths(deaths[:, anchor].sum(), stratum.rounding_variance)
    gradient = course_terms(design.t[anchor]).mean(axis=0) * [1, 1, 0, 0, 0, 0]
    in_trend = gradient @ usual.covariance @ gradient
    variance = 0.0
    for weeks, of_all in ((anchor, in_anchor), (quiet, in_trend)):
        share = max(reference[weeks].sum(), 1) / deaths[:, weeks].sum()
        variance += of_all * (1 / share - 1)
    return float(variance)


def clear_of_rounding(stratum: Stratum, changes: dict[str, float]) -> dict[str, float]:
    """Those of the `changes` that rounding does not swamp, in their dose or in the reference."""
    design = stratum.design
    method = METHODS[design.params.primary_method]
    # Over all ages too, the changes are standardized for age.
    fitted = replace(stratum, name=STANDARDIZED) if stratum.bands else stratum

    def is_blurred(dose: str) -> bool:
        early = cohort_is_blurred(fitted, dose, design.anchor_weeks, other_deaths)
        return bool(early) or fit_is_blurred(fitted, dose, method, other_deaths)

    if not (changes and design.params.round_counts):
        return changes
    if is_blurred(stratum.pairs[0][1]):
        return {}
    return {dose: change for dose, change in changes.items() if not is_blurred(dose)}


def population_row(
    stratum: Stratum, usual: UsualRate | str, changes: dict[str, float]
) -> dict[str, Any]:
    """A stratum's row of the table `population`.

    `changes` holds R, from `carried_back`, for each dose that has one; the reference's is 1. Were
    those changes effects, the anchor weeks would hold 1 / Σ s R of the deaths expected, where s is
    each dose's share of them.
    """
    row = {"note": usual} if isinstance(usual, str) else _observed(stratum, usual)
    if "observed" not in row:
        return row
    if not changes:
        why = "no if_effect: KCOR gives no ratio to the reference in both periods"
        return row | {"note": joined(row["note"], why)}
    deaths = other_deaths(stratum.counts)[:, stratum.design.anchor_weeks].sum(axis=1)
    shares = deaths / deaths.sum()
    clear = clear_of_rounding(stratum, changes)
    known = clear | {stratum.pairs[0][1]: 1.0}
    ratios = np.array([known.get(dose, np.nan) for dose in stratum.all_doses])
    uncompared = shares[np.isnan(ratios)].sum()
    if clear != changes and (not clear or uncompared > MOST_UNCOMPARED):
        why = f"no if_effect: a cohort has {TOO_BLURRED}"
        return row | {"note": joined(row["note"], why)}
    if uncompared > MOST_UNCOMPARED:
        why = (
            f"no if_effect: cohorts with no ratio to the reference have {uncompared:.0%} of the "
            "anchor weeks' deaths"
        )
        return row | {"note": joined(row["note"], why)}
    assert not isinstance(usual, str)
    prediction = 1 / (shares @ np.nan_to_num(ratios, nan=1))
    reach = np.exp(Z * np.sqrt(_prediction_variance(stratum, usual)))
    ends = {"if_effect_low": prediction / reach, "if_effect_high": prediction * reach}
    return row | {"if_effect": prediction, **ends}


def fits_prediction(row: Any) -> Any:
    """Whether `observed` and `if_effect` differ by no more than their two intervals allow.

    `row` is one of the table's, or several.
    """
    noise = np.hypot(np.log(row.high / row.observed), np.log(row.if_effect_high / row.if_effect))
    return np.abs(np.log(row.observed / row.if_effect)) <= noise
