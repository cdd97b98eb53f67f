"""A user's own method: the function `normalize` that a notebook's cells tagged `method` define."""

import re
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from kcorlib.base.arrays import Array, accumulate, divide, reasons
from kcorlib.base.errors import InputError
from kcorlib.base.notebooks import notebook_path, read_cells, tagged_code
from kcorlib.cohorts.design import Design
from kcorlib.methods.base import Method, Normalized

# A user's code need not be safe for threads, so only one runs it at a time.
_TURN = threading.RLock()

_HINTS = {
    NameError: " Only the cells tagged `method` are run, so they need their own imports.",
    SyntaxError: " A cell tagged `method` must be plain Python, with no % or ! lines.",
}


@contextmanager
def _running(path: Path) -> Iterator[None]:
    """Let a notebook's code import the modules beside it, and name the notebook if it fails."""
    with _TURN, np.errstate(all="ignore"):
        sys.path.insert(0, str(path.parent))
        try:
            yield
        except (Exception, SystemExit) as error:
            places = [(f.filename, f.lineno) for f in traceback.extract_tb(error.__traceback__)]
            if isinstance(error, SyntaxError):
                places.append((error.filename or "", error.lineno))
            own = [f"{cell}, line {line}" for cell, line in places if cell.startswith(f"{path}, ")]
            what = error.msg if isinstance(error, SyntaxError) else str(error).rstrip(".")
            raise InputError(
                f"{own[-1] if own else path}: {type(error).__name__}: {what}."
                + _HINTS.get(type(error), "")
            ) from error
        finally:
            sys.path.remove(str(path.parent))


def _checked(returned: Any, n_weeks: int) -> Array:
    curve = np.asarray(returned)
    if curve.shape != (n_weeks,) or curve.dtype.kind not in "fiu":
        found = f"a value of type {type(returned).__name__}"
        if curve.dtype.kind in "fiu":
            found = f"the shape {curve.shape}"
        raise ValueError(
            f"normalize returned {found}. It must return one number for each week, shaped "
            f"({n_weeks},) like deaths, with NaN where there is no estimate"
        )
    return curve


def for_each_cohort(
    function: Callable[..., Any], path: Path, deaths: Array, at_risk: Array, design: Design
) -> Normalized:
    """Apply a function of one cohort to arrays shaped (..., cohorts, weeks)."""
    curve = np.full(deaths.shape, np.nan)
    with _running(path):
        for i in np.ndindex(deaths.shape[:-1]):
            if at_risk[i].any():
                # These are copies, so the function may change them.
                returned = function(deaths[i].astype(float), at_risk[i].astype(float), design)
                curve[i] = _checked(returned, design.n_weeks)
    curve[np.isinf(curve)] = np.nan
    curve[..., : design.skip] = 0
    failure = reasons(
        (np.isnan(curve[..., design.skip :]).all(axis=-1), f"{path.name} gives no estimate"),
        (
            np.count_nonzero(curve < 0, axis=-1) > 0,
            f"{path.name} gives a negative cumulative curve",
        ),
    )
    curve[failure != ""] = np.nan
    observed = accumulate(divide(deaths, at_risk), design.skip)
    used, remark = np.broadcast_to(design.quiet_weeks, curve.shape), np.full_like(failure, "")
    return Normalized(observed, curve, used, {}, failure, remark)


@lru_cache(maxsize=16)
def _defined(path: Path, title: str, sources: tuple[str, ...]) -> Method:
    scope: dict[str, Any] = {"__name__": path.stem}
    with _running(path), chdir(path.parent):
        for number, source in enumerate(sources, 1):
            exec(compile(source, f"{path}, method cell {number}", "exec"), scope)
    if not callable(scope.get("normalize")):
        raise InputError(
            f"{path}: no cell tagged `method` defines normalize(deaths, at_risk, design). Add the "
            "tag in JupyterLab's property inspector, or start from a copy of own_method.ipynb."
        )
    return Method(path.stem, title, partial(for_each_cohort, scope["normalize"], path))


def load_method(name: str) -> Method:
    """The method of the notebook `name`, as last saved. Its first heading is its title."""
    with _TURN:
        path = notebook_path(name)
        cells = read_cells(path)
        prose = "\n".join(cell["source"] for cell in cells if cell["cell_type"] == "markdown")
        heading = re.search(r"^# +(.*\S)", prose, re.M)
        return _defined(path, heading[1] if heading else name, tuple(tagged_code(cells, "method")))
