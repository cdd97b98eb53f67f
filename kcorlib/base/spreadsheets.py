"""Writing tables so that a spreadsheet reads text as text."""

import io
import re
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

# A leading apostrophe stops a spreadsheet from running a cell. Text that already has apostrophes
# before such a character gets one more, so that a reader can always take exactly one off.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NUMBER = re.compile(r"-\d+(\.\d+)?")


def _guard(value: object) -> object:
    risky = isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value)
    return f"'{value}" if risky else value


def unguard(text: str) -> str:
    """A label as it was before `write_csv` guarded it."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def write_csv(table: pd.DataFrame, path: Path) -> None:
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
    text = pl.DataFrame(columns).write_csv()
    path.parent.mkdir(parents=True, exist_ok=True)
    # Excel reads UTF-8 only behind a byte-order mark, which plain ASCII is better off without.
    path.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def read_written(path: Path) -> pd.DataFrame:
    """A table that `write_csv` wrote."""
    table = pd.read_csv(path, keep_default_na=False, na_values=[""])
    return table.map(lambda v: unguard(v) if isinstance(v, str) else v).rename(columns=unguard)


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """One sheet per table, continued on further sheets past Excel's last row."""
    import xlsxwriter

    rows_per_sheet = 1_048_575
    options = {"constant_memory": True, "nan_inf_to_errors": True}
    packed = io.BytesIO()  # written in one go below, so that a full disk is an ordinary OSError
    with xlsxwriter.Workbook(packed, options) as book:
        book.set_properties({"created": datetime(2000, 1, 1)})  # equal runs give equal files
        bold = book.add_format({"bold": True})
        for name, table in tables.items():
            for part, start in enumerate(range(0, max(len(table), 1), rows_per_sheet)):
                sheet = book.add_worksheet(f"{name[:26]} {part + 1}" if part else name[:31])
                sheet.freeze_panes(1, 0)
                sheet.set_column(0, table.shape[1], 14)
                for column, heading in enumerate(table):
                    sheet.write_string(0, column, str(heading), bold)
                rows = table[start : start + rows_per_sheet].astype(object)
                for row, cells in enumerate(rows.where(rows.notna(), "").to_numpy(), 1):
                    for column, cell in enumerate(cells):
                        if not isinstance(cell, str):
                            sheet.write(row, column, cell)
                        elif cell:
                            sheet.write_string(row, column, cell)
    path.write_bytes(packed.getvalue())
