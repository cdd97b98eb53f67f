"""From a table's numeric and text columns to a design matrix with named terms."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from kcorlib.base.errors import InputError, suggest
from kcorlib.base.words import natural_order

MAX_LEVELS = 50
"""More than this, and a text column is likelier an identifier than a category."""

Scheme = Literal["reference", "effect"]


@dataclass(frozen=True)
class Missing:
    """Of `rows` rows, `dropped` lacked a value; `by_column` counts the gaps in each column."""

    rows: int
    dropped: int
    by_column: Mapping[str, int]


def complete_rows(table: pd.DataFrame, source: str = "the data") -> tuple[pd.DataFrame, Missing]:
    """The rows that have a value in every column, and a count of the others."""
    gaps = table.isna()
    by_column = {str(name): int(n) for name, n in gaps.sum().items() if n}
    kept = table[~gaps.any(axis=1)] if by_column else table
    if table.empty:
        raise InputError(f"{source}: there are no rows. Give one row for each person.")
    if kept.empty:
        worst = max(by_column, key=lambda name: by_column[name])
        raise InputError(
            f"{source}: every row lacks a value in some column; '{worst}' is empty in "
            f"{by_column[worst]:,} of {len(table):,}. Fill it in, or leave it out."
        )
    return kept, Missing(len(table), len(table) - len(kept), by_column)


def _label(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.15g}"


def categories(column: pd.Series) -> pd.Categorical:
    """A column as text labels, in numeric order where they are numbers: 1.0 becomes `1`."""
    codes, values = pd.factorize(column)
    labels = [_label(value) for value in values]
    levels = sorted(set(labels), key=natural_order)
    place = {level: i for i, level in enumerate(levels)}
    order = np.array([*(place[label] for label in labels), -1])
    return pd.Categorical.from_codes(order[codes], levels)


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

    def columns(self, column: pd.Series, scheme: Scheme) -> np.ndarray:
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

    def matrix(self, table: pd.DataFrame) -> np.ndarray:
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

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        covariates = (Covariate(c["name"], tuple(c["levels"])) for c in saved["covariates"])
        return cls(tuple(covariates), saved["scheme"], tuple(map(tuple, saved["interactions"])))


def _covariate(column: pd.Series, forced: bool, reference: str | None, source: str) -> Covariate:
    name = str(column.name)
    place = f"{source}, column '{name}'"
    if (column == column.iloc[0]).all():
        raise InputError(
            f"{place}: it is constant, so its effect cannot be estimated. "
            "Leave it out of the covariates."
        )
    if pd.api.types.is_numeric_dtype(column) and not forced and reference is None:
        if (infinite := np.isinf(column.to_numpy(float))).any():
            raise InputError(
                f"{place}, row {column.index[infinite][0]}: the value is infinite. "
                "Correct it, or leave the cell empty."
            )
        return Covariate(name)
    values = pd.Series(column.unique())
    numbers = pd.to_numeric(values, errors="coerce").notna()
    if not forced and reference is None and numbers.sum() > max(len(values) / 2, 4):
        text = column.isin(values[~numbers])
        if text.any():
            raise InputError(
                f"{place}, row {column.index[text][0]}: this is text, in a column that is mostly "
                "numbers. Correct it, or leave the cell empty."
            )
    if len(values) > MAX_LEVELS:
        raise InputError(
            f"{place}: it has {len(values):,} different values, and a category may have "
            f"{MAX_LEVELS}. Group them, or leave it out of the covariates."
        )
    check_spelling(column, source)
    levels = list(categories(values).categories)
    if reference is not None and reference not in levels:
        raise InputError(f"{place}: it has no level '{reference}'. {suggest(reference, levels)}")
    return Covariate(name, tuple(sorted(levels, key=lambda level: level != reference)))


def code_covariates(
    table: pd.DataFrame,
    names: Sequence[str],
    source: str = "the data",
    *,
    categorical: Iterable[str] = (),
    reference: Mapping[str, str] | None = None,
    scheme: Scheme = "reference",
    interactions: Iterable[tuple[str, str]] = (),
) -> tuple[Coding, np.ndarray]:
    """The coding of complete rows and their matrix. Constant or collinear columns are refused.

    Text columns are categories, as are those in `categorical` or `reference`. The reference
    level is the first in order, unless `reference` names another.
    """
    categorical, reference = set(categorical), reference or {}
    covariates = (
        _covariate(table[name], name in categorical, reference.get(name), source)
        for name in dict.fromkeys(names)
    )
    coding = Coding(tuple(covariates), scheme, tuple(interactions))
    if len(set(coding.terms)) < len(coding.terms):
        twice = next(term for term in coding.terms if coding.terms.count(term) > 1)
        raise InputError(f"{source}: two terms would both be called '{twice}'. Rename a column.")
    x = coding.matrix(table)
    check_rank(x, coding.terms, source)
    return coding, x


def check_rank(
    x: np.ndarray, terms: Sequence[str], source: str, strata: np.ndarray | None = None
) -> None:
    """Refuse a column that a constant, or the strata, and the columns before it determine."""
    centred = x - x.mean(axis=0)
    spread = np.einsum("ij,ij->j", centred, centred)
    if strata is not None:
        centred -= pd.DataFrame(centred).groupby(strata).transform("mean").to_numpy()
    gram = centred.T @ centred
    where = "" if strata is None else " within each stratum"
    for j, term in enumerate(terms):
        if gram[j, j] <= 1e-12 * spread[j]:
            raise InputError(
                f"{source}: '{term}' is constant{where}, so its effect cannot be estimated. "
                "Leave it out of the covariates."
            )
        scale = np.sqrt(np.diag(gram)[: j + 1])
        r = gram[: j + 1, : j + 1] / np.outer(scale, scale)
        weights = np.linalg.solve(r[:j, :j], r[:j, j])
        if 1 - r[:j, j] @ weights < 1e-10:
            others = ", ".join(f"'{terms[i]}'" for i in range(j) if abs(weights[i]) > 1e-5)
            raise InputError(
                f"{source}: '{term}' is collinear with {others}{where}, so their effects cannot "
                "be told apart. Leave one of them out of the covariates."
            )
