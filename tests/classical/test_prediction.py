"""The baseline hazard and predicted survival, against algebra, R and a known truth."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from kcorlib import InputError
from kcorlib.base.spreadsheets import read_written
from kcorlib.classical.loading import load_sample
from kcorlib.classical.prediction import baseline_hazard, predicted_survival
from kcorlib.lifetimes.rsurvival import dataset
from kcorlib.show.classical.predicted import predicted_curves
from tests.classical.helpers import heart, sample_of, simulated, veteran

TIMES = [30, 200]
ESTIMATES = ["survival", "se", "low", "high"]


def predicted(sample, times=TIMES):
    return predicted_survival(sample, sample.model(), times)


def shown(sample):
    return predicted_curves(sample, sample.model())


def weighted(scale):
    table = dataset("veteran").assign(w=lambda rows: scale * (1 + rows.age % 3))
    params = {"time": "time", "event": "status", "covariates": "karno", "profiles": {"karno": 40}}
    return load_sample(table, params | {"weight": "w", "weight_type": "frequency"})


ADENO = {"karno": 40, "celltype": "adeno"}
# Each is summary(survfit(fit, newdata, conf.type = "log-log"), times = c(30, 200)).
FROM_R = {
    # coxph(Surv(time, status) ~ karno + celltype, veteran); karno = 40, celltype = "adeno"
    "efron": (
        lambda: veteran(["karno", "celltype"], profiles=ADENO),
        [
            [0.36852222, 0.084707328, 0.20854319, 0.52957058],
            [0.0013976119, 0.002322381, 2.0641069e-05, 0.018228769],
        ],
    ),
    # The same, with ties = "breslow"
    "breslow": (
        lambda: veteran(["karno", "celltype"], profiles=ADENO, ties="breslow"),
        [
            [0.37401024, 0.084725338, 0.21338882, 0.53463188],
            [0.0015191494, 0.0024924189, 2.366315e-05, 0.0191804],
        ],
    ),
    # coxph(Surv(time, status) ~ karno * trt + strata(prior), veteran); karno = 70, trt = 2
    "strata and an interaction": (
        lambda: veteran(
            "karno,trt", interactions="karno:trt", strata="prior", profiles={"karno": 70, "trt": 2}
        ),
        [
            [0.82044329, 0.04089982, 0.72307239, 0.88621214],
            [0.24926656, 0.06687863, 0.13153761, 0.3861833],
            [0.76565052, 0.062976723, 0.61362292, 0.86415412],
            [0.32798261, 0.089837622, 0.16456917, 0.50221179],
        ],
    ),
    # coxph(Surv(start, stop, event) ~ age + transplant, heart); age = 5, transplant = "1"
    "late entry": (
        lambda: heart("age,transplant", profiles={"age": 5, "transplant": 1}),
        [
            [0.73363393, 0.074862868, 0.55389315, 0.85010283],
            [0.34237232, 0.072838957, 0.20565253, 0.48363908],
        ],
    ),
    # coxph(Surv(time, status) ~ karno, veteran[rep(1:137, 1 + veteran$age %% 3), ]); karno = 40
    "whole frequencies": (
        lambda: weighted(1),
        [
            [0.54005589, 0.040755433, 0.45691533, 0.61595028],
            [0.032962342, 0.012480404, 0.014388062, 0.064219849],
        ],
    ),
    # coxph(Surv(time, status) ~ karno, veteran, weights = (1 + age %% 3) / 2, robust = FALSE)
    "other frequencies": (
        lambda: weighted(0.5),
        [
            [0.54242635, 0.057483512, 0.42357352, 0.64688559],
            [0.034163212, 0.01811739, 0.010114862, 0.083579891],
        ],
    ),
    # coxph(Surv(time, status) ~ karno + prior + trt, veteran); mean(karno), prior = 0, trt = 1:2
    "a group in the model": (
        lambda: veteran("karno,prior,trt", group="trt"),
        [
            [0.7418475, 0.045521055, 0.63973301, 0.81904605],
            [0.17682598, 0.046551808, 0.09694219, 0.2762789],
            [0.69937131, 0.047709448, 0.59469592, 0.78190515],
            [0.12559473, 0.043864584, 0.05581768, 0.22500441],
        ],
    ),
    # coxph(Surv(time, status) ~ karno + strata(trt), veteran); karno = mean(karno)
    "a group outside the model": (
        lambda: veteran("karno", group="trt"),
        [
            [0.73421338, 0.053514176, 0.61227457, 0.82318438],
            [0.17662883, 0.048556919, 0.093889473, 0.28066866],
            [0.71408435, 0.054483784, 0.59154716, 0.80573471],
            [0.14325023, 0.048450364, 0.065012703, 0.2512013],
        ],
    ),
}
FROM_R["a group that is the strata"] = (
    lambda: veteran("karno", group="trt", strata="trt"),
    FROM_R["a group outside the model"][1],
)


@pytest.mark.parametrize("case", FROM_R)
def test_curves_and_intervals_equal_survfit(case):
    load, expected = FROM_R[case]
    assert_allclose(predicted(load())[ESTIMATES], expected, rtol=1e-6)


def test_the_baseline_equals_basehaz_and_gives_every_curve():
    sample = veteran(["karno", "celltype"], strata="trt", profiles=ADENO)
    baseline = baseline_hazard(sample, cox := sample.model(), TIMES)
    # basehaz(coxph(Surv(time, status) ~ karno + celltype + strata(trt), veteran), centered = FALSE)
    assert_allclose(baseline.cumulative_hazard, [1.06725673, 6.64256528, 1.09672829, 7.97440428])
    coef = dict(zip(cox.terms, cox.coef, strict=True))
    risk = np.exp(40 * coef["karno"] + coef["celltype=adeno"])
    assert_allclose(predicted(sample).survival, baseline.survival**risk)


def test_a_baseline_on_paper():
    # The score 1 − 2r/(2r + 1) − r/(r + 1) is 0 at r = 1/√2.
    sample, r = sample_of({"covariates": "x"}, t=[1, 2, 3], e=[1, 1, 0], x=[1, 0, 1]), 0.5**0.5
    baseline = baseline_hazard(sample, sample.model(), [0.5, 1, 3, 4])
    first, second = 1 / (2 * r + 1), 1 / (r + 1)
    assert_allclose(baseline.cumulative_hazard, [0, first, first + second, np.nan])
    assert list(baseline.low.isna()) == [True, False, False, True]


@pytest.mark.parametrize(
    ("weights", "survival", "se"),
    [
        (
            {"weight": "w", "weight_type": "sampling"},
            [0.697812891, 0.266021306, 0.909759860, 0.660910700],
            [0.0599028039, 0.0580787083, 0.0625418359, 0.1266839953],
        ),
        (
            {"cluster": "id"},
            [0.712923478, 0.296297127, 0.851767411, 0.628536703],
            [0.0540925914, 0.0573347781, 0.0946493140, 0.1279868406],
        ),
    ],
)
def test_robust_errors_are_the_infinitesimal_jackknife_of_survfit(weights, survival, se):
    # S <- function(w) summary(survfit(coxph(Surv(start, stop, event) ~ age + strata(surgery),
    #   heart, weights = w), data.frame(age = 5)), times = c(30, 200))$surv
    # slope <- function(k) (S(w * (1 + 1e-4 * (id == k))) - S(w * (1 - 1e-4 * (id == k)))) / 2e-4
    # sqrt(rowSums(sapply(unique(id), slope)^2))
    table = dataset("heart").assign(w=lambda rows: 20 + 10 * (rows.id % 7))
    params = {"entry": "start", "time": "stop", "event": "event", "id": "id", "strata": "surgery"}
    params |= {"covariates": "age", "profiles": {"age": 5}} | weights
    for rows in (table, table.sample(frac=1, random_state=1)):
        curves = predicted(load_sample(rows, params))
        assert_allclose(curves[["survival", "se"]].T, [survival, se], rtol=1e-6)


def test_intervals_hold_a_known_curve_under_sampling_weights():
    params = {"covariates": "a,b", "weight": "w", "profiles": {"a": 1, "b": 0}}
    truth, held = np.exp(-0.5 * np.exp(0.5)), []
    for seed in range(100):
        weight = np.random.default_rng(1000 + seed).uniform(20, 200, 200)
        row = predicted(sample_of(params, **simulated(200, seed), w=weight), 0.5).iloc[0]
        held.append(row.low < truth < row.high)
    assert 88 <= sum(held) < 100


def test_a_covariate_far_from_0_loses_no_curve():
    columns, params = simulated(300, 1), {"covariates": "a,b"}
    near, far = (sample_of(params, **columns | {"a": columns["a"] + shift}) for shift in (0, 2015))
    assert_allclose(predicted(far, 1)[ESTIMATES], predicted(near, 1)[ESTIMATES], rtol=1e-6)
    low, high = (baseline_hazard(sample, sample.model(), 1).iloc[0] for sample in (far, near))
    assert np.isnan(low.cumulative_hazard)
    moved = 2015 * near.model().coef[0]
    assert low.log_cumulative_hazard + moved == pytest.approx(high.log_cumulative_hazard, abs=1e-5)


def test_the_coding_of_categories_moves_no_curve():
    one, other = (
        veteran(["celltype", "age"], group="celltype", coding=c) for c in ("reference", "effect")
    )
    assert_allclose(predicted(one)[ESTIMATES], predicted(other)[ESTIMATES], rtol=1e-6)


def test_a_profile_may_name_its_stratum_and_is_told_when_it_leaves_the_data():
    sample = veteran("karno", strata="prior", profiles=[{"karno": 150, "prior": 10}, {"karno": 50}])
    table = predicted(sample, 30)
    assert list(table.stratum) == ["prior=10", "prior=0", "prior=10"]
    assert list(table.note) == ["outside the data's range of karno", "", ""]
    assert "karno=150, prior=10 lies outside the data's range" in repr(shown(sample))


@pytest.mark.parametrize(
    ("profile", "message"),
    [
        ({"karno": "high"}, "profiles: 'karno' is a number"),
        ({"celltype": "adenoo"}, "Did you mean 'adeno'"),
        ({"age": 60}, "profiles: 'age' is not among the covariates"),
        ({"prior": 1}, "'prior' has no level '1'"),
    ],
)
def test_a_profile_that_cannot_be_used_stops_the_run_at_once(profile, message):
    with pytest.raises(InputError, match=message):
        veteran("karno,celltype", strata="prior", profiles=[profile])


def test_curves_that_cannot_be_given_say_why():
    columns = simulated(300, 2) | {"pair": np.arange(300) // 5}
    matched = sample_of({"covariates": "a", "strata": "pair"}, **columns)
    assert "there are 60 strata" in repr(shown(matched))
    assert predicted(matched).empty
    named = sample_of({"covariates": "a", "strata": "pair", "profiles": {"pair": 3}}, **columns)
    assert set(predicted(named).stratum) == {"pair=3"}
    columns |= {"dose": np.arange(300) % 2, "arm": ["A", "B"] * 150}
    recoded = sample_of({"covariates": "a,dose", "group": "arm"}, **columns)
    assert "within the levels of arm, the events say nothing about dose" in repr(shown(recoded))


def test_a_stratum_has_no_curve_before_anyone_enters_it():
    columns, entry = simulated(200, 4), np.repeat([0, 3], 100)
    columns |= {"t": columns["t"] + entry, "n": entry, "s": entry}
    sample = sample_of({"covariates": "a", "entry": "n", "strata": "s", "times": [1, 3]}, **columns)
    for table in (predicted(sample, None), baseline_hazard(sample, sample.model())):
        assert_allclose(table.survival[table.stratum == "s=3"], [np.nan, 1])
    about, _, table = shown(sample).parts
    assert table.frame["At time 1"].iloc[1] == "–"
    assert "Nobody with s=3 is at risk until about 3" in repr(about)


def test_one_early_death_in_a_stratum_is_warned_of_though_the_sample_is_not_thin():
    columns, entry = simulated(200, 5), np.repeat([0, 0.5, 0], [1, 99, 100])
    columns |= {"t": columns["t"] + entry, "n": entry, "s": np.repeat(["A", "B"], 100)}
    columns["t"][0], columns["e"][0] = 0.4, 1
    params = {"covariates": "a,b", "entry": "n", "strata": "s", "profiles": {"a": 0, "b": 0}}
    text = repr(shown(sample_of(params, **columns)))
    assert "for s=A is nearly empty" in text
    assert "--start 0.5," in text
    mended = predicted(sample_of(params | {"start": 0.5}, **columns), 1).iloc[0]
    assert mended.low < np.exp(-0.5) < mended.high


def test_a_tiny_stratum_gets_no_baseline_to_give_its_people_away():
    columns = simulated(100, 6) | {"s": np.repeat(["one", "four", "five", "rest"], [1, 4, 5, 90])}
    params = {"covariates": "a", "strata": "s"}
    sample = sample_of(params, **columns)
    for table in (predicted(sample), baseline_hazard(sample, sample.model())):
        assert set(table.stratum) == {"s=five", "s=rest"}
    about, panels, _ = shown(sample).parts
    assert "no curve for 2 strata of under 5 people" in repr(about)
    assert len(panels.figures) == 2
    by_group = sample_of({"covariates": "a", "group": "s"}, **columns)
    assert set(shown(by_group).parts[-1].frame.Group) == {"five", "rest"}
    named = sample_of(params | {"profiles": {"s": "one"}}, **columns)
    assert "a stratum of under 5 people" in repr(shown(named))
    pairs = sample_of(params, **columns | {"s": np.arange(100) // 2})
    assert baseline_hazard(pairs, pairs.model()).empty


def test_a_panel_with_no_events_has_no_tick_above_100_percent():
    columns = simulated(60, 7) | {"s": np.repeat(["A", "B"], [10, 50])}
    columns["e"][:10] = 0
    params = {"covariates": "a", "strata": "s", "time_unit": "years", "times": [1, 2]}
    _, panels, table = shown(sample_of(params, **columns)).parts
    assert panels.figures[0].axes[0].get_ylim()[1] < 1.005
    assert list(table.frame)[-2:] == ["At 1 year", "At 2 years"]


def test_the_figure_and_the_table_are_of_the_same_curves():
    about, panels, table = shown(veteran("karno", group="trt", times=TIMES)).parts
    assert "for a person with karno=58.6" in repr(about)
    assert table.frame["At time 30"].tolist() == [
        "73.4% (61.2% to 82.3%)",
        "71.4% (59.2% to 80.6%)",
    ]
    time, survival = panels.figures[0].axes[0].lines[0].get_data()
    assert (survival[time == 200][0], time[-1]) == (pytest.approx(0.17662883), 553)


def test_the_report_writes_both_tables(cells, tmp_path):
    table = pd.DataFrame(simulated(120, 3)).assign(s=list("uvw") * 40, g=list("xxyy") * 30)
    _, html = cells(table, str(tmp_path), covariates="a", strata="s", group="g", times=[0.5])
    assert "Adjusted survival by g" in html
    curves = read_written(tmp_path / "tables" / "predicted_survival.csv")
    assert list(curves.curve) == list("xxxyyy")
    assert len(read_written(tmp_path / "tables" / "baseline_hazard.csv")) == 3
