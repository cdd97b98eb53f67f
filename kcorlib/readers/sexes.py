"""Sex, where the input gives it and the analysis is not stratified on it."""

from collections.abc import Collection

import pandas as pd

from kcorlib.readers.grid import UNKNOWN_SEX

_MOST_SEXES, _LONGEST = 6, 20

_LEFT_OUT = (
    "The column of sex has too many different values, or too long ones, to be read as sex. It was "
    "left out."
)


def is_usable(labels: Collection[str], notes: list[str]) -> bool:
    """Whether a column with these distinct `labels` tells people's sex. If it is odd, note that."""
    if len(labels) > _MOST_SEXES or any(len(label) > _LONGEST for label in labels):
        notes.append(_LEFT_OUT)
        return False
    return any(label != UNKNOWN_SEX for label in labels)


def enrolled_by_sex(rows: Collection[tuple[int, str, str, int]]) -> pd.DataFrame:
    """The table `enrolled_by_sex`, from rows of enrollment, dose, sex and people."""
    keys = ["enrollment", "dose", "sex"]
    table = pd.DataFrame(rows, columns=[*keys, "people"]).groupby(keys, as_index=False).sum()
    return table[table.people > 0].reset_index(drop=True)
