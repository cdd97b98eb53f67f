"""Mantel and Haenszel's ratio of two death rates, within cells of people who are alike."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array, Z
from kcorlib.base.rounding import rounding_variance

FEWEST_DEVIATIONS = 3
"""A figure needs expected deaths of this many standard deviations of their rounding."""
_WEEKS = ("week", "t")
"""The columns that follow the same people over time."""


def mantel_haenszel_weights(at_risk: Array, ratio: Array | float = 1) -> Array:
    """What to multiply two cohorts' deaths by, for their sums to give a rate ratio.

    `at_risk` has the two cohorts on its first axis, and the cells to compare within on the others.
    The weights are n₀ / (ρ n₁ + n₀) and ρ n₁ / (ρ n₁ + n₀). With the `ratio` ρ at 1 they are Mantel
    and Haenszel's; with another, the sums give the rate ratio over ρ.
    """
    own, reference = ratio * at_risk[0], at_risk[1]
    total = own + reference
    both_there = (at_risk[0] > 0) & (reference > 0)
    scale = np.divide(1, total, out=np.zeros(total.shape), where=both_there)
    return np.array([reference * scale, own * scale])


def _largest(values: Array, group: Array) -> Array:
    """Each group's largest value, for both cohorts. `values` is shaped (2, cells)."""
    largest = np.zeros((group.max(initial=-1) + 1, 2))
    np.maximum.at(largest, group, values.T)
    return largest.T


def group_terms(
    exposed: pd.DataFrame,
    reference: pd.DataFrame,
    within: Sequence[str],
    deaths: str = "deaths",
    time: str = "at_risk",
    step: int | None = None,
    totals: int = 1,
) -> pd.DataFrame:
    """The parts of the ratio's two sums and of its variance, for each group of `within`.

    A group is followed over the weeks. Its columns come first, and its terms add over groups.
    """
    rows = pd.concat([exposed, reference], ignore_index=True)
    side = np.repeat([0, 1], [len(exposed), len(reference)])

    def numbered(columns: Sequence[str]) -> Array:
        groups = rows.groupby(list(columns) or 0 * side, observed=True, dropna=False)
        return groups.ngroup().to_numpy()

    def summed(values: Array | pd.Series, position: Array) -> Array:
        """By cohort and position."""
        size = position.max(initial=-1) + 1
        return np.bincount(side * size + position, values, 2 * size).reshape(2, size)

    labels = [column for column in within if column not in _WEEKS]
    cell, group = numbered(within), numbered(labels)
    group_of_cell = group[np.unique(cell, return_index=True)[1]]
    died = summed(rows[deaths], cell)
    weights = mantel_haenszel_weights(summed(rows[time], cell))
    by_cell = {
        "own": weights[0] * died[0],
        "reference": weights[1] * died[1],
        "chance": weights[0] * weights[1] * died.sum(axis=0),
        "shared": weights[0] > 0,
    }
    terms = {name: np.bincount(group_of_cell, values) for name, values in by_cell.items()}

    rounding = np.zeros((2, len(terms["own"])))
    if step:
        band = numbered(labels[:1])
        usual_rate = summed(rows[deaths], band).sum(axis=0) / summed(rows[time], band).sum(axis=0)
        expected = summed(rows[time] * usual_rate[band], group)
        series = _largest(summed(np.ones(len(rows)), cell), group_of_cell)
        # A total that seldom reaches a step varies less than one that often does.
        variance = np.minimum(series * rounding_variance(step, totals), step * expected)
        # A group's error of rounding counts with the largest weight of any of its weeks.
        rounding = variance * _largest(weights, group_of_cell) ** 2
    firsts = rows[labels].iloc[np.unique(group, return_index=True)[1]]
    return firsts.assign(**terms, own_rounding=rounding[0], reference_rounding=rounding[1])


def pooled_ratio(terms: pd.DataFrame, step: int | None = None) -> dict[str, float]:
    """The ratio from rows of `group_terms`, with the 95% interval of Greenland and Robins."""
    names = "own", "reference", "chance", "own_rounding", "reference_rounding"
    own, reference, chance, own_rounding, reference_rounding = (terms[n].sum() for n in names)
    # `chance` is also what each of the two sums is expected to be at a ratio of 1.
    blur = max(step or 0, np.sqrt(own_rounding), np.sqrt(reference_rounding))
    if not (own and reference) or chance < FEWEST_DEVIATIONS * blur:
        return {"ratio": np.nan, "low": np.nan, "high": np.nan}
    variance = chance / (own * reference)
    variance += own_rounding / own**2 + reference_rounding / reference**2
    ratio, spread = float(own / reference), float(np.exp(Z * np.sqrt(variance)))
    return {"ratio": ratio, "low": ratio / spread, "high": ratio * spread}


def rate_ratio(
    exposed: pd.DataFrame,
    reference: pd.DataFrame,
    within: Sequence[str],
    *,
    deaths: str = "deaths",
    time: str = "at_risk",
    step: int | None = None,
    totals: int = 1,
) -> dict[str, float]:
    """Compare two death rates within cells, by Mantel and Haenszel's method.

    Parameters
    ----------
    exposed : DataFrame
        Rows of counts. Those of one cell are summed.
    reference : DataFrame
        The same for the people whom they are compared with.
    within : list of str
        The columns that make a cell, such as `["stratum", "sex", "week"]`.
    deaths : str
        The column of deaths.
    time : str
        The column of the people, or the time, at risk.
    step : int, optional
        The multiple to which the counts were rounded. The noise of that depends on the usual death
        rate, which is taken for each value of the first of `within`.
    totals : int
        The number of separately rounded totals that make up a row's deaths.

    Returns
    -------
    dict
        `ratio`, and `low` and `high` of the 95% interval of Greenland and Robins. They are NaN if
        a side has no deaths in the cells that the two share, or if rounding swamps them.

    Examples
    --------
    >>> exposed = pd.DataFrame({"age": [70, 80], "deaths": [10, 80], "at_risk": [100, 400]})
    >>> reference = pd.DataFrame({"age": [70, 80], "deaths": [40, 20], "at_risk": [400, 100]})
    >>> [rate_ratio(exposed, reference, within)["ratio"] for within in ([], ["age"])]
    [1.5, 1.0]
    """
    return pooled_ratio(group_terms(exposed, reference, within, deaths, time, step, totals), step)
