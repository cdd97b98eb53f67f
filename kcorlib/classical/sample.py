"""A checked table of people, with the Cox model that the settings describe."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError, suggest
from kcorlib.classical.cox import Cox, fit_cox
from kcorlib.classical.firth import fit_firth
from kcorlib.classical.params import SurvivalParams
from kcorlib.lifetimes.covariates import MAX_GROUPS, Coding, Scheme, categories, term_units
from kcorlib.lifetimes.followup import FollowUp, rounded
from kcorlib.lifetimes.missing import Missing

EVERYONE = "(everyone)"
LARGE = 20_000
"""Above this many rows, analyses that take hundreds of fits run only when they are asked for."""


def thirds(column: pd.Series) -> pd.Categorical:
    """A number cut near its tertiles, into as many of three groups as it fills."""
    values = column.to_numpy(float)
    tertiles = np.quantile(values, [1 / 3, 2 / 3])
    for digits in range(2, 10):
        if all(abs(rounded(t, digits) - t) <= values.std() / 10 for t in tertiles):
            break
    cuts = sorted({rounded(t, digits) for t in tertiles})
    if cuts[0] >= values.max():
        cuts = [rounded(values.mean(), digits)]
    middle = [f"over {cuts[0]:.9g} to {cuts[1]:.9g}"] if len(cuts) > 1 else []
    labels = [f"up to {cuts[0]:.9g}", *middle, f"over {cuts[-1]:.9g}"]
    cut = pd.Categorical.from_codes(np.searchsorted(cuts, values), labels)
    return cut.remove_unused_categories()


@dataclass(frozen=True, eq=False)
class Sample:
    """Complete rows. `table`, `follow` and `x` are person-level, and stay out of reports."""

    source: str
    params: SurvivalParams
    table: pd.DataFrame
    follow: FollowUp
    coding: Coding
    missing: Missing
    strata: tuple[str, ...] = ()
    """The label of each code in `follow.strata`."""
    warnings: tuple[str, ...] = ()
    """What had to be guessed or left out."""
    event_labels: tuple[str, ...] = ("1",)
    _fits: dict[Coding, Cox] = field(default_factory=dict, repr=False)

    @cached_property
    def x(self) -> Array:
        return self.coding.matrix(self.table)

    @cached_property
    def units(self) -> Array:
        """For each term, the change in it that its hazard ratio is quoted for."""
        return term_units(self.coding, self.x, self.params.per)

    @property
    def large(self) -> bool:
        return len(self.follow) > LARGE

    @property
    def people(self) -> int:
        if self.params.id:
            return self.table[self.params.id].nunique()
        if self.follow.person is not None:
            return len(np.unique(self.follow.person))
        return round(self.follow.heads.sum())

    @property
    def recurrent(self) -> bool:
        """Whether anyone has one event after another."""
        person = self.follow.person
        return person is not None and bool(np.bincount(person[self.follow.event]).max() > 1)

    def stratum_label(self, code: int) -> str:
        return self.strata[code] if self.strata else ""

    def levels(self, name: str) -> pd.Categorical:
        """A column as groups, with the reference first. A number of many values is cut in three."""
        column, reference = self.table[name], self.params.reference.get(name)
        named = reference is not None or name in self.params.categorical
        if pd.api.types.is_numeric_dtype(column) and not named and column.nunique() > MAX_GROUPS:
            return thirds(column)
        return categories(column, reference)

    def split_by(self, name: str | None) -> dict[str, FollowUp]:
        if name is None:
            return {EVERYONE: self.follow}
        levels = self.levels(name)
        return {level: self.follow[levels.codes == k] for k, level in enumerate(levels.categories)}

    @cached_property
    def groups(self) -> dict[str, FollowUp]:
        """Follow-up by level of `group`, with the reference first."""
        return self.split_by(self.params.group)

    @property
    def group_codes(self) -> Array | None:
        return self.levels(self.params.group).codes if self.params.group else None

    def coded(self, values: Mapping[str, str], key: str) -> Array:
        """The row of `x` for covariate `values`, which are from the params' `key`.

        A covariate that is not named is at its reference level, or at 0.
        """
        cells: dict[str, str | float] = {}
        for c in self.coding.covariates:
            text = values.get(c.name, c.levels[0] if c.levels else "0")
            if c.levels and text not in c.levels:
                raise InputError(
                    f"{key}: '{c.name}' has no level '{text}'. {suggest(text, c.levels)}"
                )
            cells[c.name] = text if c.levels else float(pd.to_numeric(text, errors="coerce"))
            if not c.levels and not np.isfinite(cells[c.name]):
                raise InputError(f"{key}: '{c.name}' is a number, and '{text}' is not. Give one.")
        return self.coding.matrix(pd.DataFrame([cells]))[0]

    @cached_property
    def stratified_by_group(self) -> Self:
        """The sample with a baseline for each level of `group`, unless its model has the group."""
        group, codes = self.params.group, self.group_codes
        if codes is None or group in (*self.coding.names, *self.params.strata):
            return self
        labels = [f"{group}={level}" for level in self.groups]
        if self.follow.strata is not None:
            codes = self.follow.strata * np.int64(len(labels)) + codes
            labels = [f"{stratum}, {label}" for stratum in self.strata for label in labels]
        present, codes = np.unique(codes, return_inverse=True)
        follow, strata = replace(self.follow, strata=codes), tuple(labels[k] for k in present)
        return replace(self, follow=follow, strata=strata, _fits={})

    def with_model(self, names: Iterable[str], pairs: Iterable[tuple[str, str]] = ()) -> Self:
        """The same rows with some of the covariates. Fits are shared, so none is made twice."""
        names = set(names)
        covariates = tuple(c for c in self.coding.covariates if c.name in names)
        return replace(self, coding=Coding(covariates, self.coding.scheme, tuple(pairs)))

    def without(self, block: str) -> Self:
        """The model less one interaction, or less one covariate and its interactions."""
        pairs = [p for p in self.coding.interactions if block not in (*p, " × ".join(p))]
        return self.with_model(set(self.coding.names) - {block}, pairs)

    def recoded(self) -> Self:
        """The same covariates, with no interactions, in the other of the two codings."""
        scheme: Scheme = "effect" if self.coding.scheme == "reference" else "reference"
        return replace(self, coding=Coding(self.coding.covariates, scheme))

    def rows(self, kept: Array) -> Self:
        return replace(self, table=self.table.iloc[kept], follow=self.follow[kept], _fits={})

    def fit(self) -> Cox:
        """The ordinary fit, in which a coefficient may be infinite."""
        if self.coding not in self._fits:
            fit = fit_cox(self.follow, self.x, self.coding.terms, self.params.ties)
            self._fits[self.coding] = fit
        return self._fits[self.coding]

    def firth(self) -> Cox | None:
        return fit_firth(self.follow, self.x, self.coding.terms, self.params.ties)

    def model(self) -> Cox:
        """The fit to report: Firth's where a coefficient is infinite or `firth` is set."""
        cox = self.fit()
        if cox.uninformed:
            raise InputError(
                f"{self.source}: among those at risk at each event, '{cox.uninformed[0]}' is "
                "constant or collinear with other covariates, so its effect cannot be estimated. "
                "Leave it out of the covariates."
            )
        if not (cox.terms and (cox.infinite or self.params.firth)):
            return cox
        if penalized := self.firth():
            return penalized
        raise InputError(
            f"{self.source}: the Cox model has no finite estimate for "
            f"'{(cox.infinite or cox.terms)[0]}', even with Firth's correction. "
            "Merge rare levels, or use fewer covariates."
        )
