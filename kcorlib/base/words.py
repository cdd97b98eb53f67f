"""Lists and counts in sentences, and the order of labels."""

import re
from collections.abc import Sequence

NUMBERS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")


def listing(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def counted(n: int, noun: str, plural: str = "") -> str:
    return f"{n:,} {noun if n == 1 else plural or noun + 's'}"


def natural_order(label: str) -> list[tuple[float, str]]:
    """A sort key that orders numbers as numbers, alone or within text, and puts them first."""
    parts = re.split(r"(^-?\d*\.?\d+(?:e[-+]?\d+)?$|\d+(?:\.\d+)?)", label)
    return [(float(part) if i % 2 else 0, part) for i, part in enumerate(parts)]


def _percent(share: float) -> str:
    """Whole numbers, or more digits where a share would otherwise read as 0 or as 100."""
    size = 100 * abs(share)
    if size < 0.95:
        return f"{size:.1f}" if size >= 0.05 or size < 0.005 else f"{size:.2f}"
    return f"{size:.2f}" if share < 0 and size >= 99.5 else f"{size:,.0f}"


def percent_span(low: float, high: float) -> str:
    """Two ratios as signed changes from 1.

    >>> percent_span(0.96, 1.004)
    '−4% to +0.4%'
    """
    return " to ".join(f"{'−' if end < 1 else '+'}{_percent(end - 1)}%" for end in (low, high))


def percent_change(ratio: float, low: float, high: float) -> str:
    """A ratio and its interval as a change from 1.

    >>> percent_change(1.16, 1.1, 1.23), percent_change(0.66, 0.64, 0.67)
    ('16% higher (10–23%)', '34% lower (33–36%)')
    >>> percent_change(0.97, 0.9, 1.04), percent_change(1, 0.9, 1.1)
    ('3% lower (−10% to +4%)', '0% higher (−10% to +10%)')
    """
    side = "higher" if ratio >= 1 else "lower"
    if low <= 1 <= high:
        return f"{abs(ratio - 1):,.0%} {side} ({percent_span(low, high)})"
    nearer, further = (low, high) if low > 1 else (high, low)
    return f"{_percent(ratio - 1)}% {side} ({_percent(nearer - 1)}–{_percent(further - 1)}%)"


def some_of(words: Sequence[str], most: int = 4) -> str:
    """A listing that counts whatever lies beyond the first few.

    >>> some_of(list("abcd"), 3), some_of(list("abc"), 3)
    ('a, b and 2 more', 'a, b and c')
    """
    if len(words) <= most:
        return listing(words)
    return listing([*words[: most - 1], f"{len(words) - most + 1:,} more"])


def share_text(part: float, whole: float) -> str:
    """A percentage that is 0 or 100 only when it is exactly so.

    >>> share_text(1, 8), share_text(1, 10_000), share_text(9_999, 10_000)
    ('12.5%', '<0.1%', '>99.9%')
    """
    share = 100 * part / max(whole, 1)
    if 0 < share < 0.05:
        return "<0.1%"
    return ">99.9%" if 99.95 <= share < 100 else f"{share:.1f}%"
