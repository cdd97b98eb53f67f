"""The order in which a person would list the levels of a category, and how a page names one."""

import re
from collections.abc import Iterable, Sequence

from kcorlib.base.words import natural_order

_CONTROLS = {
    *("placebo", "control", "sham", "standard", "baseline", "untreated", "unexposed"),
    *("unvaccinated", "none", "no", "never", "absent", "negative", "normal"),
}
_LEFTOVERS = {"other", "others", "unknown", "missing"}
_SCALES = [
    ["very low", "low", "medium", "mid", "middle", "intermediate", "moderate", "high", "very high"],
    ["light", "mild", "moderate", "heavy", "severe", "very severe", "critical"],
    ["small", "medium", "large"],
    ["poor", "fair", "good", "very good", "excellent"],
    ["former", "ex", "past", "current"],
    ["i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x"],
]
_BELOW = r"<=?|=<|≤|\b(?:under|below|up to|less than)"
_ABOVE = r">=?|=>|≥|\b(?:over|above|more than)"
_NUMBERED = re.compile(
    rf"(?P<name>\D*?)\s*(?:(?P<below>{_BELOW})|(?P<above>{_ABOVE})|[(\[])?[\s$£€]*"
    r"(?P<number>(?<!\w)-inf|(?:(?<!\w)-)?\d*\.?\d+(?:e[-+]?\d+$)?)(?P<rest>.*)",
    re.DOTALL,
)
_THOUSANDS = re.compile(r"(?<![\d.,])[1-9]\d{0,2}([,' \xa0\u202f]\d{3})+(?!\d)")
_R_INTERVAL = re.compile(r"[(\[][^,]*,[^,]*[)\]]")
"""As `cut` writes (0,100], where the comma parts two numbers."""


def _words(label: str) -> list[str]:
    return re.findall(r"(?:very )?\w+", label.casefold())


def _place(label: str) -> int:
    """−1 for a level that others are compared with, 1 for a leftover, and otherwise 0."""
    first = next(iter(_words(label)), "")
    return (first in _LEFTOVERS) - (first in _CONTROLS)


def _on_a_scale(labels: Sequence[str]) -> dict[str, int]:
    """Each label's step on a scale of words, such as low to high, if one scale has them all."""
    for scale in _SCALES:
        steps = [[scale.index(word) for word in _words(label) if word in scale] for label in labels]
        if all(steps):
            return {label: own[0] for label, own in zip(labels, steps, strict=True)}
    return {}


def _in_plain_digits(label: str) -> str:
    """A label in lower case, with 5,000 written as 5000."""
    if not _R_INTERVAL.search(label):
        label = _THOUSANDS.sub(lambda number: re.sub(r"\D", "", number[0]), label)
    return label.casefold()


def _by_number(label: str) -> tuple:
    """A sort key by a label's first number, in which `<20` precedes `20-50` and `>20` follows."""
    if not (parts := _NUMBERED.fullmatch(_in_plain_digits(label))):
        return label.casefold(), 0, 0, []
    side = bool(parts["above"]) - bool(parts["below"])
    return parts["name"], float(parts["number"]), side, natural_order(parts["rest"])


def in_order(labels: Iterable[str]) -> list[str]:
    """The distinct labels, with a control first, then by scale or number, and leftovers last.

    >>> in_order(["20-50", "<=20", ">50"]), in_order(["high", "low", "placebo"])
    (['<=20', '20-50', '>50'], ['placebo', 'low', 'high'])
    """
    labels = set(labels)
    step = _on_a_scale([label for label in labels if not _place(label)])
    return sorted(labels, key=lambda s: (_place(s), step.get(s, 0), _by_number(s), s))


def expected_reference(levels: Sequence[str]) -> str | None:
    """The level that a reader would take for the reference; None if the labels have no order."""
    first, ranked = in_order(levels)[0], [level for level in levels if not _place(level)]
    if _place(first) < 0:
        return levels[0] if _place(levels[0]) < 0 else first
    numbered = all(_NUMBERED.fullmatch(level.casefold()) for level in ranked)
    return first if len(ranked) > 1 and (numbered or _on_a_scale(ranked)) else None


def readable(term: str) -> str:
    """A term as a page writes it. Stored tables keep the `=`, which programs look terms up by.

    >>> readable("size=>50"), readable("size=<=20 × sex=M")
    ('size >50', 'size <=20 × sex=M')
    """
    return re.sub(r"(?<=[^<>=\s])=(?=[<>=≤≥])", " ", term)
