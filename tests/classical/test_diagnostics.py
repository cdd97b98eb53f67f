"""Residuals and the checks on them. In the R calls, f is coxph(S ~ karno + age, veteran)."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kcorlib.classical import diagnostics
from kcorlib.classical.loading import load_sample
from kcorlib.lifetimes.rsurvival import dataset
from kcorlib.show.classical.assessment import SMALLEST_BIN, binned
from tests.classical.helpers import heart, sample_of, simulated, veteran


def diagnosed(sample):
    cox = sample.model()
    return sample, cox, diagnostics.diagnose(sample, cox)


def test_schoenfeld_residuals():
    _, cox, found = diagnosed(veteran("karno,age"))
    # resid(f, "schoenfeld")[50, ]; resid(f, "scaledsch")[50, ]
    assert_allclose(found.schoenfeld.iloc[49], [-14.8377008758, 9.3131486436])
    assert_allclose(found.scaled_schoenfeld.iloc[49] + cox.coef, [-0.0734429323676, 0.07736803265])
    # cor(resid(f, "schoenfeld"), rank(sort(time[status == 1])))
    assert_allclose(diagnostics.rank_correlation(found), [0.32778478298, 0.12001785844])


def test_displacement_and_the_refit():
    sample, cox, found = diagnosed(veteran("karno,age"))
    # ld <- rowSums(resid(f, "score") * resid(f, "dfbeta")); update(f, subset = -order(-ld)[1:5])
    assert_allclose(found.displacement.head(3), [0.0016280830598, 0.0212753846923, 0.038875453])
    refit = diagnostics.without_influential(sample, cox, found).refit
    assert_allclose(refit, [-0.0441098218531, -0.0029517482712])


def test_a_person_on_several_rows_is_one_person():
    # As above with collapse = id, for coxph(Surv(start, stop, event) ~ age + transplant, heart)
    _, _, found = diagnosed(heart("age,transplant", id="id"))
    assert_allclose(found.displacement.head(4), [0.05440856, 0.0050403216, 0.03482827, 0.027657472])
    assert_allclose(found.proportional_hazards.chisq, [0.74569902778, 0.41949954999, 1.41284989992])


@pytest.mark.parametrize(
    ("transform", "wanted"),
    [
        ("km", [14.113856523, 11.408770575, 20.771073557]),
        ("identity", [5.9765177726, 14.3612669937, 17.1358702272]),
        ("log", [10.404689278, 11.172597465, 18.929178633]),
    ],
)
def test_proportional_hazards(transform, wanted):
    # cox.zph(coxph(S ~ karno + celltype + strata(trt)), transform)
    _, _, found = diagnosed(veteran("karno,celltype", strata="trt", ph_transform=transform))
    assert_allclose(found.proportional_hazards.chisq, wanted)
    assert list(found.proportional_hazards.df) == [1, 3, 4]


def test_goodness_of_fit():
    # tapply(predict(f, type = "expected"), cut(lp, quantile(lp, 0:5 / 5), incl = TRUE), sum)
    table = diagnostics.goodness_of_fit(*diagnosed(veteran("karno,age")))
    assert list(table.observed) == [24, 26, 25, 26, 27]
    assert_allclose(table.expected, [20.6773544, 23.9569392, 25.3534202, 36.7210322, 21.2912539])
    assert table.z[3] == pytest.approx((26 - 36.7210322) / 36.7210322**0.5)


def test_adjusted_curves():
    # summary(survfit(update(f, subset = trt == 1)), times = c(30, 200))$cumhaz
    curve = diagnostics.adjusted_hazards(veteran("trt,karno,age"), "trt")["1"]
    at = curve.time.searchsorted([30, 200], "right") - 1
    assert_allclose(curve.cumulative_hazard[at], [0.31934458777, 1.71710188310])


def test_cumulative_paths_match_timereg():
    # cox.aalen(S ~ prop(karno) + prop(age), n.sim = 5000, max.timepoint.sim = NULL), with ties
    # parted as below: apply(abs(test.procProp[, -1]), 2, max), and pval.Prop, which is simulated
    table = dataset("veteran").assign(time=lambda t: t.time + t.index / 1000)
    params = {"time": "time", "event": "status", "covariates": "karno,age", "simulations": 5000}
    sample, cox, found = diagnosed(load_sample(table, params))
    paths = diagnostics.cumulative_paths(sample, cox, found)
    assert_allclose(paths.supremum / cox.se, [421.84252338, 115.08470515], rtol=1e-6)
    assert paths.p["karno"] < 0.005
    assert paths.p["age"] == pytest.approx(0.22, abs=0.05)


def test_cumulative_paths_hold_their_size():
    params = {"covariates": "a,b,skewed", "simulations": 99}
    skewed = np.random.default_rng(999).lognormal(size=(200, 120))
    samples = (
        sample_of(params | {"seed": 500 + k}, skewed=skewed[k], **simulated(120, k))
        for k in range(200)
    )
    p = np.array([diagnostics.cumulative_paths(*diagnosed(s)).p for s in samples])
    assert 0.025 <= (p <= 0.05).mean() <= 0.075
    assert (p[:, 2] <= 0.05).mean() <= 0.09
    assert 0.42 < p.mean() < 0.55


def test_no_bin_shows_fewer_than_five_people():
    x = np.append(np.zeros(98), [7, 8])
    bins = binned(x, x)
    assert bins["size"].min() >= SMALLEST_BIN
    assert bins.x.max() == 0
