"""Times in whole months or years, and events at time 0."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from kcorlib.competing import censoring, predict, results
from kcorlib.competing.basis import place_knots
from kcorlib.competing.likelihood import likelihood_of
from kcorlib.competing.loading import load_cohort
from kcorlib.competing.model import starting_values, time_transform
from kcorlib.competing.saved import load_model, save_model, write_outputs
from kcorlib.competing.terms import Predictor, make_terms
from kcorlib.run.commands.competing_risks import _after_fitting
from kcorlib.show.competing import sentences, tables
from tests.competing.samples import KINDS, sample_of
from tests.competing.simulations import fine_gray_people, weibull_people
from tests.competing.test_likelihood import differences

COLUMNS = {"time": "time", "cause": "cause"}


def incidences(data, **params):
    """The cohort, and a column of incidences for each model, by cause and then time."""
    cohort = load_cohort(data, COLUMNS | params)
    table = results.incidence(cohort, [cohort.fit(kind) for kind in KINDS])
    return cohort, table.pivot(index=["cause", "time"], columns="model", values="cif")


def largest_gap(wide):
    return wide.sub(wide.aalen_johansen, axis=0).abs().max(axis=None)


def test_whole_years(reference):
    cohort, wide = incidences(reference / "awkward" / "survival" / "whole_years.csv", time="year")
    # timepoints(cuminc(year, cause), 1:4)
    assert_allclose(wide.aalen_johansen["1"], [0.28, 0.4316666667, 0.5051449275, 0.5485638999])
    assert largest_gap(wide) < 0.03
    assert "recorded in steps of 1 (as in the column 'year'), as found from the data" in repr(
        sentences.opening(cohort)
    )


def test_whole_years_with_covariates(reference):
    path = reference / "awkward" / "survival" / "whole_years_covariates.csv"
    cohort = load_cohort(path, {"time": "t", "cause": "cause", "covariates": "x,g"})
    row = predict.coefficients(cohort.fit("subdistribution"), "1").loc[0]
    # coxph(Surv(fgstart, fgstop, fgstatus) ~ x + g, finegray(…), weights = fgwt, cluster = id).
    # crr gives 0.287, since Breslow's method pulls towards 0 where ties are this heavy.
    assert_allclose([row.coef, row.se], [0.34862515, 0.07719404], rtol=0.03)


@pytest.mark.parametrize("covariates", [None, "age,male"])
def test_mgus2_in_years(mgus, covariates):
    years = mgus.assign(time=np.ceil(mgus.time / 12))
    _, wide = incidences(years, covariates=covariates, at=[1, 5, 10, 20, 25])
    # timepoints(cuminc(ceiling(months / 12), cause), c(1, 5, 10, 20, 25))
    wanted = [0.12210982659, 0.32001350084, 0.52775482765, 0.7146892694, 0.75390440032]
    assert_allclose(wide.aalen_johansen["2"], wanted)
    assert largest_gap(wide) < 0.03


def test_rounding_up_moves_no_estimate_of_a_large_sample():
    people = weibull_people(np.random.default_rng(8), 20_000)
    _, exact = incidences(people, at=[2, 6, 10])
    _, coarse = incidences(people.assign(time=2 * np.ceil(people.time / 2)), at=[2, 6, 10])
    assert_allclose(coarse[list(KINDS)], exact[list(KINDS)], atol=0.004)


def test_events_at_time_0(reference, tmp_path):
    path = reference / "awkward" / "survival" / "day_zero.csv"
    cohort, wide = incidences(path, time="t", at=[0, 2])
    assert_allclose(wide.aalen_johansen["1"], [0.15, 0.2])  # timepoints(cuminc(t, cause), c(0, 2))
    assert largest_gap(wide) < 0.04
    save_model(cohort.fit("cause_specific"), tmp_path / "m.json")
    saved = predict.incidence(load_model(tmp_path / "m.json"), "1", [0, 2])
    assert_allclose(saved.cif, wide.cause_specific["1"])


def test_events_at_time_0_among_exact_times():
    people = weibull_people(np.random.default_rng(9), 2000)
    people.loc[:299, "time"] = 0
    cohort, wide = incidences(people, at=[0, 0.5, 5])
    assert (cohort.resolution, cohort.span[0]) == (0, 0)
    assert largest_gap(wide) < 0.01


@pytest.mark.parametrize(
    ("recorded", "step"),
    [
        (lambda p: p.time, 0),
        (lambda p: p.time.round(3), 0),
        (lambda p: np.ceil(p.time * 365), 0),
        (lambda p: np.ceil(p.time), 1),
        (lambda p: np.ceil(p.time * 4) * 3, 3),
        (lambda p: (np.ceil(p.time.clip(upper=5) * 12) / 12).round(2), 1 / 12),
        (lambda p: (np.ceil(p.time) * 30.4375).round(), 30.4375),
        (lambda p: p.time.where(p.cause == 0, np.ceil(p.time)), 1),
        (lambda p: np.ceil(365 * p.time.where(p.cause == 0, np.ceil(p.time))), 365),
    ],
    ids=[
        "exact",
        "decimals",
        "days",
        "years",
        "quarters",
        "twelfths",
        "months",
        "events only",
        "both",
    ],
)
def test_the_step_is_found(recorded, step):
    people = weibull_people(np.random.default_rng(1), 500)
    cohort = load_cohort(people.assign(time=recorded(people) + (step == 0)), COLUMNS)
    assert cohort.resolution == pytest.approx(step, rel=0.005)


def test_whole_years_since_an_exact_entry_and_the_key():
    rng = np.random.default_rng(1)
    people = weibull_people(rng, 500).assign(entry=rng.uniform(40, 60, 500))
    people["time"] = people.entry + np.ceil(people.time)
    for given, step in ((None, 1), (0, 0), (2, 2)):
        cohort = load_cohort(people, COLUMNS | {"entry": "entry", "resolution": given})
        assert cohort.resolution == pytest.approx(step)


def test_a_model_outside_the_interval_is_said_to_be(reference, tmp_path):
    path = reference / "awkward" / "survival" / "whole_years.csv"
    for resolution, times, strays in ((0, [1], True), (None, [1, 1.9], False)):
        params = {"time": "year", "cause": "cause", "at": times, "resolution": resolution}
        cohort = load_cohort(path, params)
        table = results.incidence(cohort, [cohort.fit("cause_specific")])
        write_outputs(tmp_path, [], {"cif": table})
        said = [
            table.note[0],
            sentences.agreement(cohort, table),
            *_after_fitting(tmp_path / "tables"),
        ]
        assert sum(results.OUTSIDE in str(text) for text in said) == 3 * strays
        assert (" *" in repr(tables.incidence(cohort, table))) == strays


def test_the_derivatives_of_events_in_intervals_equal_finite_differences():
    rng = np.random.default_rng(3)
    people = fine_gray_people(rng, 300, delayed=True)
    people = people.assign(time=np.ceil(people.time * 2) / 2, weight=rng.uniform(1, 2, len(people)))
    sample = sample_of(people, ["group", "score"], resolution=0.5)
    transform, terms = (
        time_transform(sample),
        make_terms(sample.coding, sample.x, sample.weight, ["group"]),
    )
    predictor = Predictor(terms, place_knots(transform, sample.exit, 2, 2))
    rows = censoring.subdistribution_rows(
        sample, 1, slice(None), censoring.observations(sample, 10)
    )
    likelihood = likelihood_of([rows], transform, predictor)
    at = starting_values(likelihood) + rng.normal(0, 0.3, predictor.size)
    _, score, information = likelihood(at)
    assert_allclose(score, differences(lambda p: likelihood(p)[0], at), rtol=1e-6, atol=1e-6)
    assert_allclose(-information, differences(lambda p: likelihood(p)[1], at), 1e-6, 1e-6)
    assert_allclose(likelihood.person_scores(at).sum(axis=0), score, atol=1e-9)


def test_one_interval_on_paper():
    # Of 1,000, 300 have one cause and 200 the other within the only year of follow-up.
    people = pd.DataFrame({"time": 1, "cause": [1, 2, 0], "n": [300, 200, 500]})
    _, wide = incidences(people, weight="n", resolution=1, at=1)
    assert largest_gap(wide) < 0.005
