"""The one module that calls the `survival` package, a port of R's.

The package is young, so everything that depends on its interface is here. Its array functions are
used rather than its formula ones: they take numpy arrays as they are, and no column name is ever
parsed. Times are compared exactly, and a row is at risk on (entry, time].
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from survival import datasets, regression, surv_analysis


def _floats(values: ArrayLike | None) -> Any:
    return None if values is None else np.ascontiguousarray(values, dtype=float)


def _codes(values: ArrayLike | None) -> Any:
    return None if values is None else np.ascontiguousarray(values, dtype=np.int32)


def dataset(name: str) -> pd.DataFrame:
    """One of the real data sets of R's survival package, with rows numbered from 1."""
    table = pd.DataFrame(getattr(datasets, f"load_{name}")())
    return table.set_axis(pd.RangeIndex(1, len(table) + 1))


def aalen_johansen(
    time: ArrayLike,
    cause: ArrayLike,
    entry: ArrayLike | None = None,
    weight: ArrayLike | None = None,
    *,
    sampling: bool = False,
) -> pd.DataFrame:
    """Cumulative incidence: `cause`, `time`, `cif` and `se`, for each cause at every event time.

    Causes are whole numbers, and 0 is censored. Weights are frequencies, and the standard error
    is the delta method's, which without delayed entry equals R's. With `sampling`, they are
    sampling weights and it is R's robust one, whose cost is rows times event times.
    """
    causes = np.setdiff1d(np.asarray(cause), [0]).astype(int)
    fit = surv_analysis.survfitaj(
        _floats(time),
        _codes(np.searchsorted(causes, np.asarray(cause), side="right")),
        [str(c) for c in causes],
        start=_floats(entry),
        weights=_floats(weight),
        id=None if entry is None else list(range(np.size(time))),
        se_fit=sampling,
        timefix=False,
    )
    events = np.array(fit.n_event)[:, 1:]
    kept = events.sum(axis=1) > 0
    state = np.array(fit.pstate)[kept]
    if sampling:
        se = np.array(fit.std_err)[kept, 1:]
    else:
        se = _incidence_se(state, events[kept], np.array(fit.n_risk)[kept, :1])
    return pd.DataFrame(
        {
            "cause": np.repeat(causes, kept.sum()),
            "time": np.tile(np.array(fit.time)[kept], len(causes)),
            "cif": state[:, 1:].T.ravel(),
            "se": se.T.ravel(),
        }
    )


def _incidence_se(state: np.ndarray, events: np.ndarray, at_risk: np.ndarray) -> np.ndarray:
    """Marubini and Valsecchi's variance, with its squares expanded into running sums."""
    cif, before = state[:, 1:], np.append(1, state[:-1, 0])[:, None]
    total = events.sum(axis=1, keepdims=True)
    left = at_risk - total
    greenwood = np.divide(total, at_risk * left, out=np.zeros_like(left), where=left > 0)
    own = before**2 * events * (at_risk - events) / at_risk**3
    cross = before * events / at_risk**2
    variance = (
        cif**2 * greenwood.cumsum(axis=0)
        - 2 * cif * (cif * greenwood + cross).cumsum(axis=0)
        + (cif**2 * greenwood + 2 * cif * cross + own).cumsum(axis=0)
    )
    return np.sqrt(np.maximum(variance, 0))


def finegray(
    time: ArrayLike, cause: ArrayLike, event: int, entry: ArrayLike | None = None
) -> pd.DataFrame:
    """Geskus's rows for the subdistribution of cause `event`.

    Columns: `row` (the position of the person in the input), `start`, `stop`, `status` (1 for
    the event) and `weight`. A person with a competing event stays at risk, on several rows.
    """
    cause = np.asarray(cause)
    split = regression.finegray_expand(
        _floats(time),
        _codes(np.where(cause == event, 1, 2 * (cause != 0))),
        1,
        start=_floats(entry),
        id=None if entry is None else _codes(np.arange(len(cause))),
        timefix=False,
    ).to_arrays()
    row = np.asarray(split["row"], dtype=int) - 1
    return pd.DataFrame(
        {
            "row": row,
            "start": split["start"],
            "stop": split["end"],
            "status": (cause[row] == event).astype(int),
            "weight": split["wt"],
        }
    )
