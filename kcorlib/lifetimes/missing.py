"""Rows that lack a value: which are dropped, and when dropping them would decide the result."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError
from kcorlib.base.words import listing
from kcorlib.lifetimes.chisquare import chi_square
from kcorlib.lifetimes.outcome_checks import Outcomes
from kcorlib.lifetimes.outcomes import blanks_as_censored
from kcorlib.lifetimes.params import PeopleParams
from kcorlib.lifetimes.times import is_dated

_FEWEST_LOST = 5
"""Fewer people than this stop no run, unless they are a tenth of everyone."""
_FEWEST_OF_A_CAUSE = 10
"""One cause among several must lose this many events to stop a run; a rare one may by chance."""
_EVEN = 0.8
"""Gaps are lopsided if one outcome keeps a share of its people under this times the others'."""
_BY_CHANCE = 0.01

_GO_ON = "To drop these rows and accept the bias, set `drop_incomplete: true` in a params file."


@dataclass(frozen=True)
class Missing:
    """Of `rows` rows, `dropped` lacked a value; `by_column` counts the gaps in each column."""

    rows: int
    dropped: int
    by_column: dict[str, int]


def complete_rows(gaps: pd.DataFrame, source: str) -> tuple[Array, Missing]:
    """Which rows have no gap, and the count of the others. `gaps` is true for an empty cell."""
    complete = ~gaps.any(axis=1).to_numpy()
    by_column = {name: int(n) for name, n in gaps.sum().items() if n}
    if not complete.any():
        worst = max(by_column, key=by_column.__getitem__)
        raise InputError(
            f"{source}: every row lacks a value in some column; '{worst}' is empty in "
            f"{by_column[worst]:,} of {len(gaps):,}. Fill it in or, if it is a covariate, leave "
            "it out."
        )
    return complete, Missing(len(gaps), int((~complete).sum()), by_column)


def _counts(table: pd.DataFrame, params: PeopleParams) -> Array:
    """How many people were observed in each row."""
    if params.weight and params.weight_type != "sampling":
        weight = pd.to_numeric(table[params.weight], errors="coerce").fillna(1).to_numpy(float)
        if np.isfinite(weight).all() and (params.weight_type or not (weight % 1).any()):
            return weight
    return np.ones(len(table))


def _last_rows(table: pd.DataFrame, params: PeopleParams) -> Array:
    """Which rows end a person's follow-up. The earlier ones only seem to be censored."""
    if not (params.id and params.entry):
        return np.ones(len(table), bool)
    rows = table.reset_index(drop=True).sort_values(params.entry, kind="stable")
    person = rows[params.id]
    return (~person.duplicated(keep="last") | person.isna()).sort_index().to_numpy()


def _is_lopsided(lost: float, total: float, others_lost: float, others: float) -> bool:
    """Whether an outcome loses most of its people, and clearly more of them than the others do."""
    if lost <= total / 2 or not others:
        return False
    if 1 - lost / total >= _EVEN * (1 - others_lost / others):
        return False
    overall = (lost + others_lost) / (total + others)
    variance = overall * (1 - overall) * (1 / total + 1 / others)
    pearson = (lost / total - others_lost / others) ** 2 / variance
    return not others_lost or chi_square(pearson, 1).p < _BY_CHANCE


def _remedy(column: pd.Series, kind: str, params: PeopleParams) -> str:
    if column.name == params.time and kind == "censored" and is_dated(column):
        return (
            "If they were followed until the study closed, give that day with --closing-date, as "
            "in 2021-06-14."
        )
    if column.name == params.time:
        return "Give each of them the time of the event, or at which they were last seen."
    if column.name in (params.entry, params.origin, params.weight, params.id, params.cluster):
        return "Fill it in."  # to leave such a column out would change who is at risk, or how many
    return "Fill it in, or leave the column out."


def check_dropped(
    table: pd.DataFrame, gaps: pd.DataFrame, outcomes: Outcomes, missing: Missing
) -> str:
    """A warning about the rows with `gaps`, or a stop if dropping them would decide the result."""
    params, labels, name = outcomes.params, outcomes.labels, outcomes.column.name
    count, dropped = _counts(table, params), gaps.any(axis=1).to_numpy()
    event, blank = labels.isin(outcomes.events), labels.isna()
    censored = ~event & ~blank & _last_rows(table, params)
    fewest = min(_FEWEST_LOST, count.sum() / 10)
    option = blanks_as_censored(params, labels)

    blanks = count[blank].sum()
    if blanks > count[censored].sum() and blanks >= fewest and not params.drop_incomplete:
        other_code = ""
        if not (outcomes.censoring or params.event_value) and len(outcomes.events) > 1:
            other_code = " If one of the codes means that too, name it as well: --censored 1,NA."
        raise InputError(
            f"{outcomes.place}: it is empty in {blank.sum():,} rows, more than the "
            f"{censored.sum():,} that are marked as censored. If an empty cell means that no "
            f"event was seen, say so with {option}: dropping those rows would overstate every "
            f"risk.{other_code} {_GO_ON}"
        )

    kinds = [("censored", censored, fewest), ("events", event, fewest)]
    kinds += [("events of one kind", labels == e, _FEWEST_OF_A_CAUSE) for e in outcomes.events]
    losses = []
    for kind, rows, enough in kinds:
        others = (event | censored) & ~rows
        lost, total = count[rows & dropped].sum(), count[rows].sum()
        losses.append(f"{lost:,.0f} of the {total:,.0f} {kind}")
        if lost < enough or params.drop_incomplete:
            continue
        if _is_lopsided(lost, total, count[others & dropped].sum(), count[others].sum()):
            column = str(gaps[rows].sum().idxmax())
            raise InputError(
                f"{outcomes.source}, column '{column}': dropping the rows that lack a value would "
                f"remove {losses[-1]}, and most of the gaps are in this column. "
                f"{_remedy(table[column], kind, params)} {_GO_ON}"
            )

    where = listing([f"{column} in {n:,}" for column, n in missing.by_column.items()])
    sentences = [
        f"{missing.dropped:,} of {missing.rows:,} rows were dropped for missing values: {where}."
    ]
    if (dropped & ~blank).any():
        sentences.append(f"They hold {losses[1]} and {losses[0]}.")
    sentences.append("If they differ from the rest, the results may be biased.")
    if blank.any():
        sentences.append(f"If an empty '{name}' means that no event was seen, give {option}.")
    return " ".join(sentences)
