"""From a file or a DataFrame to a `Sample`, refusing what could be misread."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError, suggest
from kcorlib.base.settings import ParamsSource
from kcorlib.classical.params import SurvivalParams, survival_params
from kcorlib.classical.sample import MAX_GROUPS, Sample
from kcorlib.lifetimes import rsurvival
from kcorlib.lifetimes.covariates import (
    categories,
    check_rank,
    check_spelling,
    code_covariates,
    complete_rows,
)
from kcorlib.lifetimes.followup import FollowUp
from kcorlib.lifetimes.refusals import refuse_rows, refuse_totals
from kcorlib.readers.people import read_people

EXAMPLE = "the veterans' lung cancer trial"
_MAX_INTERVALS = 2000


def _veterans() -> pd.DataFrame:
    table = rsurvival.dataset("veteran")
    return table.assign(
        trt=table.trt.map({1: "standard", 2: "test"}), prior=table.prior.map({0: "no", 10: "yes"})
    )


def stanford_heart() -> Sample:
    """A second real data set, in which a transplant is a covariate that changes over time."""
    columns = {"entry": "start", "time": "stop", "event": "event", "id": "id"}
    covariates = ["age", "surgery", "transplant"]
    return load_sample(rsurvival.dataset("heart"), columns | {"covariates": covariates})


def _times(column: pd.Series, source: str) -> Array:
    dated = column.dtype.kind in "mM"
    values = pd.to_numeric(column, errors="coerce").to_numpy(float)
    problem = "this is not a finite number. Give the time since the origin, such as 30, not a date."
    refuse_rows(~np.isfinite(values) | dated, column, source, problem)
    problem = "the time is negative. Measure from the origin, or leave the cell empty if unknown."
    refuse_rows(values < 0, column, source, problem)
    return values


def _events(column: pd.Series, chosen: tuple[str, ...], source: str) -> Array:
    place, labels = f"{source}, column '{column.name}'", categories(column)
    seen = set(labels.categories)
    remedy = (
        "Recode it as 1 for an event and 0 for censoring, or set `event_value` in a params file"
    )
    if chosen:
        check_spelling(column, source)
        for value in sorted(set(chosen) - seen):
            raise InputError(
                f"{place}: no row has the event_value '{value}'. Write it as the file does."
            )
    elif seen in ({"1", "2"}, {"2"}):
        raise InputError(
            f"{place}: it is coded 1/2, and either could be the event. {remedy}: "
            "`event_value: 2` if 2 is the event, as in R."
        )
    elif not seen <= {"0", "1"}:
        numeric = pd.api.types.is_numeric_dtype(column)
        cause = "the value is neither 0 nor 1" if numeric else "the event is coded as text"
        problem = f"{cause}. {remedy} to the value that marks an event."
        refuse_rows(~labels.isin(["0", "1"]), column, source, problem)
    return labels.isin(chosen or ["1"])


def _follow_up(table: pd.DataFrame, params: SurvivalParams, source: str, dropped: int) -> FollowUp:
    time = _times(table[params.time], source)
    event = _events(table[params.event], params.event_value, source)
    entry = _times(table[params.entry], source) if params.entry else None
    if not event.any():
        among = f" once {dropped:,} rows with missing values are dropped" if dropped else ""
        raise InputError(
            f"{source}, column '{params.event}': there are no events{among}, so nothing can be "
            "estimated. Check that this is the event column, with 1 for an event."
        )
    time, entry = rsurvival.merge_near_ties(time, entry)
    if entry is not None:
        problem = f"it is not after the entry, '{params.entry}'. Correct the row, or remove it."
        refuse_rows(time <= entry, table[params.time], source, problem)
    if not time.any():
        raise InputError(
            f"{source}, column '{params.time}': every time is 0. Name the column of "
            "follow-up times."
        )
    follow = FollowUp(time, event, entry)
    if params.id:
        person = pd.factorize(table[params.id])[0]
        order = np.lexsort((follow.start, person))
        overlaps = (np.diff(person[order]) == 0) & (follow.start[order][1:] < time[order][:-1])
        problem = (
            "this row overlaps in time with another of the same person. Give each row its own "
            "interval, with --entry naming the column where it starts."
        )
        refuse_rows(
            np.isin(np.arange(len(time)), order[1:][overlaps]), table[params.id], source, problem
        )
    return follow


def _strata(table: pd.DataFrame, names: tuple[str, ...]) -> tuple[Array, tuple[str, ...]]:
    groups = table.groupby(list(names), observed=True)
    keys = groups.size().index.to_frame(index=False)
    words = [[f"{name}={label}" for label in categories(keys[name])] for name in names]
    return groups.ngroup().to_numpy(), tuple(map(", ".join, zip(*words, strict=True)))


def _check_choices(sample: Sample) -> None:
    params, follow, source = sample.params, sample.follow, sample.source
    if params.group:
        place, count = f"{source}, column '{params.group}'", len(sample.groups)
        if not 1 < count <= 3 * MAX_GROUPS:
            raise InputError(
                f"{place}: a group needs 2 to {3 * MAX_GROUPS} levels, and this has {count:,}. "
                "Choose another column, or none."
            )
        if (level := params.reference.get(params.group)) and level not in sample.groups:
            raise InputError(f"{place}: it has no level '{level}'. {suggest(level, sample.groups)}")
    for name in params.per:
        if sample.coding[name].levels:
            raise InputError(
                f"per: '{name}' is a category, which has no units. Remove it from per."
            )
    died = follow.time[follow.event]
    if not np.bincount(
        np.searchsorted(params.periods, died), minlength=len(params.periods) + 1
    ).all():
        raise InputError(f"periods: one of them holds no events in {source}. Move or drop a cut.")
    span = follow.time.max() - follow.start.min()
    if span / (params.life_table_step or span) > _MAX_INTERVALS:
        raise InputError(
            f"life_table_step: it gives more than {_MAX_INTERVALS:,} intervals. Raise it."
        )


def load_sample(
    data: str | Path | pd.DataFrame | None = None, params: ParamsSource | SurvivalParams = None
) -> Sample:
    """Read and check a table of people. With no data, take R's `veteran`.

    `params` is a params file or a mapping of its keys. A row that lacks any value that is used is
    dropped and counted, so that every table of a report describes the same people.
    """
    if not isinstance(params, SurvivalParams):
        params = survival_params(params, example=data is None)
    roles = (params.time, params.event, params.entry, params.id, params.group)
    columns = list(dict.fromkeys([*filter(None, roles), *params.covariates, *params.strata]))
    if isinstance(data, str | Path):
        source, table = Path(data).name, read_people(data, columns, params)
    else:
        source, table = (EXAMPLE, _veterans()) if data is None else ("the table", data)
        for name in columns:
            if name not in table:
                raise InputError(f"{source}: no column '{name}'. {suggest(name, map(str, table))}")
    refuse_totals(table[[params.time, params.event]], source)
    warnings = table.attrs.get("warnings", ())
    table, missing = complete_rows(pd.DataFrame(table[columns]), source)
    follow = _follow_up(table, params, source, missing.dropped)
    # Text is coded again for each model that is tried, which is quick from a category.
    table = table.astype(dict.fromkeys(table.select_dtypes(["object", "str"]), "category"))
    for name in filter(None, [params.group, *params.strata]):
        check_spelling(table[name], source)
    coding, x = code_covariates(
        table,
        params.covariates,
        source,
        categorical=params.categorical,
        reference=params.reference,
        scheme=params.coding,
        interactions=params.interactions,
    )
    labels: tuple[str, ...] = ()
    if params.strata:
        codes, labels = _strata(table, tuple(dict.fromkeys(params.strata)))
        follow = replace(follow, strata=codes)
        check_rank(x, coding.terms, source, codes)
    sample = Sample(source, params, table, follow, coding, missing, labels, warnings)
    _check_choices(sample)
    return sample
