"""Which data and params an analysis gets where none are named, and a notebook's line about them."""

import glob
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from html import escape
from pathlib import Path
from typing import Any

from kcorlib.base.errors import InputError
from kcorlib.base.notebooks import own_folder
from kcorlib.base.settings import read_params_file

PROJECT_PARAMS = "kcor.yml"
REPEAT_FOLDER = "repeat"
"""In an output folder, a project that repeats the run from its published counts."""
SHARED_VARIABLE = "KCOR_SHARED"
"""In a report's kernels, this variable holds the notebooks' parameter `shared`."""
_ROUND_VARIABLE = "KCOR_ROUND_COUNTS"


@contextmanager
def enforcing_rounding(step: int | None) -> Iterator[None]:
    """Within this, the processes that run a user's code get only rounded counts from kcorlib."""
    if not step or enforced_rounding():
        yield
        return
    os.environ[_ROUND_VARIABLE] = str(step)
    try:
        yield
    finally:
        del os.environ[_ROUND_VARIABLE]


def enforced_rounding() -> int | None:
    """The `round_counts` of the run that started this process, if it has one."""
    return int(os.environ.get(_ROUND_VARIABLE) or 0) or None


def path_from(path: str | Path, start: str | Path = ".") -> str:
    """The way to `path` from `start`, or its whole path if Windows has it on another drive."""
    try:
        return Path(os.path.relpath(path, start)).as_posix()
    except ValueError:
        return Path(path).absolute().as_posix()


def project_params() -> str | None:
    """The project's params file, beside its `notebooks/`, if it has one."""
    path = own_folder().parent / PROJECT_PARAMS
    return path_from(path) if path.is_file() else None


def data_named_in(params: object) -> str | None:
    """The input that a params file or a `run.json` names, if `params` is the path of one."""
    recorded = read_params_file(Path(params))[1] if isinstance(params, str | Path) else None
    if not (recorded and recorded.get("location")):
        return None
    location = Path(recorded["location"]).expanduser()
    folder = Path(str(params)).absolute().parent
    if any(mark in str(location) for mark in "*?[") and not (folder / location).exists():
        folder = Path(glob.escape(str(folder)))  # its own brackets are no part of the pattern
    data = os.path.normpath(folder / location)
    if not any(mark in data for mark in "*?[") and not Path(data).exists():
        raise InputError(
            f"{params}: its input, {recorded.get('name')}, is not at {data}. Name it with --data, "
            "or with `data` in a notebook."
        )
    return data


def in_notebook() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


def notebook_defaults(data: Any, params: Any) -> tuple[Any, Any]:
    """Fill in what a notebook leaves at None: from `make lab`'s variables, or from the project."""

    def variable(name: str) -> Path | None:
        value = os.environ.get(name)
        return own_folder().parent / Path(value).expanduser() if value else None

    if params is None:
        params = variable("KCOR_PARAMS") or project_params()
    return variable("KCOR_DATA") if data is None else data, params


def runs_alone() -> bool:
    """Whether this is a notebook's kernel, and no report is running it."""
    return in_notebook() and SHARED_VARIABLE not in os.environ


def _show_line(opening: str, rest: str, name: str, simulated: bool) -> None:
    from IPython.display import display

    html = f'<p class="tex2jax_ignore mathjax_ignore"><b>{escape(opening)}</b> {escape(rest)}</p>'
    for_the_page = {"kcor": {"name": name, "simulated": simulated}}
    text = f"{opening} {rest}".strip()
    display({"text/plain": text, "text/html": html}, raw=True, metadata=for_the_page)


def announce_stratum(title: str, reported: bool, name: str, simulated: bool) -> None:
    """Show, under the cell that is running, which stratum of the data called `name` it has."""
    rest = (
        "" if reported else "The params' `strata` leave it out, so the report has no page for it."
    )
    _show_line(f"Stratum: {title}.", rest, name, simulated)


def announce(name: str, simulated: bool, params: object, cautions: Sequence[str] = ()) -> None:
    """Show, under the cell that is running, which data and parameters it has."""
    data = "Simulated data: no real person is described here." if simulated else f"Data: {name}."
    if isinstance(params, str | Path):
        settings = f"Parameters: {Path(params).name}."
    else:
        settings = "Parameters: set in this notebook." if params else "Parameters: the defaults."
    _show_line(data, " ".join([settings, *cautions]), name, simulated)
