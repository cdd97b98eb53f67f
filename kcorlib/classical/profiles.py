"""The people, real or not, whose survival a Cox model is asked to predict."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError, suggest
from kcorlib.classical.sample import Sample
from kcorlib.lifetimes.covariates import MAX_LEVELS, categories


@dataclass(frozen=True, eq=False)
class Profile:
    label: str
    values: dict[str, str]
    """Of every covariate."""
    x: Array
    strata: Array
    """The codes of the strata that such a person may be in, with the most events first."""
    extrapolated: tuple[str, ...] = ()
    """The covariates whose values lie outside those of the data."""


def in_words(values: Mapping[str, str]) -> str:
    return ", ".join(f"{name}={value}" for name, value in values.items())


def _typical_value(sample: Sample, name: str, rows: Array) -> str:
    """Among some `rows`: a number's mean, or the commonest level of a category or a flag."""
    column, weight = sample.table[name], sample.follow.weights * rows
    if not sample.coding[name].levels and column.nunique() > 2:
        return f"{np.average(column.to_numpy(float), weights=weight):.12g}"
    levels = categories(column, sample.params.reference.get(name))
    return str(levels.categories[np.bincount(levels.codes, weight).argmax()])


def typical_values(sample: Sample) -> dict[str, str]:
    """Each covariate's typical value, over people as they entered."""
    rows = sample.follow.first_rows
    return {name: _typical_value(sample, name, rows) for name in sample.coding.names}


def strata_of(sample: Sample, rows: Array | slice = slice(None)) -> Array:
    """The codes of the strata that hold these `rows`, with the most events first."""
    follow = sample.follow
    if follow.strata is None:
        return np.zeros(1, int)
    codes, events = np.unique(follow.strata[rows]), np.bincount(follow.strata, follow.event)
    return codes[np.argsort(-events[codes], kind="stable")]


def group_profiles(sample: Sample) -> list[Profile]:
    """A typical person in each level of `group`, which is a covariate or divides the strata."""
    group, codes = sample.params.group, sample.group_codes
    if group is None or codes is None:
        return []
    typical, profiles = typical_values(sample), []
    for code, level in enumerate(sample.groups):
        rows = codes == code
        values, strata = typical, strata_of(sample, rows)
        if group in typical:
            values = typical | {group: _typical_value(sample, group, rows)}
            strata = strata_of(sample)
        profiles.append(Profile(level, values, sample.coded(values, "group"), strata))
    return profiles


def _rows_with(sample: Sample, values: Mapping[str, str]) -> Array:
    rows = np.ones(len(sample.table), bool)
    for name, value in values.items():
        levels = categories(sample.table[name])
        if value not in levels.categories:
            few = len(levels.categories) <= MAX_LEVELS
            remedy = suggest(value, levels.categories) if few else "Write it as the file does."
            raise InputError(f"profiles: '{name}' has no level '{value}'. {remedy}")
        rows &= levels == value
    if not rows.any():
        raise InputError(f"profiles: nobody has {in_words(values)}. Name a stratum that exists.")
    return rows


def _is_outside(column: pd.Series, value: str) -> bool:
    return not column.min() <= float(value) <= column.max()


def given_profiles(sample: Sample) -> list[Profile]:
    """Those of the key `profiles`. With neither that nor a `group`, one typical person."""
    asked: Sequence[Mapping[str, str]] = sample.params.profiles
    asked = asked or ([] if sample.params.group else [{}])
    if not (asked and sample.coding.terms):
        return []
    typical, profiles = typical_values(sample), {}
    numbers = [c.name for c in sample.coding.covariates if not c.levels]
    for given in asked:
        values = {name: given.get(name, value) for name, value in typical.items()}
        x = sample.coded(values, "profiles")
        stratum = {name: value for name, value in given.items() if name not in values}
        strata = strata_of(sample, _rows_with(sample, stratum))
        outside = [n for n in numbers if n in given and _is_outside(sample.table[n], given[n])]
        label = in_words(given) or "typical person"
        profiles[label] = Profile(label, values, x, strata, tuple(outside))
    return list(profiles.values())
