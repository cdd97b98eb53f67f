"""Worlds with a known truth. In each, dose 1 is compared with dose 0.

Dose 1 is 500,000 people with a weekly hazard k = 6e-4 and frailty variance θ = 0.5. Dose 0 is
150,000 people with k = 1.7e-3 and θ = 3. A scenario multiplies those hazards week by week.
"""

from dataclasses import dataclass, field

import numpy as np

from kcorlib.base.arrays import Array, increments
from kcorlib.cohorts.simulate import N_WEEKS, ageing, wave, weekly_risk

COHORTS = ((150_000, 1.7e-3, 3.0), (500_000, 6e-4, 0.5))
"""People, k and θ at dose 0 and at dose 1."""

_T = np.arange(N_WEEKS)


def _always(value: float = 1.0) -> Array:
    return np.full(N_WEEKS, value)


@dataclass(frozen=True)
class Scenario:
    description: str
    baseline: Array = field(default_factory=_always)
    wave: Array = field(default_factory=lambda: _always(0))
    """The epidemic's hazard, as a share of the baseline."""
    protection: float = 0
    """The share of the epidemic's hazard that vaccination removes."""
    harm: Array = field(default_factory=_always)
    selection: Array = field(default_factory=_always)
    """Dose 1's hazard relative to its own long-run level: no effect of the vaccine."""
    vaccinated_later: float = 0
    """The share of dose 0 that is vaccinated just before the epidemic."""
    lognormal: bool = False
    size: float = 1

    def hazards(self, vaccinated: bool) -> tuple[Array, Array]:
        """The multipliers of k for deaths from the epidemic and for all other deaths."""
        epidemic = self.baseline * self.wave * (1 - self.protection * vaccinated)
        return epidemic, self.baseline * (self.harm if vaccinated else 1)

    def true_effect(self, weeks: slice) -> float:
        """One's cumulative hazard in `weeks` if vaccinated, over that if never vaccinated."""
        with_it, without = (np.sum(self.hazards(v), axis=0) * self.selection for v in (True, False))
        return float(with_it[weeks].sum() / without[weeks].sum())

    def risks(self, dose: int, level: float = 1) -> tuple[Array, Array]:
        """A cohort's weekly risk of death, and the epidemic's share of it."""
        _, k, theta = COHORTS[dose]
        share = 1.0 if dose else self.vaccinated_later
        alive, epidemic_deaths = np.zeros(N_WEEKS + 1), np.zeros(N_WEEKS)
        for vaccinated, people in ((True, share), (False, 1 - share)):
            epidemic, other = self.hazards(vaccinated)
            hazard = level * k * (epidemic + other) * (self.selection if dose else 1)
            risk = (_lognormal_risk if self.lognormal else weekly_risk)(hazard, theta)
            part = people * np.cumprod(np.append(1, 1 - risk))
            alive += part
            epidemic_deaths -= np.diff(part) * epidemic / (epidemic + other)
        deaths = -np.diff(alive)
        return deaths / alive[:-1], epidemic_deaths / deaths


def _lognormal_risk(hazard: Array, variance: float) -> Array:
    """As `weekly_risk`, for lognormal frailty of mean 1, by Gauss–Hermite quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    log_variance = np.log1p(variance)
    frailty = np.exp(np.sqrt(log_variance) * nodes - log_variance / 2)
    alive = np.exp(-np.outer(np.cumsum(hazard), frailty)) @ weights / weights.sum()
    return -np.expm1(increments(np.log(alive)))


_WANING = 1 - 0.4 * 0.5 ** (_T / 6)
_WAVE = wave(_T)

SCENARIOS = {
    "exact null": Scenario("Gamma frailty, constant hazards and no effect."),
    "ageing": Scenario("Both hazards grow by 8.5% a year.", baseline=ageing(_T)),
    "wave": Scenario("An epidemic raises both hazards by up to 80% around week 25.", wave=_WAVE),
    "non-gamma frailty": Scenario("Frailty is lognormal, with the same variances.", lognormal=True),
    "waning selection": Scenario(
        "No effect, but dose 1 starts 40% healthier, an advantage that halves every six weeks.",
        selection=_WANING,
    ),
    "later vaccination": Scenario(
        "As protection, but half of dose 0 is vaccinated before the epidemic.",
        wave=_WAVE,
        protection=0.8,
        vaccinated_later=0.5,
    ),
    "protection": Scenario(
        "Vaccination removes 80% of the epidemic's hazard.", wave=_WAVE, protection=0.8
    ),
    "protection and selection": Scenario(
        "Protection and waning selection together.", wave=_WAVE, protection=0.8, selection=_WANING
    ),
    "transient harm": Scenario(
        "Vaccination raises the hazard by 40% in weeks 8 to 33.",
        harm=np.where((_T >= 8) & (_T <= 33), 1.4, 1),
    ),
    "constant harm": Scenario("Vaccination raises the hazard by 20% for good.", harm=_always(1.2)),
    "small cohorts": Scenario("The exact null with a thirtieth of the people.", size=1 / 30),
}
