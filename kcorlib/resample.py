"""Random draws of people, made exactly from a cohort's weekly counts."""

import hashlib

import numpy as np

from kcorlib.design import Array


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
    enrolled: int, risk: Array, copies: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Deaths and numbers at risk, shaped (copies, weeks), of a closed cohort with weekly `risk`."""
    deaths, at_risk = np.zeros((2, copies, len(risk)), dtype=np.int64)
    alive = np.full(copies, enrolled)
    for t, chance in enumerate(risk):
        at_risk[:, t] = alive
        deaths[:, t] = rng.binomial(alive, chance)
        alive -= deaths[:, t]
    return deaths, at_risk
