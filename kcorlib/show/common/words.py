"""Phrases that several parts of a report share."""

from datetime import timedelta
from typing import Any

from kcorlib.base.weeks import monday
from kcorlib.base.words import listing
from kcorlib.cohorts.design import Design
from kcorlib.cohorts.strata import Stratum
from kcorlib.show.common.elements import with_interval

RATIOS = {"kcor": "Plain KCOR", "anchored": "Anchored KCOR"}

RATIO_LEGEND = {
    "Plain KCOR": "the first cohort's normalized cumulative mortality over the second's, with "
    "its 95% interval for sampling noise.",
    "Anchored KCOR": "the plain ratio over its own value at the anchor week.",
}


def dose_name(dose: str) -> str:
    return f"dose {dose}" if dose[:1].isdecimal() else f"dose ‘{dose}’"


def cause_name(column: str) -> str:
    return f"‘{column.removesuffix('_deaths')}’"


def causes(stratum: Stratum) -> str:
    return listing([cause_name(cause) for cause in stratum.causes])


def day(design: Design, t: int, days_later: int = 0) -> str:
    """The Monday of the week `t`, or a later day of it, as `14 June 2021`."""
    date = monday(design.enrollment + t) + timedelta(days_later)
    return f"{date.day} {date:%B %Y}"


def month(design: Design, t: int) -> str:
    """The month that holds most of the week `t`, as `June 2021`."""
    return day(design, t, 3).partition(" ")[2]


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
