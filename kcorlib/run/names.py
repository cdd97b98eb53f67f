"""What an output folder is called."""

import re
from pathlib import Path


def default_out(data: str | None, *parts: str) -> Path:
    """A folder under `reports/`, named for the data and for what is done with it."""
    stem = Path(data).name.split(".")[0] if data else ""
    words = (re.sub(r"[^\w-]+", "_", text)[:80].strip("_-") for text in (stem, *parts))
    return Path("reports", "_".join(filter(None, words)))
