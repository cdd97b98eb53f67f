"""What the two reports on tables of people write alike."""

import math
from collections.abc import Sequence
from typing import Any, TypeVar

import pandas as pd

from kcorlib.lifetimes.followup import FollowUp
from kcorlib.lifetimes.params import PeopleParams
from kcorlib.show.common.elements import MISSING, number

T = TypeVar("T")


def percent(share: float) -> str:
    return MISSING if pd.isna(share) else f"{number(100 * share, 3 if share >= 0.001 else 2)}%"


def time_scale(params: PeopleParams) -> str:
    """The unit of time or, with none, where the times are from. A column's name is no unit."""
    return params.time_unit or f"as in the column '{params.time}'"


def time_name(params: PeopleParams) -> str:
    """The label of an axis of time."""
    if params.time_unit or params.time in (None, "time"):
        return params.time_unit or "time"
    return f"time (column '{params.time}')"


def time_text(time: float) -> str:
    return f"{time:,.6g}"


def p_value(p: float) -> str:
    return MISSING if pd.isna(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def chi_columns(tests: pd.DataFrame) -> dict[str, Any]:
    chisq = [MISSING if pd.isna(value) else f"{value:,.2f}" for value in tests.chisq]
    return {"χ²": chisq, "df": tests.df, "p": tests.p.map(p_value)}


def noted(columns: dict[str, Any], notes: pd.Series) -> pd.DataFrame:
    """A table of `columns`, and of `notes` if there are any."""
    return pd.DataFrame({**columns, "Note": notes} if notes.any() else columns)


def in_batches(names: Sequence[T], most: int) -> list[Sequence[T]]:
    """`names` in as few even runs of at most `most` as will do, so that no panel is crowded."""
    size = math.ceil(len(names) / math.ceil(len(names) / most))
    return [names[first : first + size] for first in range(0, len(names), size)]


def per_text(units: float) -> str:
    return f"per {units:,.12g}"


def how_read(params: PeopleParams, follow: FollowUp, dated: bool) -> list[str]:
    """Sentences on the time scale, the weights and the clusters, where a table has them."""
    texts = []
    if dated:
        first = params.origin or params.entry
        texts.append(f"Time is in {params.time_unit} since the date in '{first}'.")
    if params.closing_date:
        texts.append(f"The censored who have no date are followed to {params.closing_date}.")
    if params.start is not None:
        texts.append(
            f"Only follow-up after time {time_text(params.start)} is used, so every estimate is "
            "for those still free of the event then."
        )
    if follow.sampled:
        texts.append(
            f"'{params.weight}' holds sampling weights: a row is one person who stands for others, "
            "and every interval uses a robust variance."
        )
    elif params.weight:
        texts.append(
            f"'{params.weight}' holds frequency weights: a row counts as that many people."
        )
    if params.cluster:
        texts.append(
            f"Rows with the same '{params.cluster}' are not taken as independent: every interval "
            "uses a cluster-robust variance."
        )
    return texts
