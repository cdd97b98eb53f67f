"""What the pages of a report are called."""

import hashlib
import re


def slug(text: str) -> str:
    """A file name for any text. Texts differ in theirs even where the disk ignores case."""
    safe = re.sub(r"[^a-z0-9]+", "-", text.lower())[:40].strip("-")
    if safe == text:
        return safe
    return f"{safe}_{hashlib.sha256(text.encode()).hexdigest()[:8]}".lstrip("_")


def stratum_page(enrollment: str, label: str) -> str:
    return f"strata/{enrollment}_{slug(label)}.html"
