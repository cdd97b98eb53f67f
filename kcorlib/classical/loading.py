"""From a file or a DataFrame to a `Sample`, refusing what could be misread."""

from dataclasses import replace

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError, suggest
from kcorlib.base.settings import ParamsSource
from kcorlib.classical.params import SurvivalParams, survival_params
from kcorlib.classical.sample import Sample
from kcorlib.lifetimes import rsurvival
from kcorlib.lifetimes.covariates import (
    MAX_GROUPS,
    categories,
    check_rank,
    check_spelling,
    code_covariates,
)
from kcorlib.lifetimes.followup import FollowUp
from kcorlib.lifetimes.loading import People, load_people, source_name
from kcorlib.lifetimes.refusals import refuse_rows
from kcorlib.readers.formats import Data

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


def _follow_up(people: People, params: SurvivalParams, source: str) -> FollowUp:
    table, time, entry, dropped = people.table, people.time, people.entry, people.missing.dropped
    problem = "the time is negative. Measure from the origin, or leave the cell empty if unknown."
    for name in filter(None, [params.time, params.entry]):
        refuse_rows(table[name].astype(float) < 0, table[name], source, problem)
    event = _events(table[params.event], params.event_value, source)
    if not event.any():
        among = f" once {dropped:,} rows with missing values are dropped" if dropped else ""
        raise InputError(
            f"{source}, column '{params.event}': there are no events{among}, so nothing can be "
            "estimated. Check that this is the event column, with 1 for an event."
        )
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


def load_sample(data: Data | None = None, params: ParamsSource | SurvivalParams = None) -> Sample:
    """Read and check a table of people, for Kaplan–Meier curves and a Cox model.

    `data` is a file or a DataFrame; None takes R's `veteran`. `params` is a params file or a
    mapping of its keys. A row that lacks any value in use is dropped and counted. The result has
    the kept rows as `table`, their design matrix `x`, shaped (rows, terms), and a `model()`.

    >>> sample = load_sample(None, {"covariates": ["karno", "age"]})
    >>> sample.x.shape, sample.model().coef.round(4)
    ((137, 2), array([-0.0337, -0.0024]))
    """
    if not isinstance(params, SurvivalParams):
        params = survival_params(params, example=data is None)
    source, data = (EXAMPLE, _veterans()) if data is None else (source_name(data), data)
    others = [params.id, params.group, *params.covariates, *params.strata]
    people = load_people(data, params, source, str(params.event), others, typed=True)
    table, follow = people.table, _follow_up(people, params, source)
    # Text is coded again for each model that is tried, which is quick from a category.
    table = table.astype(dict.fromkeys(table.select_dtypes(["object", "str"]), "category"))
    for name in filter(None, [params.group, *params.strata]):
        check_spelling(table[name], source)
    coding, x = code_covariates(
        table, params.covariates, source, params, params.coding, params.interactions
    )
    labels: tuple[str, ...] = ()
    if params.strata:
        codes, labels = _strata(table, tuple(dict.fromkeys(params.strata)))
        follow = replace(follow, strata=codes)
        check_rank(x, coding.terms, source, codes)
    sample = Sample(
        source, params, table, follow, coding, people.missing, labels, (*people.warnings,)
    )
    _check_choices(sample)
    return sample
