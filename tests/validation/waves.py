"""How often a wave is found in the quiet window, and how often a season alone is taken for one.

`python -m tests.validation.waves` prints the figures that the docs give.
"""

import numpy as np

from kcorlib.cohorts.draws import draw_cohorts
from kcorlib.trust.quiet_weeks import loud_weeks

T = np.arange(160)
WINDOW = (T >= 52) & (T <= 148)


def trial(rng, wave, people=10**6, months_differ_by=0.0):
    """Whether any week of the window is loud, and whether at least half of the wave's weeks are.

    People die at 1% a year, age by 8.5% a year, and meet a season of 5% to 20%.
    """
    season = 1 + rng.uniform(0.05, 0.2) * np.cos(2 * np.pi * (T / 52.1775 + rng.random()))
    luck = rng.lognormal(0, months_differ_by, 40)[T * 12 // 52]
    start = rng.integers(52, 144)
    during = (start <= T) & (start + 6 > T)
    risk = 0.01 / 52 * 1.085 ** (T / 52) * season * luck * (1 + wave * during)
    (deaths,), (at_risk,) = draw_cohorts(people, risk, 1, rng)
    loud = loud_weeks(deaths, 0 * deaths, at_risk)[1]
    return loud[WINDOW].any(), loud[during].mean() >= 0.5


def shares(seed, datasets, **world):
    rng = np.random.default_rng(seed)
    return np.mean([trial(rng, **world) for _ in range(datasets)], axis=0)


if __name__ == "__main__":
    for months in (0, 0.04):
        found = shares(2026, 1000, wave=0.3, months_differ_by=months)[1]
        print(f"Months differ by {months:.0%}: a wave of 30% for six weeks is found {found:.1%}")
        for people in (10**5, 10**6, 10**7):
            alarm = shares(2026, 1000, wave=0, people=people, months_differ_by=months)[0]
            print(f"  a season alone in {people:,} people draws a suggestion {alarm:.1%}")
