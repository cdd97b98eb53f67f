"""Whether the columns of `adjust_for` hold groups that people were in at enrollment."""

import numpy as np
import pandas as pd

from kcorlib.base import limits
from kcorlib.base.errors import InputError
from kcorlib.readers.cells.labels import is_unexposed
from kcorlib.readers.row_account import Findings
from kcorlib.readers.source import DOSED_SINCE, FILE

_FEW_VALUES = 20
_FEWEST_PEOPLE_A_VALUE = 10
"""On average, in a column that has more than a few values."""
_FEWEST_EXPECTED = 30
_HARDLY_ANY = 0.01
"""As a share of those expected."""

_FILLED_IN_FOR = {
    "survivors": "nearly all of whom die",
    "deaths": "hardly any of whom die",
    "unexposed": "nearly all of whom have a dose, or die",
}


def check_values(name: str, column: str, values: int, people: float = np.inf) -> None:
    """Stop at a column with too many values to be groups. No value is shown, as it may be an ID."""
    if values > limits.VALUES:
        problem = f"more than the limit of {limits.VALUES:,} different values"
    elif values > max(_FEW_VALUES, people / _FEWEST_PEOPLE_A_VALUE):
        problem = f"{values:,} different values among {people:,} people"
    else:
        return
    raise InputError(
        f"{name}: the column '{column}' of adjust_for has {problem}, which are too many to be "
        "groups. Put them into a few classes, or remove the column from the key."
    )


def _fates(counts: pd.DataFrame, cell: list[str]) -> pd.DataFrame:
    """For each cell of one enrollment, its people and what has become of them by the last week."""
    last = counts.week == counts.week.max()
    at_reference = counts.dose.isin(list(filter(is_unexposed, counts.dose.unique())))
    fates = counts[[*cell, "deaths"]].assign(
        people=counts.at_risk * (counts.week == counts.enrollment),
        followed=counts.at_risk * last,
        unexposed=(counts.at_risk - counts.get(DOSED_SINCE, 0)) * (last & at_reference),
    )
    fates = fates.groupby(cell, observed=True, as_index=False).sum()
    return fates.assign(survivors=fates.people - fates.deaths)


def _held_by_one_value(fates: pd.DataFrame, column: str, fate: str, step: int) -> bool:
    """Whether those of a `fate` all have one value, though the bands' rates predict otherwise."""
    among = fates.followed if fate == "unexposed" else fates.people
    # A site may hold only the dosed, and have values of its own.
    band = [fates[name] for name in ("stratum", FILE) if name in fates]
    share = among / among.groupby(band, observed=True).transform("sum")
    expected = share * fates[fate].groupby(band, observed=True).transform("sum")
    others = fates[column] != fates.groupby(column, observed=True)[fate].sum().idxmax()
    many_expected = expected[others].sum() >= _FEWEST_EXPECTED * step
    return many_expected and fates[fate][others].sum() <= _HARDLY_ANY * expected[others].sum()


def check_baseline_columns(counts: pd.DataFrame, findings: Findings) -> None:
    """Stop at a column that is plainly filled in after the first enrollment of `counts`.

    Warn of one that tells nobody apart, since the pages still call their figures adjusted for it.
    """
    findings.warnings += [
        f"Everybody has the same value of '{column}', or none, so adjusting for it changes nothing."
        for column in findings.params.adjust_for
        if counts[column].nunique() == 1
    ]
    columns = [column for column in findings.params.adjust_for if column != FILE]
    counts = counts[counts.enrollment == counts.enrollment.min()]
    if counts.empty or not columns:
        return
    fates = _fates(counts, ["stratum", *findings.params.adjust_for])
    step = max(int(np.gcd.reduce(counts.deaths)), 1)  # rounded deaths come in lumps
    for column in columns:
        check_values(findings.name, column, fates[column].nunique(), fates.people.sum())
        for fate, words in _FILLED_IN_FOR.items():
            if _held_by_one_value(fates, column, fate, step):
                findings.fault(
                    "filled_in_later",
                    findings.name,
                    f"the column '{column}' of adjust_for seems to be filled in after enrollment: "
                    f"all of its values but one belong to people {words}. Comparing within it "
                    "would use the future.",
                    "Remove it from the key, or give the value that everybody had at enrollment.",
                )
                break
