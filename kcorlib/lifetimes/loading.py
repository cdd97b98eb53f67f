"""From a table with a row per person to checked rows. Both reports load through here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError
from kcorlib.lifetimes.followup import ORIGIN, FollowUp
from kcorlib.lifetimes.missing import Missing, check_dropped, complete_rows
from kcorlib.lifetimes.outcome_checks import Outcomes
from kcorlib.lifetimes.outcomes import read_outcomes, with_blank
from kcorlib.lifetimes.params import PeopleParams, WeightType
from kcorlib.lifetimes.refusals import finite_numbers, refuse_rows, refuse_totals
from kcorlib.lifetimes.times import date_unit, is_dated, odd_entries, read_times, until_closing
from kcorlib.readers.opening.formats import Data
from kcorlib.readers.people import ordered_levels, read_people


@dataclass(frozen=True, eq=False)
class People:
    """The rows of a table that have every value, and add some time at risk."""

    table: pd.DataFrame
    follow: FollowUp
    outcome: pd.Categorical
    """Each row's label. The categories include those of rows that add no time at risk."""
    event_labels: list[str]
    weight_type: WeightType | None
    dated: bool
    """Whether the times were made from dates."""
    time_unit: str | None
    missing: Missing
    lost_events: set[str]
    """Labels of events that only the rows with a missing value have."""
    warnings: list[str]

    @property
    def stored_levels(self) -> dict[str, list[str]]:
        """The levels of each column that the data put in an order, as R's factors are."""
        return self.table.attrs.get("levels", {})


def source_name(data: Data) -> str:
    return "the table" if isinstance(data, pd.DataFrame) else Path(data).name


def _read(data: Data, columns: list[str], params: PeopleParams, typed: bool) -> pd.DataFrame:
    times = list(dict.fromkeys(filter(None, [params.time, params.entry, params.origin])))
    if not (typed and isinstance(data, pd.DataFrame) and len(data) and set(columns) <= set(data)):
        return read_people(data, columns, params, times, params.date_order)
    table = pd.DataFrame(data[columns])
    table.attrs["levels"] = ordered_levels(table)
    if text := [name for name in times if table[name].dtype.kind not in "iuf"]:
        read = read_people(table, text, params, text, params.date_order)
        table[text] = read.reindex(range(1, len(table) + 1)).set_axis(table.index)
    return table


def _weights(
    column: pd.Series, kind: WeightType | None, source: str, warnings: list[str]
) -> tuple[Array, WeightType]:
    weight = finite_numbers(column, source)
    refuse_rows(
        weight < 0, column, source, "the weight is negative. Correct the row, or remove it."
    )
    if kind:
        return weight, kind
    whole = bool((weight % 1 == 0).all())
    guess: WeightType = "frequency" if whole else "sampling"
    warnings.append(
        f"The weights are {'all' if whole else 'not all'} whole numbers, so they are taken as "
        f"{guess} weights. If they are {'sampling' if whole else 'frequency'} weights the "
        "intervals are wrong: say which with --weight-type."
    )
    return weight, guess


def time_at_risk(
    follow: FollowUp, start: float | None, source: str, warnings: list[str], dated: bool = False
) -> tuple[FollowUp, Array]:
    """The follow-up after `start` that has any length and weight, and which rows it is of.

    As with no entry at all, whoever enters at time 0 is at risk at time 0 itself.
    """
    time, entry, kept = follow.time, follow.entry, np.ones(len(follow), bool)
    if start is not None and start > follow.start.min():
        kept, entry = time > start, follow.start.clip(start)
    elif entry is not None and entry.min() == 0 and not time.all():
        entry = np.where(entry == 0, ORIGIN, entry)
    if follow.weight is not None and (weightless := kept & (follow.weight == 0)).any():
        warnings.append(f"Rows left out for a weight of 0: {weightless.sum():,}.")
        kept &= ~weightless
    if entry is not None and (instant := kept & (time == entry)).any():
        text = f"Rows left out for an exit at entry, and so no time at risk: {instant.sum():,}."
        if events := follow.event[instant].sum():
            remedy = "move their date on by a day" if dated else "add half a unit to their time"
            text += f" Events among them: {events:,}; to keep those, {remedy}."
        warnings.append(text)
        kept &= ~instant
    if not kept.any():
        raise InputError(
            f"{source}: no row has any time at risk. Check the times, the weights and `start`."
        )
    return replace(follow, entry=entry)[kept], kept


def load_people(
    data: Data,
    params: PeopleParams,
    source: str,
    outcome: str,
    others: Sequence[str | None],
    check_outcomes: Callable[[Outcomes, Array], list[str]],
    *,
    typed: bool = False,
) -> People:
    """Read the columns that `params` names, the `outcome` and `others`.

    `check_outcomes` is `check_event` or `check_causes`. A `typed` DataFrame keeps its index and the
    types of its covariates; otherwise it is read as a file is.
    """
    roles = [params.time, outcome, params.entry, params.origin, params.weight, params.cluster]
    columns = list(dict.fromkeys(filter(None, [*roles, params.id, *others])))
    whole = _read(data, columns, params, typed)
    warnings = list(whole.attrs.get("warnings", ()))
    refuse_totals(whole[[params.time, outcome]], source)
    labels, event_labels = read_outcomes(whole[outcome], params, source)
    as_given = Outcomes(whole[outcome], labels, event_labels, params, source)
    cut_short = 0
    if params.closing_date:
        dates, late = until_closing(whole, ~labels.isin(event_labels), params, source)
        cut_short = (late & labels.isin(event_labels)).sum()
        whole, labels = whole.assign(**{str(params.time): dates}), with_blank(labels, late)
    if cut_short:
        warnings.append(
            f"Events after the closing date, which count as censored on it: {cut_short:,}."
        )

    gaps = whole.isna()
    gaps[outcome] = labels.isna()
    complete, missing = complete_rows(gaps, source)
    warnings += check_outcomes(as_given, complete)
    table, lost = whole, set()
    if missing.dropped:
        warnings.append(check_dropped(whole, gaps, replace(as_given, labels=labels), missing))
        table, labels = whole[complete], labels[complete].remove_unused_categories()
        lost = set(event_labels) - set(labels.categories)
        event_labels = [label for label in event_labels if label not in lost]

    time, entry = read_times(table, params, source)
    dated = is_dated(table[params.time])
    if entry is not None and not dated:
        warnings += odd_entries(time, entry)
    weight, kind, cluster = None, None, None
    if params.weight:
        weight, kind = _weights(table[params.weight], params.weight_type, source, warnings)
    if params.cluster:
        cluster = pd.factorize(table[params.cluster])[0]
    elif kind == "sampling":
        cluster = pd.factorize(table[params.id])[0] if params.id else np.arange(len(table))
    event, sampled = labels.isin(event_labels), kind == "sampling"
    follow = FollowUp(time, event, entry, weight=weight, cluster=cluster, sampled=sampled)
    follow, kept = time_at_risk(follow, params.start, source, warnings, dated)

    unit = date_unit(params) if dated else params.time_unit
    table = table if kept.all() else table[kept]
    labels = labels[kept]
    return People(table, follow, labels, event_labels, kind, dated, unit, missing, lost, warnings)
