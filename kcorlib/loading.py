"""`load_study`: which data and params a caller means, and the study that they give."""

import os
import pickle
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, TypeAlias

import pandas as pd

from kcorlib.base.hashing import stamp
from kcorlib.base.settings import ParamsSource, load_settings
from kcorlib.classical.cohorts import classical_table
from kcorlib.cohorts.params import Params
from kcorlib.methods.own import end_methods
from kcorlib.project import kernel
from kcorlib.project.enforced_rounding import enforced_rounding
from kcorlib.project.files import data_named_in
from kcorlib.study.study import SHARED_FILE, Study, read_study

Data: TypeAlias = str | Path | pd.DataFrame | None


class _Run(NamedTuple):
    """The report that is running this notebook."""

    data: str | None
    study: Study


@lru_cache(maxsize=1)
def _read_run(path: Path, version: object) -> _Run:
    """Read once for all the notebooks of a kernel."""
    return _Run(*pickle.loads(path.read_bytes()))


def _running_report(shared: str | None) -> _Run | None:
    folder = shared or os.environ.get(kernel.SHARED_VARIABLE)
    if not (folder and Path(folder, SHARED_FILE).exists()):
        return None
    path = Path(folder, SHARED_FILE)
    return _read_run(path, stamp(path))


def _settings(params: ParamsSource | Params) -> Params:
    """A rounded run's notebooks get rounded counts, whatever params they give."""
    settings = params if isinstance(params, Params) else load_settings(Params, params)
    if step := enforced_rounding():
        return settings.model_copy(update={"round_counts": step})
    return settings


def _is_the_run_s(run: _Run, data: Data, settings: Params) -> bool:
    return isinstance(data, str | None) and (run.data, run.study.params) == (data, settings)


def load_study(
    data: Data = None,
    params: ParamsSource | Params = None,
    shared: str | None = None,
) -> Study:
    """Read an input into strata. Raises `InputError` if it, or a parameter, cannot be used.

    Parameters
    ----------
    data : path or DataFrame, optional
        A count table or records. None takes the data that the params file names, or else
        simulates a population. In a notebook that a report runs, it takes the run's data.
    params : path or mapping, optional
        A params file, or its keys. None takes the defaults. In a notebook it takes the run's
        params, or else the project's `kcor.yml` if there is one.
    shared : str, optional
        Set by `kcor report`, to a folder of the results that it has computed. They are used only
        if they are for this data and these params.

    Returns
    -------
    Study
        Its `table(name)` gives any output table as a DataFrame. `stratum(enrollment, label)`
        gives one stratum, and `results(stratum)` that stratum's rows of each table. Results are
        computed on first use.

    Examples
    --------
    >>> study = load_study(params={"strata": [1940], "methods": ["none"], "replicates": 0})
    >>> stratum = study.stratum("2021-24", "1940")
    >>> stratum.doses, stratum.deaths.shape
    (('0', '1', '2'), (3, 160))
    >>> float(study.table("kcor").query("t == 5").anchored.iloc[0])  # 1 at the anchor week
    1.0
    """
    run = _running_report(shared)
    if run and data is None and params is None:
        return run.study
    if kernel.in_notebook() and not (run and params is not None):
        data, params = kernel.notebook_defaults(data, params)
    if data is None:
        data = data_named_in(params)
    settings = _settings(params)
    if run and data is None and not settings.scenario:
        data = run.data
    if run and _is_the_run_s(run, data, settings):
        return run.study

    end_methods()
    study = read_study(data, settings, cross_check=classical_table)
    if kernel.in_notebook():
        source = study.provenance
        kernel.announce(source.name, source.simulated, params, source.cautions)
    return study
