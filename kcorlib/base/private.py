"""Where results are kept between runs, and writing them for their owner alone."""

import os
import tempfile
from pathlib import Path

from platformdirs import user_cache_path


def cache_folder() -> Path:
    folder = os.environ.get("KCOR_CACHE_DIR") or user_cache_path("kcorlib")
    return Path(folder).expanduser().absolute()


def write_privately(path: Path, content: bytes) -> None:
    """Write a file whole or not at all, for its owner alone to read."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    # A draft has the suffix of an entry, so one that a killed run leaves is trimmed like any other.
    handle, draft = tempfile.mkstemp(dir=path.parent, suffix=path.suffix)
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(content)
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)
