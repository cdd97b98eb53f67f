"""The files of statistical packages. Stata, SPSS and SAS are read here, and R in `r_data`."""

import io
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import polars as pl

from kcorlib.base import limits
from kcorlib.base.errors import InputError
from kcorlib.readers.cells.labels import spelled
from kcorlib.readers.opening.table import Chunk, InputTable, as_text, check_rows

STATA, SPSS, SAS, SAS_TRANSPORT, R = "Stata", "SPSS", "SAS", "SAS transport", "R"

_MARKS = {
    STATA: rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    SPSS: rb"\$FL[23]",
    SAS: rb"\0{12}\xc2\xea\x81\x60",
    SAS_TRANSPORT: rb"HEADER RECORD\*{7}LIB",
    R: rb"RD[XAB][23]\r?\n|X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n",
}
_READERS = {STATA: "read_dta", SPSS: "read_sav", SAS: "read_sas7bdat", SAS_TRANSPORT: "read_xport"}
# pyreadstat knows the commonest display formats of a date. These are all of them.
_DAYS = re.compile(
    r"%-?t?d.*|(DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|[BE]8601DA|IS8601DA|WORDDAT[EX]|WEEKDAT[EX]"
    r"|NLDATE|EURDFDE)[\d.]*"
)
_TIMES = re.compile(r"%-?t[cC].*")
_ROWS_AT_ONCE = 250_000


def package_of(head: bytes) -> str | None:
    """The package whose files begin with these bytes, if there is one."""
    return next((package for package, mark in _MARKS.items() if re.match(mark, head)), None)


def require(module: str, package: str, name: str) -> Any:
    """A module of the extra `formats`, which a plain install leaves out to stay quick."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{name}: reading {package} files needs the package {module}. Run `make formats`, or "
            "install kcorlib[formats] with pip."
        ) from None


def damaged(name: str, package: str) -> InputError:
    return InputError(
        f"{name}: this {package} file is damaged or cut short, or its text has another `encoding`. "
        "Copy it again, or save it as CSV."
    )


@dataclass(frozen=True)
class Frame:
    """A package's table, before its values are turned into text."""

    header: list[str]
    load: Callable[[list[int]], list[pd.Series]]
    """Reads the columns at these positions, with NaN or None for every kind of missing value."""
    labels: Mapping[int, Mapping[Any, str]] = field(default_factory=dict)
    """By position, the label of each value that has one."""


def _text(values: pd.Series, labels: Mapping[Any, str]) -> tuple[pl.Series, dict[str, str]]:
    """A column as text, and the value labels that it was given.

    Labels are used only if they name every value and tell them apart. Where only some values have
    one, as in 90 for "90 or older", the column is a measurement.
    """
    text = as_text(values)
    if values.dtype.kind == "f":
        text = text.str.strip_suffix(".0")
    named = {spelled(str(code)): label.strip() for code, label in labels.items()}
    used = [named.get(code) for code in text.drop_nulls().unique()] if named else []
    if not used or not all(used) or len(set(used)) < len(used):
        return text, {}
    return text.replace(named), named


def table_of(name: str, frame: Frame, labelled: Callable[[str], bool]) -> InputTable:
    """`labelled` says of a column's name whether its value labels are wanted."""

    def chunks(positions: list[int]) -> Iterator[Chunk]:
        columns = {}
        for i, values in zip(positions, frame.load(positions), strict=True):
            labels = frame.labels.get(i, {}) if labelled(frame.header[i]) else {}
            columns[str(i)], used = _text(values, labels)
            if used:
                table.labels[i] = used
            if isinstance(values.dtype, pd.CategoricalDtype):
                table.levels[i] = [str(level).strip() for level in values.cat.categories]
        cells = pl.DataFrame(columns)
        for start in range(0, len(cells), _ROWS_AT_ONCE):
            part = cells.slice(start, _ROWS_AT_ONCE)
            # A package's file has no empty rows between its records, only missing values.
            yield Chunk(part, start + 1 + np.arange(len(part)), lambda at: np.zeros(len(at), bool))

    table = InputTable(name, frame.header, chunks)
    return table


def _is_cut(file: IO[bytes], package: str) -> bool:
    """Whether a file has lost its end, in the two cases where pyreadstat would not notice."""
    is_tagged = file.read(11) == b"<stata_dta>"
    size = file.seek(0, io.SEEK_END)
    if is_tagged:  # value labels come last
        file.seek(max(size - 100, 0))
        return b"</stata_dta>" not in file.read()
    # A transport file states no number of rows, but is made of whole 80-byte cards.
    return package == SAS_TRANSPORT and size % 80 > 0


def read_stat(
    package: str,
    source: Path | bytes,
    name: str,
    encoding: str | None,
    labelled: Callable[[str], bool],
) -> InputTable:
    """A Stata, SPSS or SAS file. Only the columns that are asked for are loaded."""
    pyreadstat = require("pyreadstat", package, name)

    def opened() -> IO[bytes]:
        return source.open("rb") if isinstance(source, Path) else io.BytesIO(source)

    def read(**options: Any) -> tuple[Any, Any]:
        reader = getattr(pyreadstat, _READERS[package])
        try:
            with opened() as file:
                return reader(file, encoding=encoding, output_format="dict", **options)
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError):
            raise damaged(name, package) from None

    with opened() as file:
        if _is_cut(file, package):
            raise damaged(name, package)
    _, about = read(metadataonly=True)
    check_rows(name, about.number_rows or 0)
    header, formats = about.column_names, set(about.original_variable_types.values()) - {None}

    def load(positions: list[int]) -> list[pd.Series]:
        columns, _ = read(
            usecols=[header[i] for i in positions],
            row_limit=limits.ROWS_IN_MEMORY + 1,
            extra_date_formats=list(filter(_DAYS.fullmatch, formats)),
            extra_datetime_formats=list(filter(_TIMES.fullmatch, formats)),
        )
        check_rows(name, max(map(len, columns.values()), default=0))
        return [pd.Series(columns.pop(header[i])).infer_objects() for i in positions]

    labels = {header.index(column): given for column, given in about.variable_value_labels.items()}
    return table_of(name, Frame(header, load, labels), labelled)
