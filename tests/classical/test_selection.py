"""Selection, against R's add1 and drop1 and on data whose truth is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kcorlib.classical.purposeful import best_powers, purposeful
from kcorlib.classical.selection import best_subsets, stepwise
from tests.classical.helpers import sample_of, veteran

ALL = "trt,karno,celltype,age,diagtime,prior"


def trace(run):
    return [(step.action, step.term) for step in run.steps]


def with_risk(log_hazard, rng, **columns):
    time = rng.exponential(np.exp(-log_hazard))
    return sample_of({"covariates": list(columns)}, t=time, e=1, **columns)


def test_forward():
    # add1(coxph(S ~ karno), …, test = "Chisq"), then add1(coxph(S ~ karno + celltype), …)
    run = stepwise(veteran(ALL), "forward")
    assert trace(run) == [("add", "karno"), ("add", "celltype"), ("stop", "trt")]
    assert_allclose([step.chisq for step in run.steps[1:]], [17.34046991, 1.697417646])
    assert run.steps[1].df == 3


def test_backward_and_keep():
    # drop1(coxph(S ~ trt + karno + celltype + age + diagtime + prior), test = "Chisq")
    run = stepwise(veteran(ALL), "backward")
    assert (run.steps[0].term, run.steps[0].p) == ("diagtime", pytest.approx(0.99290166))
    assert run.terms == ("trt", "karno", "celltype")
    kept = veteran(ALL, keep="diagtime")
    for terms in (
        stepwise(kept, "backward").terms,
        stepwise(kept).terms,
        best_subsets(kept).covariates[0],
    ):
        assert "diagtime" in terms


def test_stepwise_removes_a_proxy_that_forward_keeps():
    rng = np.random.default_rng(1)
    a, b, noise = rng.normal(size=(3, 600))
    sample = with_risk(a + b, rng, a=a, b=b, proxy=a + b + noise / 2)
    assert stepwise(sample, "forward").terms == ("a", "b", "proxy")
    assert stepwise(sample).terms == ("a", "b")
    assert ("remove", "proxy") in trace(stepwise(sample))


def test_mallows_c():
    # With o the four left out of f: coef(f)[o] %*% solve(vcov(f)[o, o], coef(f)[o]) + 8 - 2 * 4,
    # and f$score - coxph(S ~ karno + celltype)$score
    table = best_subsets(veteran(ALL))
    assert (len(table), table.covariates[0]) == (64, ("karno", "celltype"))
    assert_allclose([table.c[0], table.c_score[0]], [2.7663561404, 2.7989667136])


def test_purposeful_finds_a_hidden_covariate_and_an_interaction():
    rng = np.random.default_rng(3)
    a, b, u, noise = rng.normal(size=(4, 500))
    # Alone, `hidden` is unrelated to risk; it only clears the error from `seen`.
    columns = {"seen": a + u, "hidden": u, "b": b, "noise": noise}
    run = purposeful(with_risk(a, rng, **columns))
    steps = {(step.stage[0], step.term): step.action for step in run.steps}
    assert (steps["1", "hidden"], steps["4", "hidden"]) == ("leave out", "add")
    assert run.terms == ("seen", "hidden")
    assert purposeful(with_risk(a + b + a * b / 2, rng, a=a, b=b)).terms == ("a", "b", "a × b")


def test_purposeful_keeps_a_confounder_that_is_not_significant():
    # Beside karno and celltype, trt has p = 0.19 (add1, above) and moves a coefficient by over 5%.
    assert "trt" not in purposeful(veteran("trt,karno,celltype", change_percent=50)).terms
    run = purposeful(veteran("trt,karno,celltype", change_percent=5))
    assert "confounder" in next(s.reason for s in run.steps if s[:3] == ("4 recheck", "add", "trt"))


def test_the_scale_check_finds_a_logarithm():
    rng = np.random.default_rng(4)
    x = rng.lognormal(size=800)
    test, powers, _ = best_powers(with_risk(np.log(x), rng, x=x), "x")
    assert (test.p < 1e-6, powers) == (True, (0,))
    assert best_powers(with_risk(x / 5, rng, x=x), "x")[0].p > 0.05
