"""The figure of who had a further dose."""

import numpy as np
import pytest

from kcorlib import load_study
from kcorlib.show import over_time
from tests.helpers import STEADY, steady_counts

T = np.arange(160)
COUNTS = steady_counts([(1940, 0, 10**6, 100), (1940, 2, 2 * 10**6, 100)])


def test_each_cohort_s_share_is_drawn():
    dosed = np.append(np.minimum(T, 80) * 5000, (T > 30) * 17 * 10**5)
    panels = over_time.further_doses(load_study(COUNTS.assign(dosed_since=dosed), STEADY).stratum())
    lines = {line.get_label(): line.get_ydata() for line in panels.figures[0].axes[0].lines}
    assert (lines["Dose 0"][100], lines["Dose 2"][100]) == pytest.approx((40, 85))


def test_counts_that_do_not_say_get_a_sentence():
    assert "does not say" in repr(over_time.further_doses(load_study(COUNTS, STEADY).stratum()))
