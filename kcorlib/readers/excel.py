"""The sheets of an xlsx workbook, as tables."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree
from zipfile import ZipFile

import fastexcel
import numpy as np
import polars as pl
from xlsxwriter.utility import xl_cell_to_rowcol

from kcorlib.base import limits
from kcorlib.base.errors import InputError, suggest
from kcorlib.readers.table import Chunk, InputTable, blank_rows, find_header, key

_ENROLLMENT_SHEET = re.compile(r"\s*\d{4}[-_ ]?W?\d{1,2}\s*", re.IGNORECASE)
_CELL = rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d+)"'


def _position(letters: bytes) -> int:
    return xl_cell_to_rowcol(f"{letters.decode()}1")[1]


def _sheet_parts(archive: ZipFile) -> dict[str, str]:
    """Each sheet's name, and the member of the archive that holds its cells."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    return {
        sheet.get("name", ""): str(PurePosixPath("xl", targets[link])).lstrip("/")
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        for attribute, link in sheet.items()
        if attribute.endswith("}id") and "worksheets/" in targets[link]
    }


def _check_extent(xml: bytes, name: str) -> None:
    """A sheet is loaded as a full rectangle, so one far-off cell could take all memory."""
    stated = re.search(rb'dimension ref="\w+:([A-Z]{1,3})(\d+)"', xml[:2000])
    if stated and (_position(stated[1]) + 1) * int(stated[2]) <= limits.SHEET_CELLS:
        return
    cells = re.findall(_CELL + rb"[^>]*(?<!/)>", xml) or [(b"A", b"1")]
    columns = max(map(_position, {letters for letters, _ in cells})) + 1
    rows = max(int(row) for _, row in cells)
    if columns * rows > limits.SHEET_CELLS:
        raise InputError(
            f"{name}: {rows:,} rows by {columns:,} columns are more than the limit of "
            f"{limits.SHEET_CELLS:,} cells. Delete stray cells far from the table."
        )


def _cells(book: fastexcel.ExcelReader, sheet: str, xml: bytes) -> pl.DataFrame:
    """A sheet as text, from its first row."""
    loaded = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="string")
    cells = loaded.to_polars()
    if cells.is_empty():
        return cells
    if cells.select(pl.any_horizontal(pl.all().str.contains(r"\.\d{7,}$").any())).item():
        # As text, a number is rounded to nine decimals.
        exact = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="float").to_polars()
        cells = cells.with_columns(
            pl.when(pl.col(name).str.contains(r"^-?\d+\.\d+$"))
            .then(exact[name].cast(pl.String))
            .otherwise(name)
            .alias(name)
            for name in cells.columns
        )
    cells.columns = [str(i) for i in range(cells.width)]
    if b't="e"' in xml:
        # A failed formula is loaded as an empty cell, and an empty death date means alive.
        filled = {letters for letters, _ in re.findall(_CELL + rb"[^>]*(?<!/)>", xml)}
        left = min(map(_position, filled))
        for tag, value in re.findall(rb'(<[^<>]* t="e"[^<>]*>).*?v>(#[^<]*)<', xml, re.DOTALL):
            if cell := re.match(_CELL, tag):
                cells[int(cell[2]) - 1, _position(cell[1]) - left] = value.decode()
    return cells


def _table(
    cells: pl.DataFrame, name: str, sheet: str, wanted: Collection[str]
) -> tuple[InputTable, int] | None:
    """A sheet's table and how many of the wanted names it has, unless it is empty."""
    filled = np.flatnonzero(~blank_rows(cells))
    if not len(filled):
        return None
    head = cells[filled[: 2 * limits.TITLE_ROWS]].fill_null("").rows()
    at, found, _ = find_header(head, wanted)
    start = int(filled[at]) + 1
    body = cells[start:]

    def chunks(positions: list[int]) -> Iterator[Chunk]:
        rows = start + 1 + np.arange(len(body))
        yield Chunk(body[:, positions], rows, lambda at: blank_rows(body[at]))

    return InputTable(name, list(head[at]), chunks, sheet=sheet), found


def read_sheets(
    source: Path | bytes,
    archive: ZipFile,
    name: str,
    chosen: str | None,
    wanted: Collection[str],
    notes: list[str],
) -> Iterator[InputTable]:
    """The enrollment sheets of the original program's workbook, or else the one data sheet."""
    size = sum(member.file_size for member in archive.infolist())
    if size > limits.UNPACKED_BYTES:
        raise InputError(
            f"{name}: the workbook unpacks to {size:,} bytes, more than the limit of "
            f"{limits.UNPACKED_BYTES:,}. Remove sheets that are not needed, or save as CSV."
        )
    try:
        parts, book = _sheet_parts(archive), fastexcel.read_excel(source)

        def load(sheet: str) -> tuple[InputTable, int] | None:
            xml, place = archive.read(parts[sheet]), f"{name}, sheet '{sheet}'"
            _check_extent(xml, place)
            return _table(_cells(book, sheet, xml), place, sheet, wanted)

        sheets = [sheet for sheet in parts if chosen is None or key(sheet) == key(chosen)]
        if chosen is not None and not sheets:
            raise InputError(f"{name}: there is no sheet '{chosen}'. {suggest(chosen, parts)}")
        weekly = {s: found for s in sheets if _ENROLLMENT_SHEET.fullmatch(s) and (found := load(s))}
        if any("isoweekdied" in table.keys for table, _ in weekly.values()):
            tables = [table for table, _ in weekly.values()]
        else:
            tables = [_data_sheet([weekly.get(s) or load(s) for s in sheets], name)]
    except (fastexcel.FastExcelError, ElementTree.ParseError, KeyError):
        raise InputError(f"{name}: the workbook is damaged. Open it and save it again.") from None
    if others := [f"'{s}'" for s in parts if s not in {table.sheet for table in tables}]:
        notes.append(f"Sheets that were not read: {', '.join(others)}.")
    yield from tables


def _data_sheet(sheets: list[tuple[InputTable, int] | None], name: str) -> InputTable:
    filled = [sheet for sheet in sheets if sheet]
    if not filled:
        raise InputError(f"{name}: the workbook is empty. Check that it was saved whole.")
    merits = [(found, len(table.header) > 1) for table, found in filled]
    best = [table for (table, _), merit in zip(filled, merits, strict=True) if merit == max(merits)]
    if len(best) > 1:
        raise InputError(
            f"{name}: the sheets '{best[0].sheet}' and '{best[1].sheet}' could both be the data. "
            "Name one with `sheet` in the params file."
        )
    return best[0]
