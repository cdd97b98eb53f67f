"""Inside a notebook's kernel: the data and params that it gets by default, and its line on them."""

import os
import sys
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any

from kcorlib.project.files import project_params
from kcorlib.project.notebooks import own_folder

SHARED_VARIABLE = "KCOR_SHARED"
"""In a report's kernels, this variable holds the notebooks' parameter `shared`."""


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
