"""Random draws of people, made exactly from a cohort's weekly counts."""

import hashlib

import numpy as np

from kcorlib.base.arrays import Array


def stream(seed: int, *names: object) -> np.random.Generator:
    """A generator that depends on the seed and the names alone, not on what else is run."""
    digest = hashlib.sha256(repr([str(name) for name in names]).encode()).digest()
    return np.random.default_rng([seed, int.from_bytes(digest[:16])])


def departures(deaths: Array, at_risk: Array) -> Array:
    """People who leave alive at the end of each week; negative where some join."""
    return np.append(at_risk[:-1] - deaths[:-1] - at_risk[1:], 0)


def split_in_halves(
    deaths: Array, at_risk: Array, splits: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Deaths and numbers at risk of random halves of one cohort, shaped (splits, 2, weeks).

    Those who die or leave in a week are a random subset of those at risk, so the first half's
    share of them is hypergeometric. The halves add up to the cohort in every week.
    """
    half_deaths, half_at_risk = np.zeros((2, splits, len(deaths)), dtype=np.int64)
    alive = np.full(splits, at_risk[0] // 2)
    for t, leaving in enumerate(departures(deaths, at_risk)):
        half_at_risk[:, t] = alive
        if deaths[t]:
            half_deaths[:, t] = rng.hypergeometric(alive, at_risk[t] - alive, deaths[t])
            alive -= half_deaths[:, t]
        if leaving > 0:
            alive -= rng.hypergeometric(alive, at_risk[t] - deaths[t] - alive, leaving)
        elif leaving < 0:
            alive += rng.binomial(-leaving, 0.5, splits)
    return (
        np.stack([half_deaths, deaths - half_deaths], axis=1),
        np.stack([half_at_risk, at_risk - half_at_risk], axis=1),
    )


def draw_cohorts(
    enrolled: int,
    risk: Array,
    copies: int,
    rng: np.random.Generator,
    leave: Array | None = None,
    join: Array | None = None,
) -> tuple[Array, Array]:
    """Deaths and numbers at risk, shaped (copies, weeks), of a cohort with a weekly `risk`.

    After each week a survivor leaves with the chance `leave`, and `join` people are added.
    """
    deaths, at_risk = np.zeros((2, len(risk), copies), dtype=np.int64)
    alive = np.full(copies, enrolled)
    for t, chance in enumerate(risk):
        at_risk[t] = alive
        if chance > 0:
            deaths[t] = rng.binomial(alive, chance)
            alive -= deaths[t]
        if leave is not None and leave[t] > 0:
            alive -= rng.binomial(alive, leave[t])
        if join is not None and join[t]:
            alive += join[t]
    return deaths.T, at_risk.T


def resample_people(
    deaths: Array, at_risk: Array, risk: Array, copies: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draw a cohort's people again, with replacement, when `risk` is deaths / at_risk.

    A person is the week and the manner of their exit, so a draw is multinomial. Taken week by
    week, that is a chain of binomials.
    """
    leaving = departures(deaths, at_risk)
    leave = leaving / np.maximum(at_risk - deaths, 1)
    return draw_cohorts(at_risk[0], risk, copies, rng, leave, np.maximum(-leaving, 0))
