"""CSV and its relatives, read in blocks so that a file of any size fits in memory."""

import csv
import io
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

import numpy as np
import polars as pl

from kcorlib.base import limits
from kcorlib.base.arrays import Array
from kcorlib.base.decoding import not_valid
from kcorlib.base.errors import InputError
from kcorlib.base.overlap import made_ahead
from kcorlib.readers.opening.table import (
    PADDING,
    Chunk,
    InputTable,
    find_header,
    is_header,
    looks_like_header,
)

_SEPARATORS = ",;\t| "
_JSON = re.compile(r'\[\s*[\[{]|\{\s*"[^"]*"\s*:')
_POINTERS = ("version https://git-lfs", "/annex/objects/")
_MOST_EXTRA_CELLS = 1_000
_ROW_NAMES = "\0"
"""Stands in the header for the column of row names that R leaves unnamed."""
_LONG_LINE = (
    f"a line is longer than the limit of {limits.LINE_BYTES:,} bytes. Check that this is a table "
    "with one row on each line, and that every opening quote is closed."
)


def _is_old_mac(start: bytes) -> bool:
    """Whether most lines end in a lone carriage return. Within quotes, a value may hold either."""
    ends = re.findall(rb"\r*\n|\r", re.sub(rb'"[^"]*"', b"", start[: limits.LINE_BYTES]))
    return 2 * ends.count(b"\r") >= len(ends) > 0


def _blocks(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Runs of whole lines, then any last line that has no end. A long line ends the stream."""
    rest, old_mac = b"", None
    for chunk in chunks:
        if old_mac is None and (b"\n" in chunk or b"\r" in chunk[:-1]):
            old_mac = b"\r" in chunk and _is_old_mac(chunk.removesuffix(b"\r"))
        chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if old_mac else chunk
        if end := chunk.rfind(b"\n") + 1:
            yield b"".join((rest, memoryview(chunk)[:end])) if rest else chunk[:end]
            rest = b""
        rest += chunk[end:]
        if len(rest) > limits.LINE_BYTES:
            break
    if rest:
        yield rest


def _check(block: bytes, name: str, first_row: int) -> None:
    at, problem = 0, ""
    while len(block) - at > limits.LINE_BYTES and not problem:
        end = block.rfind(b"\n", at, at + limits.LINE_BYTES + 1) + 1
        at, problem = (end, "") if end else (at, _LONG_LINE)
    if (zero := block.find(b"\0")) >= 0:
        at = zero
        problem = "this is not text. Save the table as CSV, TSV, Parquet or xlsx."
    if problem:
        row = first_row + block.count(b"\n", 0, at)
        raise InputError(f"{name}, row {row}: {problem}")


def _first_lines(block: bytes) -> list[bytes]:
    lines, filled = [], 0
    for line in io.BytesIO(block[: 2 * limits.LINE_BYTES]):
        lines.append(line)
        if (filled := filled + bool(line.strip(b',;\t\r\n "'))) >= 2 * limits.TITLE_ROWS:
            break
    return lines


def _records(lines: list[str], separator: str) -> tuple[list[list[str]], list[int]]:
    """The first rows, leniently, and the number of lines up to the end of each."""
    if separator == " ":  # spaces at a line's end begin no further cell
        lines = [re.sub(" +$", "", line) for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, ends = [], []
    with suppress(csv.Error):  # the full read names the row
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    return rows, ends


def _name_row_names(rows: list[list[str]], head: list[str], ends: list[int]) -> None:
    """Widen a header that is one cell short because, as R writes tables, rows begin with a name."""
    filled = [i for i, row in enumerate(rows) if "".join(row).strip(PADDING)]
    other = [i for i in filled if len(rows[i]) != len(rows[filled[-1]])]
    if not other or len(rows[at := other[-1]]) + 1 != len(rows[filled[-1]]):
        return
    body = [i for i in filled if i > at]
    firsts = [rows[i][0] for i in body]
    quoted = all(head[ends[i - 1]].startswith('"') for i in body)
    named = firsts == [str(n + 1) for n in range(len(body))] or (
        quoted and (firsts[0].isdecimal() or not looks_like_header(rows[body[0]]))
    )
    # Rows that only end in a separator have no further value.
    if named and len(set(firsts)) == len(firsts) and any(rows[i][-1] for i in body):
        rows[at] = [_ROW_NAMES, *rows[at]] if looks_like_header(rows[at]) else rows[at]


def _is_regular(rows: list[list[str]]) -> bool:
    """Whether the later rows all have the same number of cells, and more than one."""
    widths = [len(row) for row in rows if "".join(row).strip(PADDING)]
    return len(set(later := widths[len(widths) // 2 :])) == 1 and later[0] > 1


def _header(
    head: list[str], name: str, wanted: Collection[str], names: Sequence[str]
) -> tuple[str, list[str], int, int]:
    """The separator, the header, and the numbers of rows and of lines above the data."""
    options = []
    for separator in [s for s in _SEPARATORS if s == "," or any(s in line for line in head)]:
        rows, ends = _records(head, separator)
        # Spaces also stand within values, so they separate only where nothing else does as well.
        marked = separator != " "
        if not (marked or _is_regular(rows)):
            continue
        if not names:
            _name_row_names(rows, head, ends)
        at, found, width = find_header(rows, wanted)
        if width and names and not is_header(rows[at], names):
            fit = -abs(max(map(len, rows)) - len(names))
            options.append(((0, width > 1, marked, False, fit, 0), separator, list(names), 0, 0))
        elif width:
            merit = found, width > 1, marked, looks_like_header(rows[at]), -at, width
            options.append((merit, separator, rows[at], at + 1, ends[at]))
    if not options:
        raise InputError(f"{name}: the file is empty. Check that it was saved or copied whole.")
    return max(options, key=lambda option: option[0])[1:]


def _is_cut(last: bytes, before: bytes, separator: str) -> bool:
    """Whether a last line that has no end stops short of the form of all the rows before it."""
    lines = (before + last).decode(errors="replace").replace("\r", "").split("\n")[1:]
    rows = [row for row in _records(lines, separator)[0] if "".join(row).strip(PADDING)]
    if len(rows) < 3 or not last.decode(errors="replace").strip(PADDING + separator):
        return False
    *others, final = rows
    if len(final) < min(map(len, others)):
        return True
    # Cut by a digit, 2021-06-14 and 2021-24 are still a day and a week.
    forms = {re.sub(r"\d", "0", row[len(final) - 1].strip()) for row in others} - {""}
    form, cut = min(forms, default=""), re.sub(r"\d", "0", final[-1].strip())
    dated = len(forms) == 1 and form.startswith("0000-")
    return dated and cut not in ("", form) and form.startswith(cut)


def read_delimited(
    utf8: Iterator[bytes],
    name: str,
    wanted: Collection[str],
    names: Sequence[str],
    warnings: list[str],
) -> InputTable:
    """`wanted` helps to find the header. `names` stands in for one that the file lacks."""
    csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_BYTES))
    blocks = _blocks(utf8)
    first = next(blocks, b"")
    _check(first, name, 1)
    lines = _first_lines(first)
    head = [line.decode(errors="replace").replace("\r", "") for line in lines]
    opening = "".join(head).lstrip().lower()
    if opening.startswith(("<!doctype", "<html", "<?xml")):
        raise InputError(f"{name}: this is a web page, not a table. Download the data file itself.")
    if _JSON.match(opening):
        raise InputError(
            f"{name}: this is JSON, not a table. Save it as CSV, as pandas does with "
            "`read_json(path).to_csv(target)`."
        )
    if opening.startswith(_POINTERS):
        raise InputError(
            f"{name}: this is a Git LFS or git-annex pointer, not the data. Fetch the file itself, "
            "with `git lfs pull` or `git annex get`."
        )
    separator, header, n_rows, n_lines = _header(head, name, wanted, names)
    # R puts quotes round its row names unless it is told not to.
    if header[0] == _ROW_NAMES and not re.match(r'"\d+"', head[n_lines]):
        warnings.append(
            "The rows have one cell more than the header, so their first was taken as a row name, "
            "as R writes them. If it is the last column that lacks a name, give it one."
        )
    header[0] = header[0].replace(_ROW_NAMES, "")
    body = chain([first[sum(map(len, lines[:n_lines])) :]], blocks)
    # polars takes a quote for one only straight after the separator.
    spaced = any(f'{separator} "' in line for line in head)

    def chunks(positions: list[int]) -> Iterator[Chunk]:
        rest, before, row, width = b"", b"", n_rows + 1, len(header)
        shapes = ((block, None if spaced else _shape(block, separator)) for block in body if block)
        for block, shape in made_ahead(shapes):
            _check(rest + block, name, row)
            if not block.endswith(b"\n"):
                if not rest and _is_cut(block, before, separator):
                    raise InputError(
                        f"{name}, row {row}: the file seems to be cut off in this last row, which "
                        "is shorter than the others and has no line end. Copy it again; if it is "
                        "whole, end the row with a line break."
                    )
                block += b"\n"
            # The first line of `before` is not judged by, since it may be only part of one.
            block = rest + block
            before = block[-20_000:] if len(block) > 20_000 else b"\n" + block
            chunk = None
            if shape and not rest:
                chunk = _quickly(block, shape, separator, width, row, positions)
            if chunk is None:
                chunk, rest = _carefully(block, name, separator, width, row, positions)
            row += len(chunk.rows)
            yield chunk
            if len(rest) > limits.LINE_BYTES:
                break
        if rest:
            raise InputError(
                f"{name}, row {row}: a quote is opened and never closed. Close or remove it; if "
                "the file was cut short, copy it again."
            )

    return InputTable(name, header, chunks, separator)


def _separators(data: Array, separator: str, line_ends: Array) -> Array:
    """How many separators each line holds. Counting them as bits is several times faster."""
    bits = np.packbits(data == ord(separator), bitorder="little")
    words = np.append(bits, np.zeros(-len(bits) % 8, np.uint8)).view("<u8")
    word, bit = np.divmod(line_ends, 64)
    later = np.bitwise_count(words[word] >> bit.astype(np.uint64))
    return np.diff(np.cumsum(np.bitwise_count(words), dtype=np.int32)[word] - later, prepend=0)


class _Shape(NamedTuple):
    lines: int
    cells: int
    """The most that any line may hold."""


def _shape(block: bytes, separator: str) -> _Shape | None:
    """None unless the block is whole lines, with every quote closed and no spaces to align them."""
    data = np.frombuffer(block, np.uint8)
    aligned = separator == " " and (b"  " in block or b"\n " in b"\n" + block)
    if aligned or not block.endswith(b"\n") or np.count_nonzero(data == ord('"')) % 2:
        return None
    line_ends = np.flatnonzero(data == ord("\n"))
    return _Shape(len(line_ends), int(_separators(data, separator, line_ends).max()) + 1)


def _quickly(
    block: bytes, shape: _Shape, separator: str, width: int, row: int, positions: list[int]
) -> Chunk | None:
    """Parse a block with polars, unless a line is not plainly one row within the header's width."""
    if len(extra := range(width, shape.cells)) > _MOST_EXTRA_CELLS:
        return None
    try:
        cells = pl.read_csv(
            block,
            has_header=False,
            separator=separator,
            schema={str(i): pl.String for i in range(width + len(extra))},
            columns=[*positions, *extra],
            truncate_ragged_lines=True,
            missing_columns="insert",
            extra_columns="ignore",
        )
    except pl.exceptions.PolarsError:
        return None
    beyond = [cells.drop_in_place(str(i)).drop_nulls().str.strip_chars(PADDING) for i in extra]
    if len(cells) != shape.lines or any((column != "").any() for column in beyond):
        return None

    def is_empty(rows: Array) -> Array:
        lines, filler = block.split(b"\n"), f'{separator}"{PADDING}'
        return np.array([not lines[i].decode(errors="replace").strip(filler) for i in rows], bool)

    return Chunk(cells, row + np.arange(len(cells)), is_empty)


def _carefully(
    block: bytes, name: str, separator: str, width: int, row: int, positions: list[int]
) -> tuple[Chunk, bytes]:
    """Parse a block with `csv`. Also returns the start of a row that goes on in the next block."""
    try:
        lines = list(io.StringIO(block.decode().replace("\r", ""), newline="\n"))
    except UnicodeDecodeError as error:
        row += block.count(b"\n", 0, error.start)
        raise not_valid(f"{name}, row {row}", "utf-8") from None
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    rows: list[list[str]] = []
    empty, done = [], 0
    try:
        for cells in reader:
            if "".join(cells[width:]).strip(PADDING):
                raise InputError(
                    f"{name}, row {row + len(rows)}: {len(cells)} cells, but the header has "
                    f"{width}. Put quotes round any value that holds {separator!r}, or name the "
                    "extra column."
                )
            rows.append([cells[i] if i < len(cells) else "" for i in positions])
            empty.append(not "".join(cells).strip(PADDING))
            done = reader.line_num
    except csv.Error as error:
        if "end of data" not in str(error):
            raise InputError(
                f"{name}, row {row + len(rows)}: a quote is out of place. Close or remove it; "
                'within a quoted value, write a quote as "".'
            ) from None
    frame = pl.DataFrame(rows, schema={str(i): pl.String for i in positions}, orient="row")
    chunk = Chunk(frame, row + np.arange(len(rows)), np.array(empty, bool).take)
    return chunk, "".join(lines[done:]).encode()
