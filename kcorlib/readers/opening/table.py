"""A table of any format, as a header and batches of text cells.

A column is held as its distinct values and a code for each row. Cells are interpreted once per
distinct value, which lets careful parsing keep up with a national file.
"""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property
from statistics import median_low

import numpy as np
import pandas as pd
import polars as pl

from kcorlib.base import limits
from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError, all_of
from kcorlib.base.overlap import made_ahead

PADDING = " \t\r\n\xa0\u202f\u3000\u200b\ufeff\x1a"
MISSING = ("", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "\\n", ".")
"""Spellings of no value, in lower case."""
NO_VALUE = (*MISSING, "none", "-", "–", "—")
"""The same where a number or a date belongs. Among labels, the added ones mean something."""

EMPTY_ROW = "empty row"
REPEATED_HEADER = "repeats the header"

WRITTEN = ["enrollment", "stratum", "dose", "week", "at_risk", "deaths"]
"""How the header of a run's own `tables/counts.csv` begins."""
FAILED_FORMULA = r"^#[A-Za-z_/0]+[!?]$"
ADD_HEADER = (
    "The first row holds numbers or dates, so the file seems to have no header. Put a row of "
    "column names above it"
)
NO_HEADER = f"{ADD_HEADER}, or list them under `column_names` in the params file."


def normalized(name: str) -> str:
    """`At Risk` as `at_risk`."""
    text = unicodedata.normalize("NFKC", name).strip(PADDING).casefold()
    return re.sub(r"[\s_-]+", "_", text)


def key(name: str) -> str:
    """What is left of a name without its case and spacing."""
    return normalized(name).replace("_", "")


@dataclass(frozen=True)
class Column:
    name: str
    values: pl.Series
    """Trimmed text. An empty cell is the empty string."""
    codes: Array
    labels: Mapping[str, str] = field(default_factory=dict)
    """Where the values are a statistical package's value labels, the label of each number."""

    @cached_property
    def texts(self) -> list[str]:
        return self.values.to_list()

    def spread(self, per_value: Sequence[object] | Array | pl.Series) -> Array:
        """One entry per row, from one per distinct value."""
        return np.asarray(per_value).take(self.codes)

    def among(self, spellings: Collection[str]) -> Array:
        """Which distinct values are one of these lower-case spellings."""
        return self.values.str.to_lowercase().is_in(list(spellings)).to_numpy()

    def take(self, keep: Array) -> "Column":
        codes = self.codes[keep]
        present = np.bincount(codes, minlength=len(self.values)) > 0
        return replace(
            self, values=self.values.filter(present), codes=(present.cumsum() - 1)[codes]
        )

    def emptied(self, values: Array) -> "Column":
        """The column with these distinct values as empty cells."""
        return replace(self, values=self.values.clone().scatter(np.flatnonzero(values), ""))


def coded(cells: pl.DataFrame, names: Sequence[str]) -> list[Column]:
    """Columns of text, coded and given `names`. All go together, as each call to polars is dear."""
    # Hashing is twice as fast as a cast to categories. Of a million distinct values, two share a
    # 64-bit hash once in 30 million tables.
    hashes = cells.select(pl.all().drop_nulls().hash().implode())
    codes, values = [], []
    for hashed, is_filled in zip(hashes, cells.select(pl.all().is_not_null()), strict=True):
        numbers, distinct = pd.factorize(hashed[0].to_numpy())
        filled, examples = np.flatnonzero(is_filled.to_numpy()), np.empty(len(distinct), np.int64)
        examples[numbers] = filled
        if len(filled) < len(cells):
            every = np.full(len(cells), len(distinct))
            every[filled] = numbers
            numbers, examples = every, np.append(examples, every.argmax())
        codes.append(numbers)
        values.append(pl.col(hashed.name).gather(examples).str.strip_chars(PADDING).fill_null(""))
    texts = cells.select(one.implode() for one in values)
    return [Column(n, text[0], own) for n, text, own in zip(names, texts, codes, strict=True)]


@dataclass(frozen=True)
class Chunk:
    """What a format's reader yields: the chosen columns of some rows, as text."""

    cells: pl.DataFrame
    rows: Array
    """The number that a user sees beside each row."""
    is_empty: Callable[[Array], Array]
    """Whether the rows at these positions are empty in the other columns too."""


@dataclass(frozen=True)
class Batch:
    name: str
    rows: Array
    columns: dict[int, Column]

    def error(self, at: int, column: Column, problem: str) -> InputError:
        return InputError(f"{self.name}, row {self.rows[at]}, column '{column.name}': {problem}")

    def refuse(self, bad: Array, column: Column, problem: str) -> None:
        """Stop at the first bad row, if there is one."""
        if bad.any():
            raise self.error(int(bad.argmax()), column, problem)

    def take(self, keep: Array) -> "Batch":
        columns = {i: column.take(keep) for i, column in self.columns.items()}
        return Batch(self.name, self.rows[keep], columns)


@dataclass
class InputTable:
    name: str
    header: list[str]
    chunks: Callable[[list[int]], Iterator[Chunk]]
    """Reads the columns at these ascending positions. May be called once."""
    separator: str = ""
    """Empty where the format stores numbers as numbers."""
    sheet: str = ""
    skipped: dict[str, int] = field(default_factory=dict)
    """Rows that held no data, by reason; complete once the batches have been read."""
    labels: dict[int, dict[str, str]] = field(default_factory=dict)
    """By position, the `Column.labels` of the columns that have them, once they have been read."""
    levels: dict[int, list[str]] = field(default_factory=dict)
    """By position, the levels of each R factor in their order, once it has been read."""

    def __post_init__(self) -> None:
        self.header = [name.strip(PADDING) for name in self.header]
        if len(self.header) > limits.COLUMNS:
            raise InputError(
                f"{self.name}: {len(self.header):,} columns are more than the limit of "
                f"{limits.COLUMNS:,}. Keep only those that are needed."
            )

    @cached_property
    def keys(self) -> list[str]:
        return [key(name) for name in self.header]

    @property
    def is_written(self) -> bool:
        """Whether this may be a run's own counts, to which the keys for its input do not apply."""
        return self.header[: len(WRITTEN)] == WRITTEN

    @property
    def has_no_header(self) -> bool:
        dated = r"\d{4}-W?\d\d|\d\d?[./]\d\d?[./]\d{4}"
        return not looks_like_header(self.header) or any(re.match(dated, c) for c in self.header)

    def find(self, name: str) -> int | None:
        """A column's position, whatever its case and spacing."""
        found = [i for i, text in enumerate(self.header) if text == name]
        found = found or [i for i, text in enumerate(self.keys) if text == key(name)]
        if len(found) > 1:
            raise InputError(
                f"{self.name}: columns {found[0] + 1} and {found[1] + 1} are both named '{name}'. "
                "Rename or remove one."
            )
        return found[0] if found else None

    def require(self, name: str, remedy: str = "") -> int:
        if (found := self.find(name)) is not None:
            return found
        # A file with no header has a person's values in its place, which no message may show.
        names = {text.lower(): text for text in self.header if text}
        if self.has_no_header:
            remedy = NO_HEADER
        elif not remedy:
            near = get_close_matches(name.lower(), names, n=1)
            listed = ", ".join(list(names.values())[:30]) + (", …" if len(names) > 30 else "")
            remedy = f"Did you mean '{names[near[0]]}'?" if near else f"Choose from: {listed}."
        raise InputError(f"{self.name}: the column '{name}' is missing. {remedy}")

    def require_all(self, names: Iterable[str]) -> dict[str, int]:
        """Each column's position. One message names every column that is missing."""
        positions, problems = {}, []
        for name in names:
            try:
                positions[name] = self.require(name)
            except InputError as error:
                problems.append(str(error))
        if problems:
            raise InputError(all_of(problems[:1] if self.has_no_header else problems))
        return positions

    def batches(self, positions: Collection[int]) -> Iterator[Batch]:
        """The rows that hold data."""
        wanted = sorted(set(positions))
        # Parsing, coding and the caller's counting take about as long as each other.
        return made_ahead(self._batch(chunk, wanted) for chunk in made_ahead(self.chunks(wanted)))

    def whole(self, positions: Collection[int]) -> Batch:
        """All rows as one batch."""
        wanted, n = sorted(set(positions)), 0
        cells = [pl.DataFrame(schema={str(i): pl.String for i in wanted})]
        rows, empty = [np.empty(0, int)], [np.empty(0, bool)]
        for chunk in self.chunks(wanted):
            check_rows(self.name, n := n + len(chunk.rows))
            flags = blank_rows(chunk.cells)
            flags[flags] = chunk.is_empty(np.flatnonzero(flags)) if flags.any() else False
            cells.append(chunk.cells)
            rows.append(chunk.rows)
            empty.append(flags)
        joined = Chunk(pl.concat(cells), np.concatenate(rows), np.concatenate(empty).take)
        return self._batch(joined, wanted)

    def _batch(self, chunk: Chunk, positions: list[int]) -> Batch:
        cells, names = chunk.cells[list(map(str, positions))], [self.header[i] for i in positions]
        columns = dict(zip(positions, coded(cells, names), strict=True))
        for i in self.labels.keys() & columns.keys():
            columns[i] = replace(columns[i], labels=self.labels[i])
        batch = Batch(self.name, chunk.rows, columns)
        empty = _rows_of(batch, dict.fromkeys(positions, ""))
        dropped = {
            EMPTY_ROW: empty[chunk.is_empty(empty)] if len(empty) else empty,
            REPEATED_HEADER: _rows_of(batch, {i: self.header[i] for i in positions}),
        }
        keep = np.ones(len(batch.rows), bool)
        for reason, rows in dropped.items():
            if len(rows):
                self.skipped[reason] = self.skipped.get(reason, 0) + len(rows)
                keep[rows] = False
        return batch if keep.all() else batch.take(keep)


def check_rows(name: str, n_rows: float) -> None:
    """Refuse a table that is to be loaded whole, if it is too long for that."""
    if n_rows > limits.ROWS_IN_MEMORY:
        raise InputError(
            f"{name}: more than {limits.ROWS_IN_MEMORY:,} rows, the limit for this kind of table. "
            "Use a part of it."
        )


def _rows_of(batch: Batch, cells: dict[int, str]) -> Array:
    """The positions of the rows that hold exactly these cells."""
    found = {}
    # The columns with the fewest values come first, since most often one of them settles it.
    for i in sorted(cells, key=lambda i: len(batch.columns[i].values)):
        found[i] = (batch.columns[i].values == cells[i]).to_numpy()
        if not found[i].any():
            return np.empty(0, int)
    rows = np.arange(len(batch.rows))
    for i, is_cell in found.items():
        rows = rows[is_cell[batch.columns[i].codes[rows]]]
    return rows


def as_text(cells: pd.Series) -> pl.Series:
    """A column of any type as text, with null where a value is missing."""
    if isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "iuf":
        return pl.Series(cells.to_numpy(), nan_to_null=True).cast(pl.String)
    codes, values = pd.factorize(cells)
    return pl.Series([*map(str, values), None], dtype=pl.String).gather(codes)


def blank_rows(cells: pl.DataFrame) -> Array:
    blank = np.ones(len(cells), bool)
    for column in cells:
        if blank.any():
            blank[blank] = (column.filter(blank).str.strip_chars(PADDING) == "").fill_null(True)
    return blank


def looks_like_header(row: Sequence[str]) -> bool:
    """Whether names outnumber the cells that are numbers or dates."""
    filled = [cell.strip(PADDING) for cell in row if cell.strip(PADDING)]
    return 3 * sum(bool(re.fullmatch(r"[-+\d\s.,:;/W]+", cell)) for cell in filled) < len(filled)


def is_header(row: Sequence[str], names: Sequence[str]) -> bool:
    """Whether a file's first row is a header after all, though its columns were named for it."""
    return list(row[: len(WRITTEN)]) == WRITTEN or list(map(key, row)) == list(map(key, names))


def find_header(rows: Sequence[Sequence[str]], wanted: Collection[str]) -> tuple[int, int, int]:
    """The header's position among the first rows, the wanted names it holds, and their width.

    It is the row with the most wanted names. Failing that, it is the first row that is as wide
    as most, which a title is not.
    """
    keys = {key(name) for name in wanted}
    filled = {
        i: cells
        for i, row in enumerate(rows)
        if (cells := [j for j, cell in enumerate(row) if cell.strip(PADDING)])
    }
    if not filled:
        return 0, 0, 0
    width = median_low(cells[-1] + 1 for cells in list(filled.values())[len(filled) // 2 :])
    wide = [i for i, at in filled.items() if at[-1] + 1 >= width and 2 * len(at) >= width]
    found = {i: len(keys.intersection(map(key, set(rows[i])))) for i in filled}
    best = max(found, key=lambda i: (found[i], i in wide))
    if not found[best]:
        best = (wide or list(filled))[0]
        above = [i for i in filled if i < best and len(filled[i]) > 1]
        if above and not looks_like_header(rows[best]):
            best = above[-1]
    return best, found[best], width
