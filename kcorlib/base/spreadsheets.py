"""Writing tables so that a spreadsheet reads text as text."""

import io
import math
import re
from collections.abc import Mapping, Sequence
from datetime import datetime
from html import escape
from numbers import Real
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import pandas as pd

# A leading apostrophe stops a spreadsheet from running a cell. Text that already has apostrophes
# before such a character gets one more, so that a reader can always take exactly one off.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NUMBER = re.compile(r"-\d+(\.\d+)?")
_ROWS_AT_ONCE = 10_000  # while they are put together, rows take many times their final size


def _guard(value: object) -> object:
    risky = isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value)
    return f"'{value}" if risky else value


def unguard(text: str) -> str:
    """A label as it was before `write_csv` guarded it."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write `table` to `path` without its index, so that a spreadsheet runs none of its text.

    Text that begins like a formula gets an apostrophe before it. Missing folders are made.
    """
    write_csv_parts(table, [path])


def write_csv_parts(table: pd.DataFrame, paths: Sequence[Path]) -> None:
    """The same, with the rows shared evenly among several files, each of which has the header."""
    import polars as pl  # writes several times faster than pandas

    columns = []
    for name, column in table.items():
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu":
            values = pl.Series(column.to_numpy(), nan_to_null=True)
        else:
            codes, labels = column.factorize()  # a missing value is -1, and takes the last text
            texts = [str(_guard(label)) or None for label in labels.tolist()]
            values = pl.Series([*texts, None], dtype=pl.String).gather(codes)
        columns.append(values.alias(str(_guard(name))))
    rest = pl.DataFrame(columns)
    for i, path in enumerate(paths):
        n_rows = math.ceil(len(rest) / (len(paths) - i))
        text = rest.head(n_rows).write_csv()
        rest = rest.slice(n_rows)
        path.parent.mkdir(parents=True, exist_ok=True)
        # Excel reads UTF-8 only behind a byte-order mark, which plain ASCII is better off without.
        path.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def read_written(path: Path) -> pd.DataFrame:
    """A table that `write_csv` wrote."""
    table = pd.read_csv(path, keep_default_na=False, na_values=[""])
    return table.map(lambda v: unguard(v) if isinstance(v, str) else v).rename(columns=unguard)


def _text_cell(text: str) -> str:
    """A worksheet's XML for a cell of text, less the start of its tag."""
    text = re.sub(r"_(?=x[0-9a-fA-F]{4}_)", "_x005F_", text[:32_767])
    text = re.sub(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]", lambda c: f"_x{ord(c[0]):04X}_", text)
    return f' t="inlineStr"><is><t xml:space="preserve">{escape(text, quote=False)}</t></is></c>'


def _cell(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return f' t="b"><v>{int(value)}</v></c>'
    if isinstance(value, Real) and math.isinf(value):
        return ' t="e"><v>#DIV/0!</v></c>'
    if isinstance(value, Real):
        return f"><v>{value:.16G}</v></c>"
    return _text_cell(str(value)) if value != "" else "/>"


def _rows(table: pd.DataFrame, first: int) -> bytes:
    """A worksheet's XML for rows numbered from `first`. Each distinct value is written out once."""
    import polars as pl
    from xlsxwriter.utility import xl_col_to_name

    row = pl.int_range(first, first + len(table), eager=True).cast(pl.String)
    parts = ['<row r="' + row + '">']
    for i, (_, column) in enumerate(table.items()):
        if column.dtype == float and not np.isinf(column).any():
            numbers = pl.Series(column.to_numpy(), nan_to_null=True).cast(pl.String)
            ends = "><v>" + numbers + "</v></c>"
        else:
            codes, values = column.factorize()  # a missing value is -1, and takes the last text
            ends = pl.Series([*map(_cell, values.tolist()), None], dtype=pl.String).gather(codes)
        parts.append((f'<c r="{xl_col_to_name(i)}' + row + '"' + ends).fill_null(""))
    rows = pl.select(pl.concat_str([*parts, pl.lit("</row>")])).to_series()
    return "".join(rows).encode()


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """One sheet per table, continued on further sheets past Excel's last row.

    XlsxWriter makes the sheets and their headers. It takes a call for each cell, which is ten
    times slower than writing the rows a column at a time, so they are put in afterwards.
    """
    import xlsxwriter

    rows_per_sheet, bodies = 1_048_575, {}
    outline = io.BytesIO()
    with xlsxwriter.Workbook(outline, {"in_memory": True}) as book:
        book.set_properties({"created": datetime(2000, 1, 1)})  # equal runs give equal files
        bold = book.add_format({"bold": True})
        for name, table in tables.items():
            for part, start in enumerate(range(0, max(len(table), 1), rows_per_sheet)):
                sheet = book.add_worksheet(f"{name[:26]} {part + 1}" if part else name[:31])
                sheet.freeze_panes(1, 0)
                sheet.set_column(0, table.shape[1], 14)
                for column, heading in enumerate(table):
                    sheet.write_string(0, column, str(heading), bold)
                rows = table[start : start + rows_per_sheet]
                if not rows.empty:
                    bodies[f"xl/worksheets/sheet{len(book.worksheets())}.xml"] = rows
    with ZipFile(outline) as source, ZipFile(path, "w") as target:
        for member in source.infolist():
            xml = source.read(member)
            if (rows := bodies.get(member.filename)) is not None:
                corner = xlsxwriter.utility.xl_rowcol_to_cell(len(rows), rows.shape[1] - 1)
                xml = re.sub(b'(?<=<dimension ref=")[^"]*', f"A1:{corner}".encode(), xml)
                head, end, tail = xml.partition(b"</sheetData>")
                whole = io.BytesIO()
                whole.write(head)
                for start in range(0, len(rows), _ROWS_AT_ONCE):
                    whole.write(_rows(rows[start : start + _ROWS_AT_ONCE], start + 2))
                whole.write(end + tail)
                xml = whole.getvalue()
            target.writestr(member, xml, ZIP_DEFLATED, compresslevel=2)
