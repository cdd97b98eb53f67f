"""Visits beside exact deaths, uneven follow-up, a level with no events, and split rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from kcorlib import InputError
from kcorlib.competing import predict, results
from kcorlib.competing.loading import load_cohort
from kcorlib.competing.saved import load_model, save_model
from kcorlib.show.competing import figures, sentences, tables
from tests.competing.samples import KINDS, profile
from tests.competing.simulations import fine_gray_people, weibull_people

COLUMNS = {"time": "time", "cause": "cause"}


@pytest.fixture
def awkward(reference):
    return lambda name: pd.read_csv(reference / "awkward" / "survival" / f"{name}.csv")


def fitted(table, **params):
    cohort = load_cohort(table, COLUMNS | params)
    return cohort, [cohort.fit(kind) for kind in KINDS]


def test_progression_at_visits_beside_exact_deaths(awkward):
    cohort, models = fitted(awkward("visit_times"), at="6,12")
    # timepoints(cuminc(time, cause), c(6, 12))
    assert_allclose(results.incidence(cohort, models).cif, [0.25, 0.4, 0.05, 0.0875] * 3, atol=0.01)
    said = repr(sentences.opening(cohort))
    assert "in steps of 6 for cause 1 and exactly for cause 2" in said


def test_rounding_one_cause_up_moves_no_estimate_of_a_large_sample():
    people = weibull_people(np.random.default_rng(8), 8000)
    visits = people.time.where(people.cause != 1, 2 * np.ceil(people.time / 2))
    exact, mixed = (fitted(table, at=[2, 6, 8]) for table in (people, people.assign(time=visits)))
    assert mixed[0].sample.resolution == (2, 0)
    exact, mixed = (results.incidence(*fit).query("model in @KINDS").cif for fit in (exact, mixed))
    assert_allclose(mixed, exact, atol=0.005)


def test_a_rare_cause_shares_the_common_step_and_the_key_sets_one():
    people = weibull_people(np.random.default_rng(1), 500).pipe(
        lambda p: p.assign(time=p.time // 1 + 1)
    )
    people.loc[:7, ["time", "cause"]] = np.column_stack([[2, 2, 4, 4, 6, 6, 8, 8], [3] * 8])
    assert load_cohort(people, COLUMNS).sample.resolution == (1, 1, 1)
    assert load_cohort(people, COLUMNS | {"resolution": {3: 2}}).sample.resolution == (1, 1, 2)
    with pytest.raises(InputError, match="resolution: there is no cause '4'"):
        load_cohort(people, COLUMNS | {"resolution": {4: 2}})


@pytest.mark.parametrize(
    ("group", "expected"),
    [(None, [0.66703946, 0.30153511]), ("era", [0.37738001, 0.32423299])],
)
def test_censoring_that_differs_by_group(awkward, group, expected):
    params = COLUMNS | {"covariates": "era", "censoring_group": group}
    cohort = load_cohort(awkward("censoring_by_group"), params)
    assert any("Follow-up differs by era" in text for text in cohort.warnings) == (group is None)
    # crr(time, cause, era == "old"), and with cengroup = era
    row = predict.coefficients(cohort.fit("subdistribution"), "1").loc[0]
    assert row.coef == pytest.approx(expected[0], abs=0.05 * expected[1])
    assert row.se == pytest.approx(expected[1], rel=0.01)


def test_only_follow_up_that_differs_draws_the_warning():
    def warned(table):
        params = COLUMNS | {"covariates": "group,score", "entry": "entry"}
        return any("Follow-up differs" in text for text in load_cohort(table, params).warnings)

    samples = [fine_gray_people(np.random.default_rng(seed), 600, True) for seed in range(8)]
    assert not any(map(warned, samples))
    assert warned(samples[0].assign(entry=samples[0].entry * samples[0].group))


def test_a_level_with_no_events_loses_only_its_own_ratio(awkward, tmp_path):
    table = awkward("empty_cell")
    cohort, models = fitted(table, covariates="arm", at=20)
    assert "For cause 2, there are no events with arm=C" in cohort.warnings[0]
    b, c = predict.coefficients(models[0], "2").itertuples()
    # coxph(Surv(time, cause == 2) ~ arm), whose baseline is no spline
    assert (b.coef, b.se) == (pytest.approx(-0.172, abs=0.04), pytest.approx(0.41873, rel=0.01))
    assert np.isnan(c.coef)
    assert "no events with arm=C" in repr(tables.coefficients(cohort, results.coefficients(models)))
    rows = results.incidence(cohort, models).query("cause == '1'")
    assert ((rows.low < 0.44896807) & (rows.high > 0.44896807)).all()  # cuminc(time, cause) by 20

    save_model(models[0], tmp_path / "m.json")
    model = load_model(tmp_path / "m.json")
    assert_allclose(predict.incidence(model, "1", 20, table).cif, rows.cif.iloc[0])
    none = predict.incidence(model, "2", 20, profile(arm="C")).loc[0]
    assert (none.cif, np.isnan(none.high)) == (0, True)
    with pytest.raises(InputError, match="no events with arm=C"):
        predict.hazard_ratio(model, "2", 5, profile(arm="C"), profile(arm="A"))


def test_an_empty_reference_level_leaves_the_rest_as_if_it_were_not_there():
    people = weibull_people(np.random.default_rng(2), 400)
    people = people.assign(arm=np.resize(list("abc"), 400), x=np.arange(400) % 7)
    people.loc[(people.arm == "a") & (people.cause == 1), "cause"] = 0
    params = {"covariates": "arm,x", "smoothing": 100, "shift": 0.02}
    cohort, (model, _) = fitted(people, **params)
    rest = load_cohort(people[people.arm != "a"], COLUMNS | params).fit("cause_specific")
    assert "choose one of them with `reference`" in cohort.warnings[-1]
    ours, theirs = (predict.coefficients(m, "1").set_index("term") for m in (model, rest))
    assert list(ours.coef.isna()) == [True, True, False]
    assert_allclose(ours.loc["x"], theirs.loc["x"], rtol=1e-3)
    pair = profile(arm="c", x=1), profile(arm="b", x=1)
    assert_allclose(*(predict.hazard_ratio(m, "1", 3, *pair) for m in (model, rest)), rtol=1e-3)


@pytest.mark.parametrize("key", ["cluster", "id"])
def test_split_rows_are_counted_as_people(awkward, key):
    table = awkward("split_rows").sample(frac=1, random_state=0)
    cohort = load_cohort(table, COLUMNS | {"entry": "start", key: "id"})
    everyone = tables.outcomes(cohort).frame.iloc[-1]
    assert (everyone.People, everyone.Censored) == (20, 5)
    assert sorted(cohort.sample.exit) == sorted(table.groupby("id").time.max())
    assert not cohort.sample.entry.any()


def test_split_rows_that_cannot_be_joined(awkward):
    table, params = awkward("split_rows"), COLUMNS | {"entry": "start"}
    assert "name the column of people with --id" in load_cohort(table, params).warnings[0]
    changing = table.assign(x=(table.start > 0) * (table.id % 3))
    cohort = load_cohort(changing, params | {"id": "id", "covariates": "x"})
    assert "A covariate changes within some people" in cohort.warnings[0]
    assert tables.outcomes(cohort).frame.People.iloc[-1] == 20
    assert cohort.everyone.x.tolist() == [[0]]
    with pytest.raises(InputError, match="follows the same person's event"):
        load_cohort(table.assign(cause=1), params | {"id": "id"})


@pytest.mark.parametrize("at", [[6], [6, 12]])
def test_the_summary_has_each_causes_incidence_at_the_chosen_times(awkward, at):
    cohort = load_cohort(awkward("visit_times"), COLUMNS | {"at": at})
    frame = tables.by_cause(
        cohort, results._aalen_johansen(cohort, slice(None), cohort.times)
    ).frame
    by_6 = frame["By 6"] if len(at) == 1 else frame.iloc[0, 1:]
    assert [cell.split()[0] for cell in by_6] == ["76", "25.0%", "5.00%"]


def test_aalen_johansen_is_drawn_as_steps_and_no_panel_is_crowded():
    people = weibull_people(np.random.default_rng(3), 240).assign(arm=list("abcdef") * 40)
    cohort, models = fitted(people, covariates="arm", smoothing=100)
    panels = figures.incidence_by_group(
        cohort, results.incidence_by_group(cohort, models, curves=True)
    )
    assert [len(figure.axes[0].lines) for figure in panels.figures] == [6] * 8
    steps = panels.figures[0].axes[0].lines[1]
    assert steps.get_drawstyle() == "steps-post"
    assert set(people.query("arm == 'a' and cause == 1").time) <= set(steps.get_xdata())
