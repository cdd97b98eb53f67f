"""Windows against weeks counted on a calendar. Follow-up starts in 2021-W24."""

import pytest

from kcorlib.base.weeks import parse_windows
from tests.helpers import design


def test_the_anchor_weeks_follow_the_skipped_weeks_and_end_at_the_anchor():
    laid = design(skip_weeks=3, anchor_weeks=2)
    assert (laid.t[laid.anchor_weeks].tolist(), laid.anchor) == ([3, 4], 4)


def test_a_skipped_week_is_never_quiet():
    laid = design(quiet_window="2021-20:2021-28,2021-52:2022-01")
    assert laid.t[laid.quiet_weeks].tolist() == [2, 3, 4, 28, 29]


@pytest.mark.parametrize(
    ("window", "covered"),
    [("2021-24:2021-33", True), ("2021-24:2021-34", False), ("2021-23:2021-33", False)],
)
def test_ten_weeks_of_follow_up_cover_ten_weeks_and_no_more(window, covered):
    assert design(10).covers(parse_windows(window)) == covered
