import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from survival import regression

from kcorlib.competing import censoring
from kcorlib.competing.model import fit_model
from tests.competing.accuracy import grid_error
from tests.competing.samples import sample_of
from tests.competing.simulations import fine_gray_people


def expand(sample, cells):
    seen = censoring.observations(sample, cells)
    return censoring.subdistribution_rows(sample, 1, slice(None), seen)


def finegray(time, cause, event, entry=None):
    """Geskus's rows, from the port of R's finegray()."""
    split = regression.finegray_expand(
        time.to_numpy(float),
        np.where(cause == event, 1, 2 * (cause != 0)).astype(np.int32),
        1,
        start=None if entry is None else entry.to_numpy(float),
        id=None if entry is None else np.arange(len(cause), dtype=np.int32),
        timefix=False,
    ).to_arrays()
    row = np.asarray(split["row"], int) - 1
    return pd.DataFrame(
        {"row": row, "start": split["start"], "stop": split["end"], "weight": split["wt"]}
    )


def test_five_people_on_paper():
    # After the competing event at 1, one of 4 is censored at 2, and one of 2 at 4.
    rows = expand(sample_of(pd.DataFrame({"time": [1, 2, 3, 4, 5], "cause": [2, 0, 1, 0, 1]})), 9)
    first = np.column_stack([rows.entry, rows.exit, rows.weight])[rows.person == 0]
    assert_allclose(first, [[0, 1, 1], [1, 2, 1], [2, 4, 3 / 4], [4, 5, 3 / 8]])
    assert list(rows.person[rows.event]) == [2, 4]


@pytest.mark.parametrize(("delayed", "tied"), [(False, False), (False, True), (True, False)])
def test_exact_weights_equal_those_of_finegray_at_every_event(delayed, tied):
    people = fine_gray_people(np.random.default_rng(2), 150, delayed)
    if tied:
        people["time"] = np.ceil(people.time * 8)
    ours = expand(sample_of(people), 10_000)
    r = finegray(people.time, people.cause, 1, people.entry if delayed else None)
    for time in people.time[people.cause == 1]:
        mine, theirs = (
            (ours.entry < time) & (time <= ours.exit),
            (r.start < time) & (time <= r.stop),
        )
        assert_allclose(
            np.bincount(ours.person, ours.weight * mine),
            np.bincount(r.row, r.weight * theirs, len(people)),
            atol=1e-10,
        )


@pytest.mark.parametrize("delayed", [False, True])
def test_the_coarse_grid_changes_little_and_keeps_the_rows_few(mgus, delayed):
    people, names = mgus, ["age", "male"]
    if delayed:
        people, names = fine_gray_people(np.random.default_rng(2), 400, True), ["group", "score"]
    error = grid_error(people, names)
    assert error["rows"] < error["exact rows"] / 5
    assert error["coef gap, in se"] < 0.01
    assert error["se gap, %"] < 0.5
    assert error["cif gap"] < 5e-4


def test_a_risk_set_that_empties_gives_a_reason_and_no_fit(mgus):
    people = mgus.assign(entry=2, time=mgus.time + 2)
    people.loc[0, ["entry", "time"]] = 0, 1
    model = fit_model(sample_of(people), "subdistribution")
    assert not model.fits
    assert "Set `start`" in model.failures["1"]
