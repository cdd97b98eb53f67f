"""Simulations with known truth. For the full run: python -m tests.competing.simulations

It takes the number of data sets, and then the names of any scenarios to run alone.

Each scenario draws one data set, fits it with the default settings, and returns, for each
quantity, the truth, the estimate and its 95% interval.
"""

import sys

import numpy as np
import pandas as pd
from scipy.integrate import quad

from kcorlib.cohorts.draws import stream
from kcorlib.competing import predict
from kcorlib.competing.loading import load_cohort
from kcorlib.competing.model import NotEstimable, fit_model
from tests.competing.samples import profile, sample_of


def _rows(name, truths, table, column):
    labels = [f"{name} {time:g}" for time in table["time" if "time" in table else "stop"]]
    return list(zip(labels, truths, table[column], table.low, table.high, strict=True))


def _coefficients(model, truths):
    table = predict.coefficients(model, "1").set_index("term").loc[list(truths)]
    return [
        (f"coefficient of {term}", truths[term], b, b - predict.Z * se, b + predict.Z * se)
        for term, b, se in table.itertuples()
    ]


def _first(times, censored):
    times = np.vstack([censored, *times])
    return {"time": times.min(axis=0), "cause": times.argmin(axis=0)}


def weibull_people(rng, n):
    """H1 = (t/10)^1.5·exp(0.5 group − 0.3 score) and H2 = (t/20)^0.8·exp(0.4 score)."""
    group, score = rng.integers(0, 2, n), rng.normal(size=n)
    one = 10 * (rng.exponential(size=n) / np.exp(0.5 * group - 0.3 * score)) ** (1 / 1.5)
    two = 20 * (rng.exponential(size=n) / np.exp(0.4 * score)) ** (1 / 0.8)
    return pd.DataFrame(
        {"group": group, "score": score, **_first([one, two], rng.uniform(2, 20, n))}
    )


def _weibull_results(model, times=(2, 5, 10)):
    def density(t):
        return 0.15 * (t / 10) ** 0.5 * np.exp(-((t / 10) ** 1.5) - (t / 20) ** 0.8)

    times, base = np.array(times, float), profile(group=0, score=0)
    hazards, risks = (
        predict.hazard(model, "1", times, base),
        [quad(density, 0, t)[0] for t in times],
    )
    return [
        *_coefficients(model, {"group": 0.5, "score": -0.3}),
        *_rows("baseline hazard at", 0.15 * (times / 10) ** 0.5, hazards, "hazard"),
        *_rows("incidence by", risks, predict.incidence(model, "1", times, base), "cif"),
    ]


def weibull(rng):
    sample = sample_of(weibull_people(rng, 1000), ["group", "score"])
    return _weibull_results(fit_model(sample, "cause_specific"))


def sampling_weights(rng):
    """Everyone with cause 1 is kept, and a quarter of the others, with weight 4."""
    people = weibull_people(rng, 2000)
    people["weight"] = np.where(people.cause == 1, 1, 4)
    people = people[rng.random(2000) < 1 / people.weight]
    sample = sample_of(people, ["group", "score"], weight_type="sampling")
    return _weibull_results(fit_model(sample, "cause_specific"))


def truncated_people(rng, n):
    """Entry between ages 40 and 80, and at most 8 years of follow-up: a sixth of the range.

    Hazards are Gompertz. The group's hazard ratio for cause 1 falls from 3.3 at 40 to 1 at 80.
    """
    group, score, entry = rng.integers(0, 2, n), rng.normal(size=n), rng.uniform(40, 80, n)

    def gompertz(at_40, growth):
        reached = np.exp(growth * (entry - 40)) + growth * rng.exponential(size=n) / at_40
        return 40 + np.log(reached) / growth

    one = gompertz(0.008 * np.exp(1.2 * group + 0.3 * score), 0.06 - 0.03 * group)
    exits = _first([one, gompertz(0.003, 0.08)], entry + rng.uniform(4, 8, n))
    return pd.DataFrame({"group": group, "score": score, "entry": entry, **exits})


def left_truncation(rng):
    def hazard(age):
        return 0.008 * np.exp(1.2 + 0.03 * (age - 40))

    def density(age):
        competing = 0.003 / 0.08 * (np.exp(0.08 * (age - 40)) - np.exp(0.08 * 20))
        return hazard(age) * np.exp((hazard(60) - hazard(age)) / 0.03 - competing)

    sample = sample_of(truncated_people(rng, 4000), ["group", "score"])
    model = fit_model(sample, "cause_specific", time_varying=["group"])
    ages, exposed = np.array([50.0, 60, 70, 80]), profile(group=1, score=0)
    ratios = predict.hazard_ratio(model, "1", ages, exposed, profile(group=0, score=0))
    risk = predict.conditional_incidence(model, "1", 60, 70, exposed)
    return [
        *_coefficients(model, {"score": 0.3}),
        *_rows("hazard ratio at", np.exp(1.2 - 0.03 * (ages - 40)), ratios, "hazard_ratio"),
        *_rows("incidence from 60 to", [quad(density, 60, 70)[0]], risk, "cif"),
    ]


def fine_gray_people(rng, n, delayed=False):
    """F1 = 1 − (1 − 0.4(1 − e^−t))^exp(0.5 group − 0.3 score); the rest have cause 2."""
    group, score = rng.integers(0, 2, n), rng.normal(size=n)
    ratio, draw = np.exp(0.5 * group - 0.3 * score), rng.random(n)
    first = draw < 1 - 0.6**ratio
    one, two = np.full(n, np.inf), np.where(first, np.inf, rng.exponential(np.exp(-0.5 * score)))
    one[first] = -np.log1p(-(1 - (1 - draw[first]) ** (1 / ratio[first])) / 0.4)
    entry = rng.uniform(-0.5, 1, n).clip(0) * delayed
    exits = _first([one, two], rng.uniform(0.3, 4, n))
    people = pd.DataFrame({"group": group, "score": score, "entry": entry, **exits})
    return people[people.time > people.entry]


def _fine_gray_results(model, times):
    times = np.array(times)
    risks = predict.incidence(model, "1", times, profile(group=0, score=0))
    return [
        *_coefficients(model, {"group": 0.5, "score": -0.3}),
        *_rows("incidence by", 0.4 * -np.expm1(-times), risks, "cif"),
    ]


def fine_gray(rng, n=1000, delayed=False):
    sample = sample_of(fine_gray_people(rng, n, delayed), ["group", "score"])
    return _fine_gray_results(fit_model(sample, "subdistribution"), [0.5, 1, 2])


def fine_gray_delayed(rng):
    return fine_gray(rng, 1500, delayed=True)


def _rounded_up(people, follow_up):
    """Every time goes up to the next tenth of the follow-up. The loader has to find that out."""
    step = follow_up / 10
    people = people.assign(time=np.ceil(people.time / step) * step)
    return load_cohort(people, {"time": "time", "cause": "cause", "covariates": "group,score"})


def weibull_rounded(rng):
    cohort = _rounded_up(weibull_people(rng, 1000), 20)
    return _weibull_results(cohort.fit("cause_specific"), [2, 6, 10])


def weibull_rounded_closing(rng):
    """The study closes at time 10, which censors everyone who is left."""
    people = weibull_people(rng, 1000)
    people = people.assign(time=people.time.clip(upper=10), cause=people.cause * (people.time < 10))
    return _weibull_results(_rounded_up(people, 10).fit("cause_specific"), [2, 6, 10])


def fine_gray_rounded(rng):
    cohort = _rounded_up(fine_gray_people(rng, 1000), 4)
    return _fine_gray_results(cohort.fit("subdistribution"), [0.4, 1.2, 2])


SCENARIOS = (weibull, left_truncation, fine_gray, fine_gray_delayed, sampling_weights)
SCENARIOS += (weibull_rounded, weibull_rounded_closing, fine_gray_rounded)


def study(scenario, sets, seed=1):
    """Bias and coverage of each quantity. A fit that fails counts as a miss."""
    rows = []
    for index in range(sets):
        try:
            rows += scenario(stream(seed, scenario.__name__, index))
        except NotEstimable:
            continue
    table = pd.DataFrame(rows, columns=["quantity", "truth", "estimate", "low", "high"])
    table["covered"] = table.truth.between(table.low, table.high)
    table["se"] = (table.high - table.low) / (2 * predict.Z)
    return table.groupby("quantity", sort=False).agg(
        truth=("truth", "first"),
        mean=("estimate", "mean"),
        sd=("estimate", "std"),
        se=("se", "mean"),
        coverage=("covered", lambda covered: covered.sum() / sets),
        failed=("covered", lambda covered: sets - len(covered)),
    )


if __name__ == "__main__":
    sets, missed = int(sys.argv[1]) if sys.argv[1:] else 1000, 0
    for scenario in [s for s in SCENARIOS if s.__name__ in sys.argv[2:]] or SCENARIOS:
        result = study(scenario, sets)
        missed += (~result.coverage.between(0.92, 0.98)).sum()
        print(f"\n{scenario.__name__}, {sets} data sets\n{result.round(4)}", flush=True)
    sys.exit(f"\n{missed} outside 92–98%" if missed else 0)
