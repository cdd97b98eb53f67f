"""The sites of `adjust_for: [file]`: which file is whose, and whose counts were rounded."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from kcorlib.base.weeks import week_label
from kcorlib.base.words import some_of
from kcorlib.readers.source import FILE

_FURTHER_PART = re.compile(r"(?<=counts)(_no_birth_year)?(-\d+-of-\d+)?(?=\.csv$)")
_CHANCE = 1e-6
"""That exact counts are all multiples of a step, and so are taken to be rounded."""


def site_of(file: str) -> str:
    """A file's value in the column `file`. The parts of one run's counts share theirs.

    >>> site_of("north/counts-2-of-3.csv"), site_of("south.csv")
    ('north/counts.csv', 'south.csv')
    """
    return _FURTHER_PART.sub("", file)


def rounded_sites(counts: pd.DataFrame) -> dict[str, int]:
    """The sites whose counts are all multiples of a step, each with that step."""
    steps = {}
    for site, rows in counts.groupby(FILE, observed=True) if FILE in counts else ():
        sizes = rows.at_risk[rows.week == rows.enrollment]
        step = int(np.gcd.reduce(np.append(rows.at_risk, rows.deaths)))
        n_numbers = np.count_nonzero(rows.deaths) + np.count_nonzero(sizes)
        if step > 1 and n_numbers * np.log(step) > -np.log(_CHANCE):
            steps[site] = step
    return steps


def _enrollment_warnings(counts: pd.DataFrame) -> list[str]:
    """Which sites have nobody in an enrollment that others have."""
    everywhere, warnings = set(counts[FILE].unique()), []
    for week in sorted(counts.enrollment.unique()):
        if lacking := sorted(everywhere - set(counts[FILE][counts.enrollment == week].unique())):
            warnings.append(
                f"The enrollment of {week_label(week)} has nobody from {some_of(lacking)}, so its "
                "results are those of the other sites."
            )
    return warnings


def site_warnings(
    counts: pd.DataFrame, steps: dict[str, int], summed: Collection[str] = ()
) -> list[str]:
    """What a reader must know of sites that were rounded to these `steps`, or that differ in weeks.

    In the sites that are `summed`, several series of counts make one cohort of a cell.
    """
    warnings = []
    if steps:
        rounded = some_of([f"{step} in {site}" for site, step in steps.items()])
        allowance = "The intervals allow for that."
        if noisier := [site for site in steps if site in summed]:
            allowance = (
                f"The intervals are too narrow, since the rows of {some_of(noisier)} were rounded "
                "in finer groups than are compared here. Keep each column, sex and band that they "
                "were split by, or have them counted again without it."
            )
        warnings.append(
            f"All counts are multiples of {rounded}. They were taken to be rounded, and were not "
            f"checked for missing deaths. {allowance}"
        )
    if FILE not in counts:
        return warnings
    ends = counts[counts.at_risk > 0].groupby(FILE, observed=True).week.max()
    if early := [
        f"{week_label(week)} in {site}" for site, week in ends.items() if week < ends.max()
    ]:
        warnings.append(
            f"Follow-up ends with {some_of(early)}, and with {week_label(ends.max())} in the rest. "
            "Ratios within sites allow for that. KCOR's own ratios and the whole population are "
            "fitted to the sum of the sites, whose mix then changes."
        )
    return warnings + _enrollment_warnings(counts)
