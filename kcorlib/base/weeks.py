"""ISO weeks as consecutive integers, so that arithmetic crosses year ends safely."""

import re
from collections.abc import Iterable
from datetime import date
from functools import cache

from kcorlib.base.errors import InputError

WEEKS_PER_YEAR = 365.2425 / 7

Window = tuple[int, int]
"""A first and a last week, both included."""

_WEEK = re.compile(r"(\d{4})(?:\s*[-_]\s*W?|\s*W)(\d{1,2})|(\d{4})(\d{2})", re.IGNORECASE)


def week_of(day: date) -> int:
    """The week that holds a day. Week 0 begins on Monday 0001-01-01."""
    return (day.toordinal() - 1) // 7


def monday(week: int) -> date:
    return date.fromordinal(7 * int(week) + 1)


@cache
def week_label(week: int) -> str:
    """A week as `2021-W24`, which spreadsheets leave alone."""
    year, number, _ = monday(week).isocalendar()
    return f"{year}-W{number:02d}"


def parse_week(text: str) -> int:
    """Read `2021-24`, `2021-W24`, `2021_24`, `202124`, or an ISO date within the week."""
    text = text.strip()
    if match := _WEEK.fullmatch(text):
        year, number = (int(part) for part in match.groups() if part)
        if year == 0:
            raise InputError(f"week '{text}' does not exist: there is no year 0.")
        last = date(year, 12, 28).isocalendar().week
        if not 1 <= number <= last:
            raise InputError(f"week '{text}' does not exist: {year} has ISO weeks 1 to {last}.")
        return week_of(date.fromisocalendar(year, number, 1))
    try:
        return week_of(date.fromisoformat(text))
    except ValueError:
        raise InputError(f"'{text}' is not a week. Write it as 2021-24 or 2021-W24.") from None


def parse_windows(text: str) -> list[Window]:
    """Read inclusive windows such as `2022-24:2022-44,2023-18:2023-44`."""
    windows = []
    for part in text.split(","):
        ends = part.split(":")
        if len(ends) != 2:
            raise InputError(
                f"'{part.strip()}' is not a window. Write FIRST:LAST, such as 2022-24:2024-16."
            )
        first, last = map(parse_week, ends)
        if last < first:
            raise InputError(
                f"the window '{part.strip()}' is reversed: it ends before it starts. "
                "Put the earlier week first."
            )
        windows.append((first, last))
    return sorted(windows)


def windows_label(windows: list[Window]) -> str:
    """The inverse of `parse_windows`."""
    return ",".join(f"{week_label(first)}:{week_label(last)}" for first, last in windows)


def runs_of_weeks(weeks: Iterable[int]) -> list[Window]:
    """Weeks as the fewest windows that hold them.

    >>> runs_of_weeks([3, 4, 5, 9])
    [(3, 5), (9, 9)]
    """
    runs: list[Window] = []
    for week in sorted(weeks):
        first = runs.pop()[0] if runs and runs[-1][1] == week - 1 else week
        runs.append((first, week))
    return runs
