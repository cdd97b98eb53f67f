"""Which labels of a column mark an event, and which mark censoring."""

import pandas as pd

from kcorlib.base.errors import InputError
from kcorlib.lifetimes.covariates import categories, check_spelling
from kcorlib.lifetimes.params import PeopleParams
from kcorlib.lifetimes.refusals import refuse_rows

_TRUTH = {"true": "1", "t": "1", "1": "1", "false": "0", "f": "0", "0": "0"}


def _censoring_marks(params: PeopleParams, seen: list[str]) -> list[str]:
    marks = params.censored or ()
    if isinstance(marks, str):  # a label may itself hold a comma
        return [marks] if marks in seen else [mark.strip() for mark in marks.split(",")]
    return list(marks)


def _as_spelled(values: list[str], truth: dict[str, str]) -> list[str]:
    """The file's own labels for true or false values, however these were typed."""
    spelled = []
    for value in values:
        spelled += [label for label in truth if truth[label] == _TRUTH.get(value.lower())] or [
            value
        ]
    return spelled


def read_outcomes(
    column: pd.Series, params: PeopleParams, source: str
) -> tuple[pd.Categorical, list[str]]:
    """Each row's label, and the labels that mark an event.

    These are `event_value`, or else all but `censored`, which is 0 by default. TRUE and FALSE, in
    any case, stand for 1 and 0.
    """
    place, labels = f"{source}, column '{column.name}'", categories(column)
    seen = list(labels.categories)
    events, censored = list(params.event_value), _censoring_marks(params, seen)
    if all(label.lower() in _TRUTH for label in seen):
        truth = {label: _TRUTH[label.lower()] for label in seen}
        if not (events or censored) and not set(seen) <= {"0", "1"}:
            labels = categories(pd.Series(labels).map(truth).astype(str))
            return labels, [label for label in labels.categories if label == "1"]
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
        refuse_rows(~labels.isin(events + censored), column, source, problem)
    if events:
        return labels, [label for label in seen if label in events]
    return labels, [label for label in seen if label not in (censored or ["0"])]
