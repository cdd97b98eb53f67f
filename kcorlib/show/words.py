"""Phrases that several parts of a report share."""

from collections.abc import Sequence
from typing import Any

from kcorlib.base.words import listing
from kcorlib.show.elements import with_interval

RATIOS = {"kcor": "Plain KCOR", "anchored": "Anchored KCOR"}

RATIO_LEGEND = {
    "Plain KCOR": "the first cohort's normalized cumulative mortality over the second's, with "
    "its 95% interval for sampling noise.",
    "Anchored KCOR": "the plain ratio over its own value at the anchor week.",
}


def versus(dose: str, reference: str) -> str:
    return f"dose {dose} against dose {reference}"


def pair_text(dose: str, reference: str) -> str:
    return f"{dose} against {reference}"


def drawn_pairs(pairs: Sequence[tuple[str, str]]) -> tuple[Sequence[tuple[str, str]], str]:
    """The pairs that get figures of their own, and a sentence for the caption if some do not.

    Pairs grow as the square of the doses, and would make a page too long and too heavy.
    """
    most = 6
    if len(pairs) <= most:
        return pairs, ""
    return pairs[:most], f" The first {most} pairs are drawn; the table has all."


def window_text(windows: str) -> str:
    return listing(windows.replace(":", " to ").split(","))


def estimate(row: Any, ratio: str) -> str:
    """A row's plain or anchored ratio, with its interval."""
    return with_interval(*(getattr(row, ratio + end) for end in ("", "_low", "_high")))


def ratio_cells(row: Any) -> dict[str, str]:
    return {title: estimate(row, ratio) for ratio, title in RATIOS.items()}
