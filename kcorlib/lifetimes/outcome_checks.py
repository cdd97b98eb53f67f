"""Stops and warnings for a value that would count as an event though nobody said that it is one.

What an empty cell means is a separate question, whose answer settles none of these.
"""

import re
from dataclasses import dataclass
from itertools import product

import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError
from kcorlib.base.words import counted, listing
from kcorlib.lifetimes.no_event import names_no_event, reads_as_event_free, reads_as_lost
from kcorlib.lifetimes.outcomes import (
    BLANK,
    as_option,
    blanks_as_censored,
    named_marks,
    value_labels,
)
from kcorlib.lifetimes.params import PeopleParams
from kcorlib.lifetimes.refusals import refuse_rows

_MOST_LISTED = 10
"""With more values than this, a column may be some other one, and a message shows none of them."""


def _listed(labels: list[str]) -> str:
    if len(labels) > _MOST_LISTED:
        return f"{len(labels):,} values"
    return listing([f"'{label}'" for label in labels])


@dataclass(frozen=True, eq=False)
class Outcomes:
    """A `column`, with the `labels` and the `events` that `read_outcomes` took from it."""

    column: pd.Series
    labels: pd.Categorical
    events: list[str]
    params: PeopleParams
    source: str

    @property
    def place(self) -> str:
        return f"{self.source}, column '{self.column.name}'"

    @property
    def censoring(self) -> list[str]:
        """The values that are taken as censoring, apart from an empty cell."""
        return [label for label in self.labels.categories if label not in (*self.events, BLANK)]

    @property
    def censoring_is_named(self) -> bool:
        """Whether `censored` names more than an empty cell."""
        return bool(named_marks(self.params, self.labels))

    @property
    def blanks_are_censored(self) -> bool:
        return BLANK in self.labels.categories

    @property
    def listed_events(self) -> str:
        return _listed(self.events)

    @property
    def about_blanks(self) -> str:
        """A sentence on empty cells, so that one more run can settle both questions."""
        if not (blanks := int(self.labels.isna().sum())):
            return ""
        return (
            f" It is also empty in {counted(blanks, 'row')}. If that means that no event was "
            f"seen, add {blanks_as_censored(self.params, self.labels)} as well."
        )


def _refuse_doubtful_events(outcomes: Outcomes, doubtful: list[str]) -> None:
    """Stop if labels that read as no event, or further codes of a censoring flag, are events."""
    events, name = outcomes.events, str(outcomes.column.name)
    if outcomes.censoring_is_named and outcomes.censoring and len(events) == 1:
        return  # the user has told two values apart, perhaps to time a recovery
    if names_no_event(name) and "0" in events and len(events) > 1:
        raise InputError(
            f"{outcomes.place}: {outcomes.listed_events} would all count as events, but in a "
            "trial's CNSR every code above 0 is a reason for censoring. If that is so here, give "
            "--event-value 0 in place of --censored. If not, name each event with --event-value."
        )
    if names_no_event(name):  # as with a "yes" under `alive`
        ticks = [label for label in events if label.lower() in ("yes", "y", "x")]
        doubtful = [label for label in events if label in (*doubtful, *ticks)]
    if not doubtful:
        return
    blank = ["NA"] if outcomes.blanks_are_censored else []
    marks = [*outcomes.censoring, *doubtful]
    remedy = f"If it is censoring, give {as_option('censored', [*marks, *blank])}."
    if blanks := int(outcomes.labels.isna().sum()):
        option = as_option("censored", [*marks, "NA"])
        remedy += f" If the empty cells, in {counted(blanks, 'row')}, are too, give {option}."
    if doubtful == events:
        remedy = "If the empty cells are the events, fill them in."
    raise InputError(
        f"{outcomes.place}: '{doubtful[0]}' would count as an event, though it reads as no event. "
        f"{remedy} If it is an event, include it in --event-value."
    )


def _like_an_event(outcomes: Outcomes) -> list[str]:
    """A warning if a label such as "Dead (cancer)" is censoring, where "Dead" is the event."""
    if outcomes.censoring_is_named or pd.api.types.is_numeric_dtype(outcomes.column):
        return []
    for event, label in product(outcomes.events, outcomes.censoring[:_MOST_LISTED]):
        if re.search(rf"(?<!\w)(?<!no )(?<!not ){re.escape(event)}(?!\w)", label, re.IGNORECASE):
            return [
                f"In '{outcomes.column.name}', '{label}' is taken as censoring. If it is an event, "
                f"give {as_option('event_value', [*outcomes.events, label])}."
            ]
    return []


def _several_censoring_codes(outcomes: Outcomes, if_an_event: str) -> list[str]:
    """A warning if `event_value` leaves several values to be censoring, and nobody has said so."""
    codes = outcomes.censoring
    if len(codes) < 2 or outcomes.censoring_is_named:
        return []
    text = (
        f"In '{outcomes.column.name}', {_listed(codes)} are all taken as censoring. If one "
        f"{if_an_event}: add it to --event-value. If one means that the outcome is unknown, remove "
        "those rows."
    )
    if len(codes) <= _MOST_LISTED:
        blank = ["NA"] if outcomes.blanks_are_censored else []
        text += f" If all are censoring, say so with {as_option('censored', [*codes, *blank])}."
    return [text]


def check_event(outcomes: Outcomes, used: Array) -> list[str]:
    """For one kind of event: unless the user has said which is which, only 0 and 1 are told apart.

    `used` marks the rows that have every value. Returns any warnings.
    """
    column, labels, events = outcomes.column, outcomes.labels, outcomes.events
    if outcomes.params.event_value:
        if_an_event = "is the event too, the risks are understated"
        return _like_an_event(outcomes) or _several_censoring_codes(outcomes, if_an_event)
    only_value = outcomes.blanks_are_censored and len(events) == 1 and not outcomes.censoring
    if outcomes.censoring_is_named or only_value:
        doubtful = [label for label in events if reads_as_event_free(label) or reads_as_lost(label)]
        _refuse_doubtful_events(outcomes, doubtful)
        if len(events) <= 1:
            return []
        return [
            f"In '{column.name}', {outcomes.listed_events} all count as the event. If one of them "
            "is censoring, name the events alone with --event-value."
        ]
    recode = "Recode it as 1 for an event and 0 for censoring"
    if not outcomes.censoring and events in (["1", "2"], ["2"]):
        raise InputError(
            f"{outcomes.place}: it is coded 1/2, and either could be the event. {recode}, or give "
            f"--event-value 2 if 2 is the event, as in R.{outcomes.about_blanks}"
        )
    numeric = pd.api.types.is_numeric_dtype(column)
    cause = "the value is neither 0 nor 1" if numeric else "the event is coded as text"
    plain = ["0", "1", BLANK, *(value_labels(column).get(code, code) for code in "01")]
    unexplained = labels.notna() & ~labels.isin(plain)
    if outcomes.censoring:  # beside 0 and 1, a code for "unknown" may be in dropped rows alone
        unexplained &= used
    problem = f"{cause}. {recode}, or name the values that mark an event with --event-value."
    refuse_rows(unexplained, column, outcomes.source, problem + outcomes.about_blanks)
    return []


def check_causes(outcomes: Outcomes, _used: Array) -> list[str]:
    """For competing causes: every value but the mark of censoring is one. Returns any warnings."""
    causes, params = outcomes.events, outcomes.params
    if not params.event_value:
        _refuse_doubtful_events(outcomes, list(filter(reads_as_event_free, causes)))
    if outcomes.censoring or not causes:
        if_an_event = "is a competing event, the incidences are overstated"
        return _several_censoring_codes(outcomes, if_an_event) if params.event_value else []
    if outcomes.blanks_are_censored:
        if params.event_value or len(causes) == 1:
            return []
        return [
            f"In '{outcomes.column.name}', only an empty cell is taken as censoring, so "
            f"{outcomes.listed_events} are causes. If one of them means that there was no event, "
            "name the causes alone with --event-value."
        ]
    said = outcomes.censoring_is_named or params.event_value
    if not (said or pd.api.types.is_numeric_dtype(outcomes.column) or causes == ["1"]):
        remedy = (
            "Set `censored` to the label that the file uses, as with --censored alive, or to 0 if "
            "nobody is censored."
        )
        if blanks := int(outcomes.labels.isna().sum()):
            remedy = (
                f"It is empty in {counted(blanks, 'row')}. If every label is a cause, and an empty "
                "cell means that no event was seen, give --censored NA. If a label marks "
                "censoring, name it: --censored alive, or --censored alive,NA for both."
            )
        raise InputError(f"{outcomes.place}: no row has '0', the mark of censoring. {remedy}")
    return [
        "No row has the mark of censoring, so every value is taken as a cause. If another code "
        "marks it, give that with --censored."
    ]
