"""A user's own method: the function `normalize` that a notebook's cells tagged `method` define."""

import atexit
import re
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from kcorlib.base.arrays import Array, accumulate, divide, reasons
from kcorlib.cohorts.design import Design
from kcorlib.methods.base import Method, Normalized, Wording
from kcorlib.methods.own_process import MethodProcess
from kcorlib.project.imports import Imports
from kcorlib.project.notebooks import has_tag, notebook_path, read_cells, tagged_code

_TURN = threading.Lock()
_processes: dict[Path, MethodProcess] = {}


def normalized(
    curves: Callable[[Array, Array, Design], Array],
    path: Path,
    deaths: Array,
    at_risk: Array,
    design: Design,
) -> Normalized:
    """A method's result, from the `curves` that the notebook at `path` gives for these cohorts."""
    curve = curves(deaths, at_risk, design)
    curve[np.isinf(curve)] = np.nan
    curve[..., : design.skip] = 0
    empty = np.asarray(np.isnan(curve[..., design.skip :]).all(axis=-1))
    failure = reasons(
        (empty, f"{path.name} gives no estimate"),
        (
            np.count_nonzero(curve < 0, axis=-1) > 0,
            f"{path.name} gives a negative cumulative curve",
        ),
    )
    curve[failure != ""] = np.nan
    observed = accumulate(divide(deaths, at_risk), design.skip)
    used, remark = np.broadcast_to(design.quiet_weeks, curve.shape), np.full_like(failure, "")
    return Normalized(observed, curve, used, {}, failure, remark)


def _curves(
    path: Path, sources: tuple[str, ...], deaths: Array, at_risk: Array, design: Design
) -> Array:
    with _TURN:
        if path in _processes and _processes[path].sources != sources:
            _processes.pop(path).close()
        process = _processes.setdefault(path, MethodProcess(path, sources))
    return process.curves(deaths, at_risk, design)


def _tagged_text(cells: list[dict[str, Any]], tag: str) -> list[str]:
    return [" ".join(cell["source"].split()) for cell in cells if has_tag(cell, tag)]


def load_method(name: str) -> Method:
    """The method of the notebook `name`, as last saved. Its first heading is its title.

    A paper's methods take its cells tagged `wording`, and cite those tagged `citation`.
    """
    path = notebook_path(name)
    cells = read_cells(path)
    prose = "\n".join(cell["source"] for cell in cells if cell["cell_type"] == "markdown")
    heading = re.search(r"^# +(.*\S)", prose, re.M)
    curves = partial(_curves, path, tuple(tagged_code(cells, "method")))
    title = heading[1] if heading else name
    wording = Wording(
        f"the authors' own method ({title})",
        " ".join(_tagged_text(cells, "wording")),
        _tagged_text(cells, "citation"),
    )
    return Method(path.stem, title, partial(normalized, curves, path), wording=lambda _: wording)


@atexit.register
def end_methods() -> Imports:
    """End the methods' processes, so that they read their files anew. Returns their imports."""
    imports: Imports = {}
    with _TURN:
        while _processes:
            _, process = _processes.popitem()
            process.close()
            imports |= process.imports
    return imports
