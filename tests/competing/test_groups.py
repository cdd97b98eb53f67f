"""Gray's test, clusters and units, on `mgus2`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from kcorlib.competing import predict, results
from kcorlib.competing.loading import load_cohort
from kcorlib.lifetimes import rsurvival
from kcorlib.show.competing import tables
from tests.competing.samples import KINDS

COLUMNS = {"time": "time", "cause": "cause"}


def test_grays_test_by_sex():
    # cuminc(months, cause, sex)$Tests
    table = results.gray(load_cohort())
    assert list(table)[:4] == ["cause", "chisq", "df", "p"]
    assert_allclose(table.chisq, [1.1945078251, 11.651259012], rtol=1e-9)


def test_grays_test_of_four_groups_with_ties_and_frequencies(mgus):
    # cuminc(ceiling(months / 12), cause, cut(age, c(0, 60, 70, 80, 200)))$Tests
    people = mgus.assign(
        time=np.ceil(mgus.time / 12), band=pd.cut(mgus.age, [0, 60, 70, 80, 200]).astype(str)
    )
    counts = people.groupby(["time", "cause", "band"]).size().reset_index(name="n")
    for data, more in ((people, {}), (counts, {"weight": "n"})):
        table = results.gray(load_cohort(data, COLUMNS | {"group": "band"} | more))
        assert_allclose(table.chisq, [8.1967972665, 312.36039466], rtol=1e-9)
        assert list(table.df) == [3, 3]


@pytest.mark.parametrize(
    ("params", "note"),
    [
        ({"entry": "n"}, "delayed entry"),
        ({"weight": "w"}, "sampling"),
        ({"cluster": "age"}, "independent"),
    ],
)
def test_grays_test_is_left_out_where_it_does_not_hold(mgus, params, note):
    people = mgus.assign(n=mgus.male / 2, w=1.5)
    table = results.gray(load_cohort(people, COLUMNS | {"covariates": "male"} | params))
    assert table.p.isna().all()
    assert table.note.str.contains(note).all()


def test_clustered_aalen_johansen(mgus):
    # u <- survfit(Surv(months, factor(cause)) ~ 1, influence = TRUE)$influence.pstate, at 120;
    # sqrt(colSums(rowsum(u, (0:1383) %/% 2)^2))
    steps = rsurvival.aalen_johansen(mgus.time, mgus.cause, cluster=np.arange(1384) // 2)
    assert_allclose(
        steps[steps.time <= 120].groupby("cause").se.last(), [0.0069160764871, 0.0139642943179]
    )


def test_a_copy_in_the_same_cluster_adds_no_precision(mgus):
    people = mgus.assign(person=np.arange(len(mgus)))
    params = COLUMNS | {"covariates": "age,male", "cluster": "person", "smoothing": 100}
    once, twice = (load_cohort(pd.concat([people] * n), params) for n in (1, 2))
    for kind in KINDS:
        assert_allclose(*(predict.coefficients(c.fit(kind), "2").se for c in (once, twice)), 0.01)


def test_the_units_of_a_covariate_change_only_its_label(mgus):
    shown = []
    for scale in (1, 1e-9, 1e9):
        params = COLUMNS | {"covariates": "age,male", "per": {"age": 10} if scale == 1 else {}}
        cohort = load_cohort(mgus.assign(age=mgus.age * scale), params)
        table = results.coefficients([cohort.fit("cause_specific")])
        shown.append(tables.coefficients(cohort, table).frame)
    assert [frame.Term[0] for frame in shown] == [
        "age, per 10",
        "age, per 1e-08",
        "age, per 10,000,000,000",
    ]
    assert len({tuple(frame["Cause-specific"]) for frame in shown}) == 1
