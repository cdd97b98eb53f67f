"""Phrases that several parts of a report share."""

from collections.abc import Callable, Sequence
from datetime import timedelta
from typing import Any

import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.weeks import monday
from kcorlib.base.words import listing
from kcorlib.cohorts.design import Design
from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.show.common.elements import ratio, with_interval
from kcorlib.study.rounded_results import LOST, is_swamped

RATIOS = {"kcor": "Plain KCOR", "anchored": "Anchored KCOR"}

EMPTY_VALUE = "(empty)"
RATIO_LEGEND = {
    "Plain KCOR": "the first cohort's normalized cumulative mortality over the second's, with "
    "its 95% interval for sampling noise.",
    "Anchored KCOR": "the plain ratio over its own value at the anchor week.",
}


def cohort_title(stratum: Stratum, dose: str) -> str:
    """A cohort's name in a legend or at the start of a sentence, such as "Dose 2"."""
    name = stratum.cohort(dose)
    return name[0].upper() + name[1:]


def cohort_heading(stratum: Stratum) -> str:
    """The heading of a column of cohorts' labels."""
    return "Dose" if stratum.counts_doses else "Cohort"


def pairs_heading(stratum: Stratum) -> str:
    return f"{cohort_heading(stratum)}s"


def against(stratum: Stratum, pair: Pair) -> str:
    return " against ".join(map(stratum.cohort, pair))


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


def dates(design: Design, weeks: Array, short: bool = False) -> str:
    """The span of the ascending `weeks`: in days if it is brief, and else in months.

    With `short`, a month's name has three letters.
    """
    name = "%b" if short else "%B"
    first, last = (monday(design.enrollment + int(t)) for t in weeks[[0, -1]])
    if weeks[-1] - weeks[0] >= 26:
        return "–".join(f"{week + timedelta(3):{name} %Y}" for week in (first, last))
    last += timedelta(6)
    year = f" {first.year}" if first.year != last.year else ""
    return f"{first.day} {first:{name}}{year}–{last.day} {last:{name} %Y}"


def decimals(ends: Sequence[float], marks: Sequence[float] = (1,)) -> Callable[[float], str]:
    """Two decimals, or more if two would hide on which side of an interval's end a mark lies."""
    known, formats = [end for end in ends if pd.notna(end)], (ratio, "{:.3f}".format)
    clear = (show for show in formats if not set(map(show, known)) & set(map(show, marks)))
    return next(clear, "{:.4f}".format)


def bracketed(value: float, low: float, high: float, marks: Sequence[float] = (1,)) -> str:
    """A ratio with any interval, as a sentence has it: `0.42 (0.41–0.43)`."""
    show = decimals([low, high], marks)
    return show(value) if pd.isna(low) else f"{show(value)} ({show(low)}–{show(high)})"


def pair_text(dose: str, reference: str) -> str:
    return f"{dose} against {reference}"


def window_text(windows: str) -> str:
    return listing(windows.replace(":", " to ").split(","))


def estimate(row: Any, name: str) -> str:
    """A row's plain or anchored ratio, with its interval, unless rounding swamps it."""
    if is_swamped(getattr(row, "note", ""), name):
        return LOST
    return with_interval(*(getattr(row, name + end) for end in ("", "_low", "_high")))


def ratio_cells(row: Any) -> dict[str, str]:
    return {title: estimate(row, name) for name, title in RATIOS.items()}
