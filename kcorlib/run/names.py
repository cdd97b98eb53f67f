"""Where things are, and what output files are called."""

import hashlib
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


def slug(text: str) -> str:
    """A file name for any text. Texts differ in theirs even where the disk ignores case."""
    safe = re.sub(r"[^a-z0-9]+", "-", text.lower())[:40].strip("-")
    if safe == text:
        return safe
    return f"{safe}_{hashlib.sha256(text.encode()).hexdigest()[:8]}".lstrip("_")


def stratum_page(enrollment: str, label: str) -> str:
    return f"strata/{enrollment}_{slug(label)}.html"


def default_out(data: str | None, *parts: str) -> Path:
    """A folder under `reports/`, named for the data and for what is done with it."""
    stem = Path(data).name.split(".")[0] if data else ""
    words = (re.sub(r"[^\w-]+", "_", text)[:80].strip("_-") for text in (stem, *parts))
    return Path("reports", "_".join(filter(None, words)))
