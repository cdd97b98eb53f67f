"""From a table's numeric and text columns to a design matrix with named terms."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError, suggest
from kcorlib.lifetimes.levels import in_order
from kcorlib.lifetimes.params import PeopleParams
from kcorlib.lifetimes.refusals import refuse_rows

MAX_LEVELS = 50
"""More than this, and a text column is likelier an identifier than a category."""

MAX_GROUPS = 8
"""The most levels whose curves one panel can show with their bands."""

_NO_EFFECT = "so its effect cannot be estimated. Leave it out of the covariates."

Scheme = Literal["reference", "effect"]


def _number(label: str) -> float:
    try:
        return min(np.inf, float(label))  # in this order, "nan" counts as text
    except ValueError:
        return np.inf


def categories(column: pd.Series, reference: str | None = None) -> pd.Categorical:
    """A column as text labels, so that 1.0 becomes `1`: the reference, then the rest in order.

    The default reference is the least number or, with none, the first label by character code.
    Stored runs rely on that choice, which is not always the one that a person would list first.
    """
    codes, values = pd.factorize(column)
    labels = [value if isinstance(value, str) else f"{value:.15g}" for value in values]
    first = reference or min(labels, key=lambda label: (_number(label), label), default=None)
    levels = sorted(in_order(labels), key=lambda label: label != first)
    return pd.Categorical(labels, levels).take(codes, allow_fill=True)


def _spelling(label: str) -> str:
    """A label less what a slip of typing adds: case, spacing, letter forms, a final full stop."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")


def check_spelling(column: pd.Series, source: str) -> None:
    """Refuse two labels that look like one, since they would silently become two levels."""
    if pd.api.types.is_numeric_dtype(column):
        return
    counts = column.value_counts()
    labels = pd.Series(counts.index[counts > 0])
    for label in labels[labels.map(lambda text: _spelling(str(text))).duplicated()]:
        raise InputError(
            f"{source}, column '{column.name}', row {column.index[column == label][0]}: this "
            "label differs from another only in case, spacing, letter form or a full stop. "
            "Write them alike, or give them plainly different names."
        )


@dataclass(frozen=True)
class Covariate:
    """A number, or a category whose first level is the reference."""

    name: str
    levels: tuple[str, ...] = ()

    @property
    def terms(self) -> tuple[str, ...]:
        return tuple(f"{self.name}={level}" for level in self.levels[1:]) or (self.name,)

    def columns(self, column: pd.Series, scheme: Scheme) -> Array:
        if not self.levels:
            return column.to_numpy(float)[:, None]
        codes = categories(column).set_categories(self.levels).codes
        if (codes < 0).any():
            raise InputError(
                f"'{self.name}' has a value that the model was not fitted to. "
                f"Use one of: {', '.join(self.levels)}."
            )
        rows = np.eye(len(self.levels))[:, 1:]
        rows[0] = -1 if scheme == "effect" else 0
        return rows[codes]


@dataclass(frozen=True)
class Coding:
    """How covariates become columns. It codes new rows as it coded the ones it was made from."""

    covariates: tuple[Covariate, ...] = ()
    scheme: Scheme = "reference"
    interactions: tuple[tuple[str, str], ...] = ()

    def __getitem__(self, name: str) -> Covariate:
        return {covariate.name: covariate for covariate in self.covariates}[name]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(covariate.name for covariate in self.covariates)

    def _terms_by_block(self) -> dict[str, tuple[str, ...]]:
        return {c.name: c.terms for c in self.covariates} | {
            f"{a} × {b}": tuple(f"{s} × {t}" for s in self[a].terms for t in self[b].terms)
            for a, b in self.interactions
        }

    @property
    def terms(self) -> tuple[str, ...]:
        """A name for each column: `age`, `sex=M`, `age × sex=M`."""
        return tuple(term for terms in self._terms_by_block().values() for term in terms)

    @property
    def blocks(self) -> dict[str, list[int]]:
        """The columns of each covariate and each interaction."""
        blocks, first = {}, 0
        for name, terms in self._terms_by_block().items():
            blocks[name] = list(range(first, first + len(terms)))
            first += len(terms)
        return blocks

    def matrix(self, table: pd.DataFrame) -> Array:
        """Rows by terms, with no intercept."""
        for name in self.names:
            if name not in table:
                raise InputError(f"the model needs a value of '{name}'. Add that column.")
        parts = {c.name: c.columns(table[c.name], self.scheme) for c in self.covariates}
        products = [
            (parts[a][:, :, None] * parts[b][:, None, :]).reshape(len(table), -1)
            for a, b in self.interactions
        ]
        return np.hstack([np.empty((len(table), 0)), *parts.values(), *products])


def _covariate(column: pd.Series, params: PeopleParams, source: str) -> Covariate:
    name = str(column.name)
    place, reference = f"{source}, column '{name}'", params.reference.get(name)
    forced = name in params.categorical or reference is not None
    if column.dtype.kind == "M":
        raise InputError(
            f"{place}: it holds dates. Give a covariate as a number, such as the year."
        )
    if (column == column.iloc[0]).all():
        raise InputError(f"{place}: it is constant, {_NO_EFFECT}")
    if pd.api.types.is_numeric_dtype(column) and not forced:
        problem = "the value is infinite. Correct it, or leave the cell empty."
        refuse_rows(np.isinf(column.to_numpy(float)), column, source, problem)
        return Covariate(name)
    values = pd.Series(column.unique())
    numbers = pd.to_numeric(values, errors="coerce").notna()
    if not forced and numbers.sum() > max(len(values) / 2, 4):
        problem = "this is text, among numbers. Correct it, or leave the cell empty."
        refuse_rows(column.isin(values[~numbers]), column, source, problem)
    if len(values) > MAX_LEVELS:
        raise InputError(
            f"{place}: it has {len(values):,} different values, and a category may have "
            f"{MAX_LEVELS}. Group them, or leave it out of the covariates."
        )
    if name in params.per:
        raise InputError(f"per: '{name}' is a category, which has no units. Remove it from per.")
    check_spelling(column, source)
    levels = list(categories(values, reference).categories)
    if reference is not None and reference not in levels:
        raise InputError(f"{place}: it has no level '{reference}'. {suggest(reference, levels)}")
    return Covariate(name, tuple(levels))


def code_covariates(
    table: pd.DataFrame,
    names: Sequence[str],
    source: str = "the data",
    params: PeopleParams = PeopleParams(),  # noqa: B008 (it is frozen)
    scheme: Scheme = "reference",
    interactions: Iterable[tuple[str, str]] = (),
) -> tuple[Coding, Array]:
    """The coding of complete rows and their matrix. Constant or collinear columns are refused.

    Text columns are categories, as are those in `categorical` or `reference`. The reference
    level is that of `categories`, unless `reference` names another.
    """
    covariates = (_covariate(table[name], params, source) for name in dict.fromkeys(names))
    coding = Coding(tuple(covariates), scheme, tuple(interactions))
    if len(set(coding.terms)) < len(coding.terms):
        twice = next(term for term in coding.terms if coding.terms.count(term) > 1)
        raise InputError(f"{source}: two terms would both be called '{twice}'. Rename a column.")
    x = coding.matrix(table)
    check_rank(x, coding.terms, source)
    return coding, x


def _readable_unit(values: Array) -> float:
    spread = values.std()
    if 0.1 <= spread < 100 or (spread < 100 and not (values % 1).any()):
        return 1.0
    return float(f"1e{np.floor(np.log10(spread)):.0f}")


def term_units(coding: Coding, x: Array, per: Mapping[str, float]) -> Array:
    """For each term, the change in it that its hazard ratio is quoted for.

    That is 1 unless `per` says otherwise, or the ratio would be unreadable: a number whose standard
    deviation is 100 or more, or a fraction's under 0.1, takes the power of ten just below that.
    """
    size = dict.fromkeys(coding.names, 1.0)
    for name in (c.name for c in coding.covariates if not c.levels):
        size[name] = per.get(name) or _readable_unit(x[:, coding.blocks[name][0]])
    sizes = [*size.values(), *(size[a] * size[b] for a, b in coding.interactions)]
    return np.repeat(sizes, [len(columns) for columns in coding.blocks.values()])


def check_rank(x: Array, terms: Sequence[str], source: str, strata: Array | None = None) -> None:
    """Refuse a column that a constant, or the strata, and the columns before it determine."""
    centred = x - x.mean(axis=0)
    spread = np.einsum("ij,ij->j", centred, centred)
    if strata is not None:
        centred -= pd.DataFrame(centred).groupby(strata).transform("mean").to_numpy()
    gram = centred.T @ centred
    where = "" if strata is None else " within each stratum"
    for j, term in enumerate(terms):
        if gram[j, j] <= 1e-12 * spread[j]:
            raise InputError(f"{source}: '{term}' is constant{where}, {_NO_EFFECT}")
        scale = np.sqrt(np.diag(gram)[: j + 1])
        r = gram[: j + 1, : j + 1] / np.outer(scale, scale)
        weights = np.linalg.solve(r[:j, :j], r[:j, j])
        if 1 - r[:j, j] @ weights < 1e-10:
            others = ", ".join(f"'{terms[i]}'" for i in range(j) if abs(weights[i]) > 1e-5)
            raise InputError(
                f"{source}: '{term}' is collinear with {others}{where}, so their effects cannot "
                "be told apart. Leave one of them out of the covariates."
            )
