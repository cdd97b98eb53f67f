"""From a file or a DataFrame to a `Sample`, refusing what could be misread."""

from dataclasses import replace

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError, suggest
from kcorlib.base.settings import ParamsSource
from kcorlib.classical.params import SurvivalParams, survival_params
from kcorlib.classical.profiles import given_profiles
from kcorlib.classical.sample import Sample
from kcorlib.lifetimes import rsurvival
from kcorlib.lifetimes.cautions import few_clusters, late_entry, odd_references
from kcorlib.lifetimes.covariates import (
    MAX_GROUPS,
    categories,
    check_rank,
    check_spelling,
    code_covariates,
)
from kcorlib.lifetimes.loading import People, load_people, source_name
from kcorlib.lifetimes.outcome_checks import check_event
from kcorlib.lifetimes.persons import find_people, unnamed_people
from kcorlib.project.files import data_named_in
from kcorlib.readers.opening.formats import Data

EXAMPLE = "the veterans' lung cancer trial"
_MAX_INTERVALS = 2000
MOST_REPEATED = 1_000_000
"""Frequency weights are written out as rows, up to this many people."""


def _veterans() -> pd.DataFrame:
    table = rsurvival.dataset("veteran")
    return table.assign(
        trt=table.trt.map({1: "standard", 2: "test"}), prior=table.prior.map({0: "no", 10: "yes"})
    )


def stanford_heart() -> Sample:
    """The Stanford heart data of R's survival package, as a `Sample` of 103 people in 172 rows.

    Its transplant is a covariate that changes over time.
    """
    columns = {"entry": "start", "time": "stop", "event": "event", "id": "id"}
    covariates = ["age", "surgery", "transplant"]
    return load_sample(rsurvival.dataset("heart"), columns | {"covariates": covariates})


def _refuse_no_events(people: People, params: SurvivalParams, source: str) -> None:
    place = f"{source}, column '{params.event}'"
    if not people.follow.events:
        left_out = people.missing.rows - len(people.table)
        among = f" once {left_out:,} rows are left out" if left_out else ""
        raise InputError(
            f"{place}: there are no events{among}, so nothing can be estimated. Check that this "
            "is the event column, with 1 for an event."
        )


def _with_people(sample: Sample) -> Sample:
    """Join each person's rows. If anyone has several events, people become the clusters."""
    follow = sample.follow
    person = find_people(follow, sample.table, sample.params, sample.source)
    if person is None:
        return sample
    if not follow.robust and np.bincount(person[follow.event]).max() > 1:
        follow = replace(follow, cluster=person)
    return replace(sample, follow=replace(follow, person=person))


def _repeated(sample: Sample) -> Sample:
    """Write frequency weights out as rows, so that every result is that of the single people."""
    params, count = sample.params, sample.follow.weights
    if (count % 1).any() or count.sum() > MOST_REPEATED:
        why = f"are not whole numbers that add up to {MOST_REPEATED:,} or less"
        if params.id and not params.cluster:
            raise InputError(f"{sample.source}: the frequency weights {why}, as `id` needs.")
        warning = (
            f"The frequency weights {why}, so each row is fitted once, with its weight. Efron's "
            "method then counts tied rows, not tied people, as in R, and the checks of single "
            "people's residuals are left out."
        )
        return replace(sample, warnings=(*sample.warnings, warning))
    sample = sample.rows(np.repeat(np.arange(len(count)), count.astype(int)))
    table = sample.table
    if params.id and params.id != params.cluster:
        copy = np.arange(len(table)) - np.repeat(count.cumsum() - count, count.astype(int))
        names = table[params.id].astype(str) + " #" + (copy + 1).astype(int).astype(str)
        table = table.assign(**{params.id: names})
    return replace(sample, table=table, follow=replace(sample.follow, weight=None))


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
    given_profiles(sample)
    died = follow.time[follow.event]
    if len(np.unique(np.searchsorted(params.periods, died))) <= len(params.periods):
        raise InputError(f"periods: one of them holds no events in {source}. Move or drop a cut.")
    span = follow.time.max() - follow.start.min()
    if span / (params.life_table_step or span) > _MAX_INTERVALS:
        raise InputError(
            f"life_table_step: it gives more than {_MAX_INTERVALS:,} intervals. Raise it."
        )


def _cautions(sample: Sample, stored_levels: dict[str, list[str]]) -> list[str]:
    params, cluster = sample.params, sample.follow.cluster
    groups = {f"{params.group}={level}": follow for level, follow in sample.groups.items()}
    cautions = late_entry(groups, "the curves, risks, medians, means and life tables")
    if sample.recurrent:
        cautions.append(
            f"Some people have more than one event, so variances are robust, with "
            f"'{params.cluster or params.id}' as the cluster. Survival, risks, medians and life "
            "tables then describe a person who has events at the average rate, not the time to a "
            "first event; the cumulative hazard is the mean number of events."
        )
    if cluster is not None:
        place = f"{sample.source}, column '{params.cluster or params.id or params.weight}'"
        cautions += few_clusters(cluster, len(sample.coding.terms), place)
    levels = {covariate.name: covariate.levels for covariate in sample.coding.covariates}
    if params.coding == "effect":  # no level is the reference of a hazard ratio
        levels = {name: own for name, own in levels.items() if not own}
    if params.group:
        levels[params.group] = tuple(sample.groups)
    cautions += unnamed_people(sample.follow, params)
    return cautions + odd_references(levels, stored_levels, params)


def load_sample(data: Data | None = None, params: ParamsSource | SurvivalParams = None) -> Sample:
    """Read and check a table of people, for Kaplan–Meier curves and a Cox model.

    `data` is a file or a DataFrame; None takes R's `veteran`. `params` is a params file or a
    mapping of its keys. A row that lacks any value in use is dropped and counted. The result has
    the kept rows as `table`, their design matrix `x`, shaped (rows, terms), and a `model()`.

    >>> sample = load_sample(None, {"covariates": ["karno", "age"]})
    >>> sample.x.shape, sample.model().coef.round(4)
    ((137, 2), array([-0.0337, -0.0024]))
    """
    data = data_named_in(params) if data is None else data
    if not isinstance(params, SurvivalParams):
        params = survival_params(params, example=data is None)
    source, data = (EXAMPLE, _veterans()) if data is None else (source_name(data), data)
    others = [params.group, *params.covariates, *params.strata]
    outcome = str(params.event)
    people = load_people(data, params, source, outcome, others, check_event, typed=True)
    _refuse_no_events(people, params, source)
    table, follow = people.table, people.follow
    inferred = {"weight_type": people.weight_type, "time_unit": people.time_unit}
    params = params.model_copy(update=inferred)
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
    warnings, marks = tuple(people.warnings), tuple(people.event_labels)
    sample = Sample(source, params, table, follow, coding, people.missing, labels, warnings, marks)
    sample = _with_people(_repeated(sample) if people.weight_type == "frequency" else sample)
    _check_choices(sample)
    return replace(sample, warnings=(*sample.warnings, *_cautions(sample, people.stored_levels)))
