"""Where things are, and what output files are called."""

import re
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent


def bundled(folder: str) -> Path:
    """`notebooks` or `params`: inside an installed package, or beside a checked-out one."""
    inside = PACKAGE / "bundled" / folder
    return inside if inside.is_dir() else PACKAGE.parent / folder


def notebook_path(name: str) -> Path:
    """The user's copy of a notebook, in `notebooks/` of the current folder, or else ours."""
    own = Path("notebooks", f"{name}.ipynb").resolve()
    return own if own.is_file() else bundled("notebooks") / own.name


def default_out(data: str | None, *parts: str) -> Path:
    """A folder under `reports/`, named for the data and for what is done with it."""
    stem = Path(data).name.split(".")[0] if data else ""
    words = (re.sub(r"[^\w-]+", "_", text)[:80].strip("_-") for text in (stem, *parts))
    return Path("reports", "_".join(filter(None, words)))
