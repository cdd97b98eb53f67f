"""Which labels of a column mark an event, and which mark censoring."""

import shlex
from collections.abc import Sequence

import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError
from kcorlib.base.settings import as_yaml
from kcorlib.lifetimes.covariates import categories, check_spelling
from kcorlib.lifetimes.no_event import names_no_event
from kcorlib.lifetimes.params import PeopleParams
from kcorlib.lifetimes.refusals import refuse_rows
from kcorlib.readers.opening.table import MISSING

BLANK = ""
"""The label of a censored row that has none in the file."""

_TRUTH = {"true": "1", "t": "1", "1": "1", "false": "0", "f": "0", "0": "0"}


def _censoring_marks(params: PeopleParams, seen: list[str]) -> tuple[list[str], bool]:
    """The labels that `censored` names, and whether it names an empty cell, as "" and NA do."""
    marks = () if params.censored is None else params.censored
    if isinstance(marks, str):  # a label may itself hold a comma
        marks = (marks,) if marks in seen else tuple(mark.strip() for mark in marks.split(","))
    labels = [mark for mark in marks if mark in seen or mark.lower() not in MISSING]
    return labels, len(labels) < len(marks)


def value_labels(column: pd.Series) -> dict[str, str]:
    """The label of each code, where a Stata, SPSS or R file gave the column as its labels."""
    return column.attrs.get("value_labels", {}).get(column.name, {})


def as_option(key: str, labels: Sequence[str]) -> str:
    """How to give `labels` as the value of `key`, in a form that can be pasted.

    >>> as_option("censored", ["no event", "NA"])
    "--censored 'no event,NA'"
    """
    if any("," in label for label in labels):
        return f"`{key}: {as_yaml(list(labels))}` in a params file"
    return f"--{key.replace('_', '-')} {shlex.quote(','.join(labels))}"


def named_marks(params: PeopleParams, labels: pd.Categorical) -> list[str]:
    """The marks of censoring that `params` names, apart from an empty cell."""
    return _censoring_marks(params, [label for label in labels.categories if label != BLANK])[0]


def blanks_as_censored(params: PeopleParams, labels: pd.Categorical) -> str:
    """The option that adds an empty cell to the marks of censoring that `params` has already."""
    return as_option("censored", [*named_marks(params, labels), "NA"])


def _refuse_reversed(name: str, column: pd.Series, seen: list[str], place: str) -> None:
    """Under a name or a label such as CNSR or `alive`, 1 may well mean that there was no event."""
    if not names_no_event(name):
        return
    remedy = (
        "Say which it is: --event-value 0 if 0 is the event, as in a trial's CNSR, or --censored 0 "
        "if 0 is censoring."
    )
    if len(seen) == 1 and column.isna().any():
        remedy = (
            "If the empty cells are the events, fill them with 0 and give --event-value 0. If they "
            f"are the censored, give {as_option('event_value', seen)} --censored NA."
        )
    raise InputError(
        f"{place}: '{name}' suggests that 1 marks censoring or survival, and reading it as an "
        f"event would then reverse the result. {remedy}"
    )


def _as_spelled(values: list[str], truth: dict[str, str]) -> list[str]:
    """The file's own labels for true or false values, however these were typed."""
    spelled = []
    for value in values:
        alike = [label for label in truth if truth[label] == _TRUTH.get(value.lower())]
        spelled += alike or [value]
    return spelled


def with_blank(labels: pd.Categorical, rows: Array) -> pd.Categorical:
    """The labels, with some `rows` made censored."""
    if not rows.any():
        return labels
    labels = labels.set_categories(list(dict.fromkeys([*labels.categories, BLANK])))
    labels[rows] = BLANK
    return labels


def read_outcomes(
    column: pd.Series, params: PeopleParams, source: str
) -> tuple[pd.Categorical, list[str]]:
    """Each row's label, and the labels that mark an event.

    These are `event_value`, or else all but `censored`, which is 0 by default. TRUE and FALSE, in
    any case, stand for 1 and 0. An empty cell is NaN, or `BLANK` if `censored` names it.
    """
    place, labels = f"{source}, column '{column.name}'", categories(column)
    seen = list(labels.categories)
    censored, blanks = _censoring_marks(params, seen)
    named = value_labels(column)
    events, censored = (
        [value if value in seen else named.get(value, value) for value in values]
        for values in (params.event_value, censored)
    )
    if not (events or censored) and ("0" in named or any(s.lower() in _TRUTH for s in seen)):
        for name in (str(column.name), named.get("1", "")):
            _refuse_reversed(name, column, seen, place)
        censored = [label for label in seen if label == named.get("0")]
    if all(label.lower() in _TRUTH for label in seen):
        truth = {label: _TRUTH[label.lower()] for label in seen}
        if not (events or censored) and not set(seen) <= {"0", "1"}:
            labels = categories(pd.Series(labels).astype(object).map(truth))
            seen = list(labels.categories)
        events, censored = _as_spelled(events, truth), _as_spelled(censored, truth)
    else:
        check_spelling(column, source)
    for value in sorted(set(events) - set(seen)):
        raise InputError(
            f"{place}: no row has the event_value '{value}'. Write it as the file does."
        )
    for value in sorted(set(events) & set(censored)):
        raise InputError(f"'{value}' is both an event_value and `censored`. Leave it out of one.")
    if not pd.api.types.is_numeric_dtype(column):
        for value in sorted(set(censored) - {*seen, "0"}):
            raise InputError(
                f"{place}: no row has '{value}', the mark of censoring. Give --censored as the "
                "file writes it, or as 0 if nobody is censored."
            )
    if events and censored:
        problem = "this is neither an event_value nor `censored`. Add it to one of them."
        refuse_rows(~labels.isin(events + censored) & column.notna(), column, source, problem)
    if blanks:
        labels = with_blank(labels, labels.isna())
    if events:
        return labels, [label for label in seen if label in events]
    return labels, [label for label in seen if label not in (censored or ["0"])]
