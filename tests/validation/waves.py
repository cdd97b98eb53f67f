"""How often a wave is found in the quiet window, and how often a season alone is taken for one.

`python -m tests.validation.waves` prints the figures that the docs give. Arguments choose by how
much months differ.
"""

import sys

import numpy as np

from kcorlib.cohorts.draws import draw_cohorts
from kcorlib.trust.quiet_weeks import loud_weeks
from kcorlib.trust.raised_runs import detectable_excess

T = np.arange(160)
WINDOW = (T >= 52) & (T <= 148)
DYING_AT_160_A_WEEK = 725_000


def trial(rng, wave, weeks=6, people=10**6, months_differ_by=0.0):
    """Whether any week of the window is loud, whether half of the wave's are, and the stated limit.

    People die at 1% a year, age by 8.5% a year, and meet a season of 5% to 20%.
    """
    season = 1 + rng.uniform(0.05, 0.2) * np.cos(2 * np.pi * (T / 52.1775 + rng.random()))
    luck = rng.lognormal(0, months_differ_by, 40)[T * 12 // 52]
    start = rng.integers(52, 150 - weeks)
    during = (start <= T) & (start + weeks > T)
    risk = 0.01 / 52 * 1.085 ** (T / 52) * season * luck * (1 + wave * during)
    (deaths,), (at_risk,) = draw_cohorts(people, risk, 1, rng)
    expected, loud = loud_weeks(deaths, 0 * deaths, at_risk)
    stated = detectable_excess(deaths, expected, ~loud, WINDOW)
    return loud[WINDOW].any(), loud[during].mean() >= 0.5, stated


def shares(seed, datasets, **world):
    rng = np.random.default_rng(seed)
    return np.mean([trial(rng, **world) for _ in range(datasets)], axis=0)


if __name__ == "__main__":
    for months in map(float, sys.argv[1:] or (0, 0.04)):
        print(f"Months differ by {months:.0%}")
        world = {"seed": 2027, "datasets": 500, "months_differ_by": months}
        for wave, weeks, people in ((0.3, 6, 10**6), (0.16, 8, DYING_AT_160_A_WEEK)):
            share = shares(wave=wave, weeks=weeks, people=people, **world)[1]
            print(f"  {wave:.0%} for {weeks} weeks in {people:,} people is found {share:.1%}")
        for people in (10**5, 10**6, 10**7):
            alarm, _, stated = shares(wave=0, people=people, **world)
            share = shares(wave=stated, weeks=8, people=people, **world)[1]
            print(
                f"  a season alone in {people:,} people draws a suggestion {alarm:.1%}; the wave "
                f"of {stated:.0%} that the page names is found {share:.1%}"
            )
