"""Worlds with a known truth. In each, dose 1 is compared with dose 0.

There are two kinds. `TwoCohorts` sets each cohort's hazard outright, which tests a normalization
against its own model. In `OnePopulation` people sort themselves into the cohorts, so that
selection moves deaths from one to the other and adds none.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from kcorlib.base.arrays import Array, increments
from kcorlib.base.errors import InputError, suggest
from kcorlib.base.weeks import WEEKS_PER_YEAR
from kcorlib.cohorts.draws import draw_cohorts, stream
from kcorlib.cohorts.params import Params
from kcorlib.cohorts.simulate import N_WEEKS, ageing, as_source, cohort_rows, wave, weekly_risk
from kcorlib.readers.source import Source

LEVELS = {1940: 1, 1950: 0.4}
"""Each band's hazards, relative to the first's. The second serves as a negative control."""

_T = np.arange(N_WEEKS)


def _always(value: float = 1.0) -> Array:
    return np.full(N_WEEKS, value)


@dataclass(frozen=True)
class Expected:
    """What the doses of one band can expect. The weekly values are shaped (2, weeks)."""

    enrolled: Array
    risk: Array
    epidemic_share: Array

    def counts(self, rng: np.random.Generator) -> dict[str, Array]:
        """One draw of the band's counts, as a stratum holds them."""
        cohorts = []
        for people, risk, share in zip(self.enrolled, self.risk, self.epidemic_share, strict=True):
            (deaths,), (at_risk,) = draw_cohorts(people, risk, 1, rng)
            cohorts.append((at_risk, deaths, rng.binomial(deaths, share)))
        at_risk, deaths, epidemic = np.swapaxes(cohorts, 0, 1)
        if not self.epidemic_share.any():
            return {"at_risk": at_risk, "deaths": deaths}
        return {"at_risk": at_risk, "deaths": deaths, "epidemic_deaths": epidemic}


@dataclass(frozen=True)
class Scenario(ABC):
    description: str
    baseline: Array = field(default_factory=_always)
    wave: Array = field(default_factory=lambda: _always(0))
    """The epidemic's hazard, as a share of the baseline."""
    protection: float = 0
    """The share of the epidemic's hazard that vaccination removes."""
    harm: Array = field(default_factory=_always)
    """What vaccination multiplies the hazard of other deaths by."""
    in_range: bool = True
    """Whether the assumptions hold under which the range between the baselines holds the effect."""
    judged_at: int = 80

    def hazards(self, vaccinated: bool) -> tuple[Array, Array]:
        """The multipliers of k for deaths from the epidemic and for all other deaths."""
        if not vaccinated:
            return self.baseline * self.wave, self.baseline
        return self.baseline * self.wave * (1 - self.protection), self.baseline * self.harm

    @property
    def effect(self) -> Array:
        """What vaccination multiplies each week's hazard by."""
        return np.sum(self.hazards(True), axis=0) / np.sum(self.hazards(False), axis=0)

    def true_effect(self, weeks: slice) -> float:
        """The cumulative hazard of the vaccinated in `weeks`, over that had they not been."""
        return float(np.average(self.effect[weeks], weights=self.without_dose()[weeks]))

    @abstractmethod
    def without_dose(self) -> Array:
        """The course that the weekly hazard of the vaccinated would have taken unvaccinated."""

    @abstractmethod
    def bands(self, rng: np.random.Generator) -> dict[int, Expected]:
        """By birth year. `rng` draws what the bands share."""


@dataclass(frozen=True)
class TwoCohorts(Scenario):
    selection: Array = field(default_factory=_always)
    """Dose 1's hazard relative to its own long-run level: no effect of the vaccine."""
    vaccinated_later: float = 0
    """The share of dose 0 that is vaccinated just before the epidemic."""
    lognormal: bool = False
    size: float = 1

    COHORTS = ((150_000, 1.7e-3, 3.0), (500_000, 6e-4, 0.5))
    """People, weekly hazard k and frailty variance θ, at dose 0 and at dose 1."""

    def without_dose(self) -> Array:
        return np.sum(self.hazards(False), axis=0) * self.selection

    def risks(self, dose: int, level: float = 1) -> tuple[Array, Array]:
        """A cohort's weekly risk of death, and the epidemic's share of it."""
        _, k, theta = self.COHORTS[dose]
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

    def bands(self, rng: np.random.Generator) -> dict[int, Expected]:
        enrolled = np.array([round(people * self.size) for people, _, _ in self.COHORTS])
        return {
            year: Expected(enrolled, *np.stack([self.risks(0, level), self.risks(1, level)], 1))
            for year, level in LEVELS.items()
        }


def _lognormal_risk(hazard: Array, variance: float) -> Array:
    """As `weekly_risk`, for lognormal frailty of mean 1, by Gauss–Hermite quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    log_variance = np.log1p(variance)
    frailty = np.exp(np.sqrt(log_variance) * nodes - log_variance / 2)
    alive = np.exp(-np.outer(np.cumsum(hazard), frailty)) @ weights / weights.sum()
    return -np.expm1(increments(np.log(alive)))


@dataclass(frozen=True)
class OnePopulation(Scenario):
    """People with gamma frailty z, who would have died in week T had nobody been vaccinated.

    With selection, one is vaccinated with the chance w exp(−a z) (1 − exp(−T / τ) / 2).
    """

    judged_at: int = 52
    foresight_weeks: float | None = None
    """τ. Without it, vaccination is at random."""

    PEOPLE, K, THETA = 650_000, 1e-3, 1.0
    WILLING, RELUCTANCE, AT_RANDOM = 0.9, 0.15, 0.77
    MONTHS_DIFFER_BY = 0.04

    def _unvaccinated_hazards(self, level: Array | float) -> tuple[Array, Array]:
        """Each cohort's share of the people, and its weekly hazard if the dose did nothing."""
        cumulative = np.append(0, np.cumsum(level * self.K * np.sum(self.hazards(False), axis=0)))

        def alive(reluctance: float) -> Array:
            """The mean of exp(−(reluctance + H) z) over frailty."""
            return (1 + self.THETA * (reluctance + cumulative)) ** (-1 / self.THETA)

        vaccinated = self.AT_RANDOM * alive(0)
        if self.foresight_weeks:
            willing = self.WILLING * alive(self.RELUCTANCE)
            too_ill = -np.diff(willing) * np.exp(-_T / self.foresight_weeks) / 2
            vaccinated = willing - np.append(np.cumsum(too_ill[::-1])[::-1], 0)
        cohorts = np.array([alive(0) - vaccinated, vaccinated])
        return cohorts[:, 0], -np.diff(np.log(cohorts))

    def without_dose(self) -> Array:
        return self._unvaccinated_hazards(1)[1][1]

    def bands(self, rng: np.random.Generator) -> dict[int, Expected]:
        month = (_T * 12 / WEEKS_PER_YEAR).astype(int)
        luck = rng.lognormal(0, self.MONTHS_DIFFER_BY, month[-1] + 1)[month]
        epidemic, other = np.stack([self.hazards(False), self.hazards(True)], axis=1)
        found = {}
        for year, level in LEVELS.items():
            shares, hazard = self._unvaccinated_hazards(level * luck)
            hazard[1] *= self.effect
            enrolled = np.round(self.PEOPLE * shares).astype(int)
            found[year] = Expected(enrolled, -np.expm1(-hazard), epidemic / (epidemic + other))
        return found


_WANING = 1 - 0.4 * 0.5 ** (_T / 6)
_WAVE = wave(_T)
_TRANSIENT = np.where((_T >= 8) & (_T <= 33), 1.4, 1)
_SEASON = 1 + 0.12 * np.cos(2 * np.pi * (_T - 29) / WEEKS_PER_YEAR)  # highest in early January

SCENARIOS: dict[str, Scenario] = {
    "exact null": TwoCohorts("Gamma frailty, constant hazards and no effect."),
    "ageing": TwoCohorts("Both hazards grow by 8.5% a year.", baseline=ageing(_T)),
    "wave": TwoCohorts("An epidemic raises both hazards by up to 80% around week 25.", wave=_WAVE),
    "non-gamma frailty": TwoCohorts(
        "Frailty is lognormal, with the same variances.", lognormal=True
    ),
    "waning selection": TwoCohorts(
        "No effect, but dose 1 starts 40% healthier, an advantage that halves every six weeks.",
        selection=_WANING,
    ),
    "later vaccination": TwoCohorts(
        "Vaccination removes 80% of an epidemic's hazard, and half of dose 0 is vaccinated just "
        "before it.",
        wave=_WAVE,
        protection=0.8,
        vaccinated_later=0.5,
    ),
    "protection": TwoCohorts(
        "Vaccination removes 80% of an epidemic's hazard.", wave=_WAVE, protection=0.8
    ),
    "protection and selection": TwoCohorts(
        "Vaccination removes 80% of an epidemic's hazard, and dose 1 starts 40% healthier.",
        wave=_WAVE,
        protection=0.8,
        selection=_WANING,
    ),
    "transient harm": TwoCohorts(
        "Vaccination raises the hazard by 40% in weeks 8 to 33.", harm=_TRANSIENT
    ),
    "constant harm": TwoCohorts(
        "Vaccination raises the hazard by 20% for good.", harm=_always(1.2), in_range=False
    ),
    "small cohorts": TwoCohorts("The exact null with a thirtieth of the people.", size=1 / 30),
}

_SELECTED = "The frail, and half of those with under about {} weeks to live, go unvaccinated."
_SELECTIONS = {
    "no selection": ("People are vaccinated at random.", None),
    "brief selection": (_SELECTED.format(10), 10),
    "long selection": (_SELECTED.format(40), 40),
}
_EFFECTS = {
    "no effect": ("The dose does nothing.", 0, _always()),
    "protection": ("The dose removes 80% of an epidemic's hazard.", 0.8, _always()),
    "transient harm": ("The dose raises other deaths by 40% in weeks 8 to 33.", 0, _TRANSIENT),
    "lasting harm": (
        "The dose raises other deaths by 40% from week 8 on.",
        0,
        np.where(_T >= 8, 1.4, 1),
    ),
}
SCENARIOS |= {
    f"{effect} with {selection}": OnePopulation(
        f"{who} {what}", ageing(_T) * _SEASON, _WAVE, protection, harm, foresight_weeks=weeks
    )
    for selection, (who, weeks) in _SELECTIONS.items()
    for effect, (what, protection, harm) in _EFFECTS.items()
}
SCENARIOS["constant harm with no selection"] = OnePopulation(
    "People are vaccinated at random. The dose raises other deaths by 20% from the first week.",
    ageing(_T) * _SEASON,
    _WAVE,
    harm=_always(1.2),
    in_range=False,
)
# Selection that fades raises the ratio over time and this effect lowers it, so the two cancel.
SCENARIOS["lasting benefit with brief selection"] = OnePopulation(
    f"{_SELECTED.format(10)} The dose lowers other deaths by 40% from week 8 on.",
    ageing(_T) * _SEASON,
    _WAVE,
    harm=np.where(_T >= 8, 0.6, 1),
    in_range=False,
    foresight_weeks=10,
)


def scenario_name(name: str, key: str) -> str:
    """The name in `SCENARIOS` that the value of the params key `key` stands for."""
    if name.lower() not in SCENARIOS:
        raise InputError(f"{key}: there is no '{name}'. {suggest(name, SCENARIOS)}")
    return name.lower()


def scenario_source(name: str, params: Params) -> Source:
    """One data set of a scenario, for a report."""
    name = scenario_name(name, "scenario")
    rng, cohorts = stream(params.seed, "scenario", name), []
    for year, band in SCENARIOS[name].bands(rng).items():
        counts = band.counts(rng)
        for dose in (0, 1):
            cohorts.append(cohort_rows(year, str(dose), {k: v[dose] for k, v in counts.items()}))
    return as_source(cohorts)
