"""The whole population. Selection moves deaths between cohorts; an effect adds or removes them."""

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


@dataclass(frozen=True)
class UsualRate:
    """A log-linear trend and two yearly harmonics, fitted to the quiet weeks."""

    terms: Array
    """Shaped (weeks, 6): the constant, the trend, and the four terms of the season."""
    coefficients: Array
    fitted_weeks: Array

    @property
    def trend(self) -> Array:
        return np.exp(self.terms[:, :2] @ self.coefficients[:2])

    @property
    def season(self) -> Array:
        return np.exp(self.terms[:, 2:] @ self.coefficients[2:])


def pooled_counts(stratum: Stratum) -> tuple[Array, Array]:
    """Weekly deaths, of other causes where some are marked, and people, over every dose."""
    return other_deaths(stratum.counts).sum(axis=0), stratum.counts["at_risk"].sum(axis=0)


def usual_rate(deaths: Array, at_risk: Array, design: Design) -> UsualRate | str:
    """The Poisson regression of pooled deaths, or the reason why it cannot be fitted."""
    quiet = design.quiet_weeks & (at_risk > 0)
    if quiet.sum() < SEASON_WEEKS:
        return f"the season needs {SEASON_WEEKS} quiet weeks, and follow-up holds {quiet.sum()}"
    y, people = deaths[quiet], at_risk[quiet]
    if y.sum() < FEWEST_DEATHS:
        return f"the quiet weeks have only {counted(int(y.sum()), 'death')}"
    years = design.t / WEEKS_PER_YEAR
    waves = [f(2 * np.pi * n * years) for n in (1, 2) for f in (np.sin, np.cos)]
    terms = np.column_stack([np.ones_like(years), years - years[quiet].mean(), *waves])
    x, coefficients = terms[quiet], np.append(np.log(y.sum() / people.sum()), np.zeros(5))
    for _ in range(50):  # Newton's method; the likelihood is concave
        expected = people * np.exp(x @ coefficients)
        step = np.linalg.lstsq(x.T @ (expected[:, None] * x), x.T @ (y - expected))[0]
        coefficients = coefficients + step / max(1, np.abs(step).max())
        if np.abs(step).max() < 1e-10:
            return UsualRate(terms, coefficients, quiet)
    return "the trend and the season could not be fitted to the quiet weeks"


def _observed(deaths: Array, at_risk: Array, design: Design) -> dict[str, Any]:
    """Deaths in the anchor weeks over those expected, with a 95% interval."""
    usual, anchor = usual_rate(deaths, at_risk, design), design.anchor_weeks
    if isinstance(usual, str):
        return {"note": usual}
    if deaths[anchor].sum() < FEWEST_DEATHS:
        return {"note": f"the anchor weeks have only {counted(int(deaths[anchor].sum()), 'death')}"}
    expected, quiet = at_risk * usual.trend * usual.season, usual.fitted_weeks
    row = {"observed": deaths[anchor].sum() / expected[anchor].sum(), "note": ""}

    # Real months differ by more than chance, so the noise is measured on blocks of quiet weeks.
    length = anchor.sum()
    blocks = np.flatnonzero(quiet)[: quiet.sum() // length * length].reshape(-1, length)
    freedom = len(blocks) - len(usual.coefficients)
    if freedom < 2:
        return row | {
            "note": "no interval: the quiet weeks hold too few blocks as long as the anchor"
        }
    seen, due = deaths[blocks].sum(axis=1), expected[blocks].sum(axis=1)
    dispersion = max(((seen - due) ** 2 / due).sum() / freedom, 1)
    x = usual.terms[quiet]
    gradient = np.average(usual.terms[anchor], axis=0, weights=expected[anchor])
    of_fit = gradient @ np.linalg.solve(x.T @ (expected[quiet, None] * x), gradient)
    reach = stdtrit(freedom, 0.975) * np.sqrt(dispersion * (1 / expected[anchor].sum() + of_fit))
    return row | {"low": row["observed"] / np.exp(reach), "high": row["observed"] * np.exp(reach)}


def population_row(stratum: Stratum, changes: dict[str, float]) -> dict[str, Any]:
    """A stratum's row of the table `population`.

    `changes` holds R for each dose that has one: its ratio to the reference in the quiet weeks,
    over that in the anchor weeks. Were those changes effects, the anchor weeks would hold
    1 / Σ s R of the deaths expected, where s is each dose's share of them.
    """
    design = stratum.design
    row = _observed(*pooled_counts(stratum), design)
    if "observed" not in row:
        return row
    deaths = other_deaths(stratum.counts)[:, design.anchor_weeks].sum(axis=1)
    shares = deaths / deaths.sum()
    ratios = np.array([changes.get(dose, np.nan) for dose in stratum.all_doses])
    if (uncompared := shares[np.isnan(ratios)].sum()) > MOST_UNCOMPARED:
        why = (
            f"no if_effect: doses with no ratio to the reference have {uncompared:.0%} of the "
            "anchor weeks' deaths"
        )
        return row | {"note": joined(row["note"], why)}
    return row | {"if_effect": 1 / (shares @ np.nan_to_num(ratios, nan=1))}
