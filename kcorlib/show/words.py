"""Phrases that several parts of a report share."""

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


def window_text(windows: str) -> str:
    return listing(windows.replace(":", " to ").split(","))


def estimate(row: Any, ratio: str) -> str:
    """A row's plain or anchored ratio, with its interval."""
    return with_interval(*(getattr(row, ratio + end) for end in ("", "_low", "_high")))


def ratio_cells(row: Any) -> dict[str, str]:
    return {title: estimate(row, ratio) for ratio, title in RATIOS.items()}
