"""Worlds with a known truth. In each, dose 1 is compared with dose 0.

`TwoCohorts` sets each cohort's hazard outright, which tests a normalization against its own model.
In `OnePopulation` people sort themselves into the cohorts, so that selection moves deaths from one
to the other and adds none. `FourBands` does so in bands that are unlike, which tests the pooling.
`MeasuredGroups` tests `adjust_for`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from kcorlib.base.arrays import Array, increments
from kcorlib.base.weeks import WEEKS_PER_YEAR
from kcorlib.cohorts.draws import draw_cohorts
from kcorlib.cohorts.simulated.counts import N_WEEKS, weekly_risk

LEVELS = {1940: 1, 1950: 0.4}
"""Each band's hazards, relative to the first's. The second serves as a negative control."""

T = np.arange(N_WEEKS)


def always(value: float = 1.0) -> Array:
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
    baseline: Array = field(default_factory=always)
    wave: Array = field(default_factory=lambda: always(0))
    """The epidemic's hazard, as a share of the baseline."""
    protection: float = 0
    """The share of the epidemic's hazard that vaccination removes."""
    harm: Array = field(default_factory=always)
    """What vaccination multiplies the hazard of other deaths by."""
    in_range: bool = True
    """Whether the assumptions hold under which the range between the baselines holds the effect."""
    judged_at: int = 80
    adjust_for: ClassVar[tuple[str, ...]] = ()

    def hazards(self, vaccinated: bool, wave_size: float = 1) -> tuple[Array, Array]:
        """The multipliers of k for deaths from the epidemic and for all other deaths."""
        epidemic = self.baseline * self.wave * wave_size
        if not vaccinated:
            return epidemic, self.baseline
        return epidemic * (1 - self.protection), self.baseline * self.harm

    def effect(self, wave_size: float = 1) -> Array:
        """What vaccination multiplies each week's hazard by."""
        dosed, undosed = (np.sum(self.hazards(v, wave_size), axis=0) for v in (True, False))
        return dosed / undosed

    def true_effect(self, weeks: slice, year: int | None = None) -> float:
        """The cumulative hazard of the vaccinated in `weeks`, over that had they not been.

        It is for those born in the band `year`, or else summed over all the vaccinated.
        """
        bands = self.without_dose()
        without, effect = np.swapaxes([bands[y] for y in bands if year in (y, None)], 0, 1)
        return float(np.average(effect[:, weeks], weights=without[:, weeks]))

    @abstractmethod
    def without_dose(self) -> dict[int, tuple[Array, Array]]:
        """By birth year, the weekly hazard of the vaccinated had they not been, and the effect.

        The hazards are in proportion to the bands' numbers of vaccinated people.
        """

    @abstractmethod
    def bands(self, rng: np.random.Generator) -> dict[int, Expected]:
        """By birth year. `rng` draws what the bands share."""


@dataclass(frozen=True)
class TwoCohorts(Scenario):
    selection: Array = field(default_factory=always)
    """Dose 1's hazard relative to its own long-run level: no effect of the vaccine."""
    vaccinated_later: float = 0
    """The share of dose 0 that is vaccinated just before the epidemic."""
    lognormal: bool = False
    size: float = 1

    COHORTS = ((150_000, 1.7e-3, 3.0), (500_000, 6e-4, 0.5))
    """People, weekly hazard k and frailty variance θ, at dose 0 and at dose 1."""

    def without_dose(self) -> dict[int, tuple[Array, Array]]:
        course = np.sum(self.hazards(False), axis=0) * self.selection
        return {year: (level * course, self.effect()) for year, level in LEVELS.items()}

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


class Band(NamedTuple):
    people: int
    hazard: float
    """The weekly hazard k."""
    wave_size: float = 1
    uptake: float = 1
    """The share who are willing to be vaccinated, where the scenario sets it by band."""
    gap: float = 1
    """Their hazard, relative to that of the others."""


@dataclass(frozen=True)
class OnePopulation(Scenario):
    """People with gamma frailty z, who would have died in week T had nobody been vaccinated.

    With selection, one is vaccinated with the chance w exp(−a z) (1 − exp(−T / τ) / 2).
    """

    judged_at: int = 52
    foresight_weeks: float | None = None
    """τ. Without it, nearness to death keeps nobody from the dose."""

    BANDS: ClassVar = {year: Band(650_000, 1e-3 * level) for year, level in LEVELS.items()}
    THETA = 1.0
    WILLING, RELUCTANCE, AT_RANDOM = 0.9, 0.15, 0.77
    MONTHS_DIFFER_BY = 0.04

    def _alive(self, band: Band, cumulative: Array) -> tuple[Array, Array]:
        """The shares of a band that are alive, and that are alive and willing, week by week."""

        def mean_over_frailty(reluctance: float) -> Array:
            """Of exp(−(reluctance + H) z)."""
            return (1 + self.THETA * (reluctance + cumulative)) ** (-1 / self.THETA)

        everybody = mean_over_frailty(0)
        if self.foresight_weeks:
            return everybody, self.WILLING * mean_over_frailty(self.RELUCTANCE)
        return everybody, self.AT_RANDOM * everybody

    def _unvaccinated_hazards(self, band: Band, luck: Array | float = 1) -> tuple[Array, Array]:
        """Each cohort's number of people, and its weekly hazard if the dose did nothing."""
        hazard = band.hazard * luck * np.sum(self.hazards(False, band.wave_size), axis=0)
        everybody, vaccinated = self._alive(band, np.append(0, np.cumsum(hazard)))
        if self.foresight_weeks:
            too_ill = -np.diff(vaccinated) * np.exp(-T / self.foresight_weeks) / 2
            vaccinated = vaccinated - np.append(np.cumsum(too_ill[::-1])[::-1], 0)
        cohorts = np.array([everybody - vaccinated, vaccinated])
        return np.round(band.people * cohorts[:, 0]).astype(int), -np.diff(np.log(cohorts))

    def without_dose(self) -> dict[int, tuple[Array, Array]]:
        by_year = {}
        for year, band in self.BANDS.items():
            enrolled, hazard = self._unvaccinated_hazards(band)
            by_year[year] = enrolled[1] * hazard[1], self.effect(band.wave_size)
        return by_year

    def bands(self, rng: np.random.Generator) -> dict[int, Expected]:
        month = (T * 12 / WEEKS_PER_YEAR).astype(int)
        luck = rng.lognormal(0, self.MONTHS_DIFFER_BY, month[-1] + 1)[month]
        by_year = {}
        for year, band in self.BANDS.items():
            by_dose = [self.hazards(vaccinated, band.wave_size) for vaccinated in (False, True)]
            epidemic, other = np.stack(by_dose, axis=1)
            enrolled, hazard = self._unvaccinated_hazards(band, luck)
            hazard[1] *= self.effect(band.wave_size)
            by_year[year] = Expected(enrolled, -np.expm1(-hazard), epidemic / (epidemic + other))
        return by_year


@dataclass(frozen=True)
class FourBands(OnePopulation):
    """In each band a share is willing, and is healthier than the rest by a lasting factor.

    With selection, a willing person who would die in week T is vaccinated with the chance
    1 − exp(−T / τ) / 2.
    """

    BANDS: ClassVar = {
        1930: Band(100_000, 3.2e-3, wave_size=2.5, uptake=0.85, gap=0.35),
        1940: Band(250_000, 1.2e-3, wave_size=1.5, uptake=0.8, gap=0.5),
        1950: Band(400_000, 4.5e-4, wave_size=0.8, uptake=0.65, gap=0.7),
        1960: Band(500_000, 1.8e-4, wave_size=0.3, uptake=0.45, gap=0.9),
    }

    def _alive(self, band: Band, cumulative: Array) -> tuple[Array, Array]:
        willing = band.uptake * np.exp(-band.gap * cumulative)
        return willing + (1 - band.uptake) * np.exp(-cumulative), willing


@dataclass(frozen=True)
class FrailWave(FourBands):
    """The epidemic spares the healthier cohort, with or without a dose.

    The counts are just those of protection, so no analysis of them can tell the two apart. Here
    `protection` is the share of the epidemic's hazard that better health removes.
    """

    def without_dose(self) -> dict[int, tuple[Array, Array]]:
        bands = super().without_dose()
        return {year: (hazard * spared, always()) for year, (hazard, spared) in bands.items()}


@dataclass(frozen=True)
class OppositeBands(FourBands):
    """`harm` is the effect in the two older bands, and its inverse that in the two younger."""

    def _worlds(self) -> dict[int, FourBands]:
        harms = (self.harm, self.harm, 1 / self.harm, 1 / self.harm)
        return {
            year: FourBands(self.description, self.baseline, self.wave, harm=harm)
            for year, harm in zip(self.BANDS, harms, strict=True)
        }

    def without_dose(self) -> dict[int, tuple[Array, Array]]:
        return {year: world.without_dose()[year] for year, world in self._worlds().items()}

    def bands(self, rng: np.random.Generator) -> dict[int, Expected]:
        # The bands share their months' luck, so each world draws it from the same seed.
        seed = rng.integers(2**63)
        return {
            year: world.bands(np.random.default_rng(seed))[year]
            for year, world in self._worlds().items()
        }


@dataclass(frozen=True)
class ExpectedInCells(Expected):
    """The other fields are those of the summed cells."""

    enrolled_by_cell: Array
    """Shaped (cells, 2)."""
    exits: Array
    """Shaped (cells, 2, weeks + 1): the chance of dying in each week, and then of surviving."""

    def counts(self, rng: np.random.Generator) -> dict[str, Array]:
        """With the cells on a first axis."""
        deaths = rng.multinomial(self.enrolled_by_cell, self.exits)[..., :-1]
        at_risk = self.enrolled_by_cell[..., None] - deaths.cumsum(axis=-1) + deaths
        return {"at_risk": at_risk, "deaths": deaths}


@dataclass(frozen=True)
class MeasuredGroups(Scenario):
    """A recorded column makes the whole difference: within its values, doses are taken at random.

    Frailer groups have less uptake and a harder wave.
    """

    judged_at: int = 52
    cells: int = 10

    PEOPLE = 400_000
    adjust_for: ClassVar = ("group",)

    def _groups(self, level: float) -> tuple[Array, Array]:
        """Each group's people by dose, and its weekly hazard were nobody vaccinated."""
        n_groups = self.cells // len(LEVELS)
        frailty = np.linspace(-1, 1, n_groups)
        uptake = 0.7 - 0.22 * frailty
        people = np.round(self.PEOPLE / self.cells * np.stack([1 - uptake, uptake], axis=1))
        wave = np.outer(3 + 3 * frailty, self.wave)
        hazard = 1e-3 * level * np.exp(frailty)[:, None] * self.baseline * (1 + wave)
        return people.astype(int), hazard

    def without_dose(self) -> dict[int, tuple[Array, Array]]:
        groups = {year: self._groups(level) for year, level in LEVELS.items()}
        return {
            year: (people[:, 1] @ hazard, self.harm) for year, (people, hazard) in groups.items()
        }

    def bands(self, rng: np.random.Generator) -> dict[int, Expected]:
        bands: dict[int, Expected] = {}
        for year, level in LEVELS.items():
            people, hazard = self._groups(level)
            by_dose = np.stack([hazard, hazard * self.harm], axis=1)
            alive = np.exp(-np.pad(by_dose, [(0, 0), (0, 0), (1, 0)]).cumsum(axis=-1))
            summed = (people[..., None] * alive).sum(axis=0)
            risk, exits = 1 - summed[:, 1:] / summed[:, :-1], -np.diff(alive, append=0)
            bands[year] = ExpectedInCells(people.sum(axis=0), risk, 0 * risk, people, exits)
        return bands
