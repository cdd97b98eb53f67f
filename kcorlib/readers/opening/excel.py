"""The sheets of an xlsx workbook, as tables."""

import io
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree
from zipfile import ZipFile

import fastexcel
import numpy as np
import polars as pl
from xlsxwriter.utility import xl_cell_to_rowcol

from kcorlib.base import limits
from kcorlib.base.errors import InputError, suggest
from kcorlib.base.words import listing
from kcorlib.readers.opening.table import Chunk, InputTable, blank_rows, find_header, is_header, key

_ENROLLMENT_SHEET = re.compile(r"\s*\d{4}[-_ ]?W?\d{1,2}\s*", re.IGNORECASE)
_CELL = rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d+)"'
_FORMULA_OR_ERROR = re.compile(
    rb"<(?P<ns>(?:\w+:)?)c\b(?=[^<>]*(?:t=.e\b|>\s*<(?P=ns)f\b))(?P<attributes>[^<>]*)(?<!/)>"
    rb"\s*(?P<formula><(?P=ns)f\b[^<>]*(?:/>|>[^<]*</(?P=ns)f>))?"
    rb"\s*(?:<(?P=ns)v\s*/>|<(?P=ns)v\b[^<>]*>(?P<value>[^<]*)</(?P=ns)v>)?\s*</(?P=ns)c>"
)
_UNCOMPUTED = "#UNCOMPUTED "
"""Stands, with the cell's address, for a formula whose result the workbook does not hold."""
_BOOK = "xl/workbook.xml"


def _position(letters: bytes) -> int:
    return xl_cell_to_rowcol(f"{letters.decode()}1")[1]


def _sheet_parts(archive: ZipFile) -> dict[str, str]:
    """Each sheet's name, and the member of the archive that holds its cells."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    return {
        sheet.get("name", ""): str(PurePosixPath("xl", targets[link])).lstrip("/")
        for sheet in ElementTree.fromstring(archive.read(_BOOK)).iterfind(".//{*}sheet")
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


def _faults_as_text(xml: bytes, book: bytes) -> bytes:
    """A sheet in which failed and uncomputed formulas are text.

    Otherwise they load as empty cells, and an empty death date means alive.
    """
    if not re.search(rb"t=\"e\"|[<:]f[ />]", xml):
        return xml
    # Some programs that write workbooks store 0 for every formula, and leave the rest to Excel.
    zeros = {m["value"] for m in _FORMULA_OR_ERROR.finditer(xml) if m["formula"]} == {b"0"}
    zeros = zeros and bool(re.search(rb"fullCalcOnLoad=.(1|true)", book))

    def mended(cell: re.Match[bytes]) -> bytes:
        attributes, text = cell["attributes"], cell["value"]
        place = re.search(rb' r="(\w+)"', attributes)
        if cell["formula"] and (zeros or (not text and b't="str"' not in attributes)):
            text = _UNCOMPUTED.encode() + (place[1] if place else b"")
        elif b't="e"' not in attributes:
            return cell[0]
        tags = b'<@c%s t="inlineStr"><@is><@t>%s</@t></@is></@c>'.replace(b"@", cell["ns"])
        return tags % (place[0] if place else b"", text or b"#ERROR!")

    return _FORMULA_OR_ERROR.sub(mended, xml)


def _cells(book: fastexcel.ExcelReader, sheet: str) -> pl.DataFrame:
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
    return cells


def _chunk(body: pl.DataFrame, first_row: int, positions: list[int], name: str) -> Chunk:
    cells = body[:, positions]
    for column in cells:
        for text in column.filter(column.str.starts_with(_UNCOMPUTED)).head(1):
            raise InputError(
                f"{name}, cell {text.removeprefix(_UNCOMPUTED)}: it is a formula, and the workbook "
                "does not hold its result. Open the workbook in a spreadsheet, recalculate it, "
                "and save it again."
            )
    return Chunk(cells, first_row + np.arange(len(body)), lambda at: blank_rows(body[at]))


@dataclass(frozen=True)
class Workbook:
    source: Path | bytes
    archive: ZipFile
    name: str
    wanted: Collection[str]
    """Column names that help to find the header and the sheet."""
    names: Sequence[str]
    """The columns' names, if the sheet has no header."""

    @cached_property
    def _parts(self) -> dict[str, str]:
        return _sheet_parts(self.archive)

    @cached_property
    def _book(self) -> fastexcel.ExcelReader:
        return fastexcel.read_excel(self.source)

    def _reader(self, part: str, xml: bytes) -> fastexcel.ExcelReader:
        """A reader of one sheet, by way of a copy where the workbook would be misread."""
        book = original = self.archive.read(_BOOK)
        sheet = _faults_as_text(xml, book)
        if re.search(rb"date1904=.(1|true)", book):
            # An extension holds a second workbookPr, which would set the calendar back to 1900.
            book = re.sub(rb"(?s)<(\w+:)?extLst\b.*extLst>", b"", book)
        if (sheet, book) == (xml, original):
            return self._book
        with ZipFile(content := io.BytesIO(), "w") as copy:
            copy.writestr(part, sheet)
            copy.writestr(_BOOK, book)
            for member in set(self.archive.namelist()) - {_BOOK, *self._parts.values()}:
                copy.writestr(member, self.archive.read(member))
        return fastexcel.read_excel(content.getvalue())

    def _table(self, sheet: str) -> InputTable | None:
        """A sheet's table, unless it is empty."""
        xml, name = self.archive.read(self._parts[sheet]), f"{self.name}, sheet '{sheet}'"
        _check_extent(xml, name)
        cells = _cells(self._reader(self._parts[sheet], xml), sheet)
        filled = np.flatnonzero(~blank_rows(cells))
        if not len(filled):
            return None
        head = cells[filled[: 2 * limits.TITLE_ROWS]].fill_null("").rows()
        at, _, _ = find_header(head, self.wanted)
        header, start = list(head[at]), int(filled[at]) + 1
        if self.names and not is_header(header, self.names):
            header, start = list(self.names), int(filled[0])
            absent = range(cells.width, len(header))
            cells = cells.with_columns(pl.lit("").alias(str(i)) for i in absent)

        def chunks(positions: list[int]) -> Iterator[Chunk]:
            yield _chunk(cells[start:], start + 1, positions, name)

        return InputTable(name, header, chunks, sheet=sheet)

    def tables(
        self, chosen: str | None, lacking: Callable[[InputTable], list[str]], notes: list[str]
    ) -> list[InputTable]:
        """The enrollment sheets of the original program's workbook, or else the one data sheet."""
        size = sum(member.file_size for member in self.archive.infolist())
        if size > limits.UNPACKED_BYTES:
            raise InputError(
                f"{self.name}: the workbook unpacks to {size:,} bytes, more than the limit of "
                f"{limits.UNPACKED_BYTES:,}. Remove sheets that are not needed, or save as CSV."
            )
        try:
            sheets = [s for s in self._parts if chosen is None or key(s) == key(chosen)]
            if chosen is not None and not sheets:
                remedy = suggest(chosen, self._parts)
                raise InputError(f"{self.name}: there is no sheet '{chosen}'. {remedy}")
            weekly = {s: self._table(s) for s in sheets if _ENROLLMENT_SHEET.fullmatch(s)}
            tables = [table for table in weekly.values() if table]
            if not any("isoweekdied" in table.keys for table in tables):
                filled = [table for s in sheets if (table := weekly.get(s) or self._table(s))]
                tables = [self._data_sheet(filled, lacking)]
        except (fastexcel.FastExcelError, ElementTree.ParseError, KeyError):
            problem = "the workbook is damaged. Open it and save it again."
            raise InputError(f"{self.name}: {problem}") from None
        if others := [f"'{s}'" for s in self._parts if s not in {t.sheet for t in tables}]:
            notes.append(f"Sheets that were not read: {', '.join(others)}.")
        return tables

    def _data_sheet(
        self, tables: list[InputTable], lacking: Callable[[InputTable], list[str]]
    ) -> InputTable:
        if not tables:
            raise InputError(f"{self.name}: the workbook is empty. Check that it was saved whole.")
        wanted = set(map(key, self.wanted))
        merits = [
            (not lacking(table), len(wanted.intersection(table.keys)), len(table.header) > 1)
            for table in tables
        ]
        best = [table for table, merit in zip(tables, merits, strict=True) if merit == max(merits)]
        whole, found, _ = max(merits)
        if len(tables) > 1 and not whole and (len(best) > 1 or not found):
            raise InputError(
                f"{self.name}: none of its {len(tables)} sheets has a known layout. The nearest, "
                f"'{best[0].sheet}', lacks {listing(lacking(best[0]))}. If it holds the data under "
                "other names, give those and its `sheet` in the params file."
            )
        if len(best) > 1:
            raise InputError(
                f"{self.name}: the sheets '{best[0].sheet}' and '{best[1].sheet}' could both be "
                "the data. Name one with `sheet` in the params file."
            )
        return best[0]
