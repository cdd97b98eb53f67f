"""A user's `normalize` at work, in a process of its own that stands in its notebook's folder.

There it can change directory, print, and alter any library, and harm nothing else.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError, RunError
from kcorlib.cohorts.design import Design
from kcorlib.project.imports import Imports, imported

_HINTS = {
    NameError: " Only the cells tagged `method` are run, so they need their own imports.",
    SyntaxError: " A cell tagged `method` must be plain Python, with no % or ! lines.",
}


@contextmanager
def _running(path: Path) -> Iterator[None]:
    """Send what a notebook's code prints to standard error, and name the notebook if it fails."""
    try:
        with np.errstate(all="ignore"), redirect_stdout(sys.stderr):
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


def _checked(returned: Any, n_weeks: int) -> Array:
    curve = np.asarray(returned)
    if curve.shape != (n_weeks,) or curve.dtype.kind not in "fiu":
        what = f"a value of type {type(returned).__name__}"
        if curve.dtype.kind in "fiu":
            what = f"the shape {curve.shape}"
        raise ValueError(
            f"normalize returned {what}. It must return one number for each week, shaped "
            f"({n_weeks},) like deaths, with NaN where there is no estimate"
        )
    return curve


def curves(
    function: Callable[..., Any], path: Path, deaths: Array, at_risk: Array, design: Design
) -> Array:
    """Apply a function of one cohort, in this process, to arrays shaped (..., cohorts, weeks)."""
    curve = np.full(deaths.shape, np.nan)
    with _running(path):
        for i in np.ndindex(deaths.shape[:-1]):
            if at_risk[i].any():
                # These are copies, so the function may change them.
                returned = function(deaths[i].astype(float), at_risk[i].astype(float), design)
                curve[i] = _checked(returned, design.n_weeks)
    return curve


def _define(path: Path, sources: tuple[str, ...]) -> Callable[..., Any]:
    # A dataclass, and pickle, look their module up by its name.
    module = sys.modules["kcor_method"] = ModuleType("kcor_method")
    sys.path.insert(0, str(path.parent))
    with _running(path):
        for number, source in enumerate(sources, 1):
            exec(compile(source, f"{path}, method cell {number}", "exec"), vars(module))
    if not callable(function := getattr(module, "normalize", None)):
        raise InputError(
            f"{path}: no cell tagged `method` defines normalize(deaths, at_risk, design). Add the "
            "tag in JupyterLab's property inspector, or start from a copy of own_method.ipynb."
        )
    return function


def serve() -> None:
    """Answer the requests of `MethodProcess` until there are no more."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for whoever asks
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    function, n_modules = None, 0
    with threadpool_limits(1), suppress(EOFError, BrokenPipeError):
        while True:
            path, sources, arguments = pickle.load(requests)
            try:
                function = function or _define(path, sources)
                answer: Array | str = curves(function, path, *arguments)
            except InputError as error:
                answer = str(error)
            pickle.dump((answer, imported() if len(sys.modules) != n_modules else {}), answers)
            answers.flush()
            n_modules = len(sys.modules)


class MethodProcess:
    """The process for the `sources` of the notebook at `path`. It starts when first needed."""

    def __init__(self, path: Path, sources: tuple[str, ...]) -> None:
        self.path, self.sources = path, sources
        self.imports: Imports = {}
        self._process: Any = None
        self._turn = threading.RLock()

    def curves(self, deaths: Array, at_risk: Array, design: Design) -> Array:
        """As the function `curves`, for the notebook's `normalize`."""
        command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
        with self._turn:
            self._process = self._process or subprocess.Popen(
                command, cwd=self.path.parent, stdin=subprocess.PIPE, stdout=subprocess.PIPE
            )
            try:
                request = self.path, self.sources, (deaths, at_risk, design)
                pickle.dump(request, self._process.stdin)
                self._process.stdin.flush()
                answer, imports = pickle.load(self._process.stdout)
            except BaseException as error:
                self.close()  # or its answer could be taken for that to the next request
                if isinstance(error, EOFError | OSError | pickle.UnpicklingError):
                    lost = "lost its process, which was killed, crashed or ran out of memory"
                    raise RunError(f"The method in {self.path} {lost}.") from None
                raise
            self.imports |= imports
        if isinstance(answer, str):
            raise InputError(answer)
        return answer

    def close(self) -> None:
        """End the process. The next call starts another, which reads its files anew."""
        with self._turn:
            if process := self._process:
                self._process = None
                with suppress(OSError):
                    process.stdin.close()
                with suppress(subprocess.TimeoutExpired):
                    process.wait(1)  # time to flush the files that it has open
                process.kill()
                process.stdout.close()
                process.wait()
