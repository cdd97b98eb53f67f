"""Lists and counts in sentences, and the order of labels."""

import re
from collections.abc import Sequence


def listing(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def counted(n: int, noun: str, plural: str = "") -> str:
    return f"{n:,} {noun if n == 1 else plural or noun + 's'}"


def natural_order(label: str) -> list[tuple[float, str]]:
    """A sort key that orders numbers as numbers, alone or within text, and puts them first."""
    parts = re.split(r"(^-?\d*\.?\d+(?:e[-+]?\d+)?$|\d+(?:\.\d+)?)", label)
    return [(float(part) if i % 2 else 0, part) for i, part in enumerate(parts)]
