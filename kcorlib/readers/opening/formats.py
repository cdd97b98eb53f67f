"""Opening an input: each file's format is told from its first bytes, whatever its name."""

import bz2
import gzip
import io
import lzma
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, TypeAlias
from zipfile import BadZipFile, ZipFile

import numpy as np
import pandas as pd
import polars as pl

from kcorlib.base import limits
from kcorlib.base.arrays import Array
from kcorlib.base.decoding import as_utf8
from kcorlib.base.errors import InputError, suggest
from kcorlib.base.settings import FileSettings
from kcorlib.base.words import listing
from kcorlib.readers.opening import packages
from kcorlib.readers.opening.date_parts import date_parts, with_joined_dates
from kcorlib.readers.opening.delimited import read_delimited
from kcorlib.readers.opening.files import for_file, input_files, is_clutter, is_shard, short_names
from kcorlib.readers.opening.table import Chunk, InputTable, as_text, blank_rows, key

Data: TypeAlias = str | Path | pd.DataFrame

BLOCK_BYTES = 16 << 20
_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"\xfd7zXZ\0": lzma, b"BZh9": bz2}
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_PARQUET_ROWS = 1_000_000
_DEEPEST = 3


@contextmanager
def _intact(name: str) -> Iterator[None]:
    """Turn the many ways in which a damaged file fails into one message."""
    try:
        yield
    except (EOFError, BadZipFile, gzip.BadGzipFile, lzma.LZMAError, zlib.error):
        raise InputError(f"{name}: the file is damaged or cut short. Copy it again.") from None
    except pl.exceptions.PolarsError:
        raise InputError(
            f"{name}: the Parquet file is damaged, or a needed column is not text, numbers or "
            "dates. Write it again."
        ) from None
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror or error}.") from None


@dataclass
class Input:
    """The tables of an input. Each must be read before the next is asked for."""

    data: Data
    settings: FileSettings
    wanted: Collection[str] = ()
    """Column names that help to find the header and the sheet."""
    column_names: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """By file name or pattern, the names of the columns of files with no header."""
    lacking: Callable[[InputTable], list[str]] | None = None
    """The needed columns that a sheet lacks. By default, all of `wanted` are needed."""
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    measured: Collection[str] = ()
    """Columns whose numbers are wanted even where each has a value label, such as times."""

    def __iter__(self) -> Iterator[InputTable]:
        return (with_joined_dates(table, self.wanted) for table in self._all_tables())

    def _all_tables(self) -> Iterator[InputTable]:
        if isinstance(self.data, pd.DataFrame):
            yield _frame_table(self.data, self._names("DataFrame"))
            return
        files = input_files(self.data)
        for path, name in zip(files, short_names(files), strict=True):
            with _intact(name), path.open("rb") as stream:
                yield from self._tables(stream, name, path, 0)

    def _names(self, name: str) -> Sequence[str]:
        return for_file(self.column_names, name) or ()

    def labelled(self, column: str) -> bool:
        """Whether a column's value labels take the place of its numbers."""
        return key(column) not in map(key, self.measured)

    @property
    def _header_names(self) -> list[str]:
        return [*self.wanted, *(part for name in self.wanted for part in date_parts(name))]

    def _lacking(self, table: InputTable) -> list[str]:
        table = with_joined_dates(table, self.wanted)
        if self.lacking:
            return self.lacking(table)
        return [name for name in self.wanted if key(name) not in table.keys]

    def _tables(
        self, stream: IO[bytes], name: str, path: Path | None, depth: int
    ) -> Iterator[InputTable]:
        head = stream.read(32)
        stream.seek(0)
        if depth > _DEEPEST:
            raise InputError(f"{name}: archives are nested too deeply. Unpack the file first.")
        if packing := next((kind for mark, kind in _PACKED.items() if head.startswith(mark)), None):
            with packing.open(stream) as inner:
                yield from self._tables(inner, name, None, depth + 1)
        elif head.startswith(b"PK\x03\x04"):
            yield from self._archive(path or _unpacked(stream, name), name, depth)
        elif head.startswith(b"PAR1"):
            yield _parquet_table(path or _unpacked(stream, name), name)
        elif package := packages.package_of(head):
            yield self._package_table(package, stream, name, path)
        elif head.startswith(_OLD_EXCEL):
            raise InputError(
                f"{name}: this is an old or password-protected Excel file. Save it as xlsx with "
                "no password, or as CSV."
            )
        else:
            raw = _blocks(stream, name)
            text = as_utf8(raw, name, self.settings.encoding, self.warnings, self.wanted)
            yield read_delimited(text, name, self._header_names, self._names(name), self.warnings)

    def _package_table(
        self, package: str, stream: IO[bytes], name: str, path: Path | None
    ) -> InputTable:
        if package != packages.R:
            source = path or _unpacked(stream, name)
            return packages.read_stat(package, source, name, self.settings.encoding, self.labelled)
        packages.require("rdata", package, name)
        from kcorlib.readers.opening.r_data import read_r

        remedy = "In R, save only the needed columns with saveRDS, or write the table as CSV."
        content = _unpacked(stream, name, remedy)
        frames = read_r(content, name, self.settings.encoding, self.warnings)
        tables = {
            title: packages.table_of(
                f"{name}, object '{title}'" if len(frames) > 1 else name, frame, self.labelled
            )
            for title, frame in frames.items()
        }
        return _one_object(tables, name, self.settings.sheet, self._lacking)

    def _archive(self, source: Path | bytes, name: str, depth: int) -> Iterator[InputTable]:
        with ZipFile(source if isinstance(source, Path) else io.BytesIO(source)) as archive:
            members = {m.filename: PurePosixPath(m.filename).name for m in archive.infolist()}
            if "xl/workbook.xml" in members:
                from kcorlib.readers.opening.excel import Workbook

                book = Workbook(source, archive, name, self._header_names, self._names(name))
                yield from book.tables(self.settings.sheet, self._lacking, self.notes)
                return
            files = [m for m, base in members.items() if m[-1] != "/" and not is_clutter(base)]
            shards = files if len(files) == 1 else [m for m in files if is_shard(members[m])]
            if not shards:
                raise InputError(f"{name}: it holds no table. Save the data as CSV or xlsx.")
            for member in sorted(shards):
                try:
                    stream = archive.open(member)
                except RuntimeError:
                    raise InputError(
                        f"{name}: it has a password, or a kind of compression that cannot be read "
                        "here. Unpack it first."
                    ) from None
                with stream:
                    yield from self._tables(stream, f"{name}/{member}", None, depth + 1)


def _one_object(
    tables: dict[str, InputTable],
    name: str,
    chosen: str | None,
    lacking: Callable[[InputTable], list[str]],
) -> InputTable:
    """Of an R file's data frames, the `chosen` one, or the only one with the needed columns."""
    if len(tables) == 1:
        return next(iter(tables.values()))
    if chosen is not None and chosen not in tables:
        raise InputError(f"{name}: there is no data frame '{chosen}'. {suggest(chosen, tables)}")
    fitting = [chosen] if chosen else [title for title in tables if not lacking(tables[title])]
    if len(fitting) != 1:
        raise InputError(
            f"{name}: it holds the data frames {listing(list(tables))}. Name the one to read with "
            "`sheet` in the params file."
        )
    return tables[fitting[0]]


def _blocks(stream: IO[bytes], name: str) -> Iterator[bytes]:
    """Rows are read after `Input` has handed the table over, so they need a guard of their own."""
    with _intact(name):
        while block := stream.read(_to_line_end(stream)):
            yield block


def _to_line_end(stream: IO[bytes]) -> int:
    """The size of the next block. One that ends with a line need not be copied to be parsed."""
    if not isinstance(stream, io.BufferedReader):  # in a packed file, seeking is slow
        return BLOCK_BYTES
    start = stream.tell()
    stream.seek(start + BLOCK_BYTES)
    further = len(stream.readline(limits.LINE_BYTES))
    stream.seek(start)
    return BLOCK_BYTES + further


def _unpacked(stream: IO[bytes], name: str, remedy: str = "Unpack it first.") -> bytes:
    content = io.BytesIO()
    for block in _blocks(stream, name):
        if content.tell() + content.write(block) > limits.UNPACKED_BYTES:
            raise InputError(
                f"{name}: it unpacks to more than the limit of {limits.UNPACKED_BYTES:,} bytes. "
                f"{remedy}"
            )
    return content.getvalue()


def _parquet_table(source: Path | bytes, name: str) -> InputTable:
    with _intact(name):
        scan = pl.scan_parquet(source, glob=False, hive_partitioning=False)
        header, n = scan.collect_schema().names(), scan.select(pl.len()).collect().item()

    def chunks(positions: list[int]) -> Iterator[Chunk]:
        for start in range(0, n, _PARQUET_ROWS):
            part = scan.slice(start, _PARQUET_ROWS)
            with _intact(name):
                cells = part.select(pl.nth(i).cast(str).alias(str(i)) for i in positions).collect()
            yield Chunk(cells, start + 1 + np.arange(len(cells)), partial(is_empty, part))

    def is_empty(part: pl.LazyFrame, at: Array) -> Array:
        with _intact(name):
            return part.select(pl.all_horizontal(pl.all().is_null())).collect()[:, 0].to_numpy()[at]

    return InputTable(name, header, chunks)


def _frame_table(frame: pd.DataFrame, names: Sequence[str]) -> InputTable:
    def text(rows: pd.DataFrame, positions: Collection[int]) -> pl.DataFrame:
        return pl.DataFrame({str(i): as_text(rows.iloc[:, i]) for i in positions})

    def chunks(positions: list[int]) -> Iterator[Chunk]:
        rows, every = 1 + np.arange(len(frame)), range(frame.shape[1])
        yield Chunk(
            text(frame, positions), rows, lambda at: blank_rows(text(frame.iloc[at], every))
        )

    header = names if len(names) == frame.shape[1] else frame.columns
    return InputTable("DataFrame", list(map(str, header)), chunks)
