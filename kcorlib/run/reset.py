"""Runs inside a kernel before each notebook, to undo whatever the last one changed."""

import gc
import os
import sys
import warnings
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from IPython.core.getipython import get_ipython


@cache
def _fresh() -> dict[str, Any]:
    gc.set_threshold(100_000)  # a figure is thousands of objects, all alive until it is drawn
    return {
        "folder": Path.cwd(),
        "environment": dict(os.environ),
        "path": list(sys.path),
        "filters": list(warnings.filters),
        "errors": np.geterr(),
        "printing": np.get_printoptions(),
    }


@cache
def _freeze(_modules: int) -> None:
    """Spare the garbage collector the libraries' own objects, whenever more have been imported."""
    gc.freeze()


def reset() -> None:
    """Clear variables and figures, and restore the settings that libraries keep globally."""
    fresh = _fresh()
    shell: Any = get_ipython()
    shell.reset(new_session=False)
    # That also strips `__main__` of what every module has, which multiprocessing relies on.
    shell.user_ns.update(dict.fromkeys(["__spec__", "__doc__", "__loader__", "__package__"]))
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
    gc.collect()
    _freeze(len(sys.modules))
    mpl.rcdefaults()
    with warnings.catch_warnings(action="ignore"):
        pd.reset_option("all")
    warnings.resetwarnings()
    warnings.filters[:] = fresh["filters"]  # type: ignore[index]
    np.seterr(**fresh["errors"])
    np.set_printoptions(**fresh["printing"])
    os.chdir(fresh["folder"])
    os.environ.clear()
    os.environ.update(fresh["environment"])
    sys.path[:] = fresh["path"]
