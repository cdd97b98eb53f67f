"""A folder of published counts, which stands in for the input that they were counted from.

It has the cohorts' counts, those behind each table that needs records, and a description. The
input passed its checks when it was first read. Rounded, or summed from records, its counts can look
like a fault that it did not have, so they are not judged again.
"""

import glob
import hashlib
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd
import yaml
from pydantic import Field

from kcorlib.base.errors import InputError
from kcorlib.base.settings import Settings, load_settings
from kcorlib.base.spreadsheets import unguard, write_csv_parts
from kcorlib.base.weeks import parse_week, week_label
from kcorlib.cohorts.params import Params
from kcorlib.cohorts.record_tables import RECORD_TABLES
from kcorlib.readers.opening.files import input_sha256
from kcorlib.readers.params import Fault, ReaderParams
from kcorlib.readers.reading import read_source
from kcorlib.readers.source import Provenance, Source

DESCRIPTION = "kcor-source.txt"
MOST_ROWS = 5000
"""In one file, with its header. Output checkers commonly take no more."""

_OF_COHORTS = "counts"
"""The names of the tables that a count table's reader takes begin with this."""
_STILL_FREE = {"enrollments", "reference_dose"}
"""The readers' keys that can be changed without counting again."""
_ON_COUNTS = _STILL_FREE | {"birth_years", "band_years", "by_sex", "adjust_for", "cohorts_by"}


class _Table(Settings):
    files: int = Field(ge=1)
    text_columns: tuple[str, ...] = ()
    checksum: str = ""


class _Description(Settings):
    version: int = Field(le=1)
    name: str
    layout: str
    simulated: bool
    round_counts: int | None = None
    counted_with: ReaderParams
    rows_of_the_input: dict[str, int]
    cautions: tuple[str, ...]
    tables: dict[str, _Table]


def _files(folder: Path, table: str, n_files: int) -> list[Path]:
    return [folder / f"{table}-{i}-of-{n_files}.csv" for i in range(1, n_files + 1)]


def _checksum(table: pd.DataFrame) -> str:
    """Of the values alone, so that a file may be saved again in another encoding."""
    text = table[sorted(table)].to_csv(index=False, float_format="%.12g", lineterminator="\n")
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _tables_of_records(provenance: Provenance) -> Iterator[tuple[str, pd.DataFrame]]:
    """Their counts, without what follows from those."""
    for name, table in sorted(provenance.tables.items()):
        table = table[RECORD_TABLES[name].counted or table.columns]
        if "enrollment" in table:
            table = table.assign(enrollment=table.enrollment.map(week_label))
        yield name, table


def write_published(
    folder: Path, counts: dict[str, pd.DataFrame], provenance: Provenance, params: Params
) -> dict[str, int]:
    """Write the cohorts' `counts`, by name, and all else that a report needs of its input.

    Returns the number of rows in each table.
    """
    tables, described = counts | dict(_tables_of_records(provenance)), {}
    for name, table in tables.items():
        n_files = max(-(-len(table) // (MOST_ROWS - 1)), 1)
        write_csv_parts(table, _files(folder, name, n_files))
        described[name] = dict[str, Any](files=n_files)
        if name not in counts:
            described[name]["text_columns"] = list(table.select_dtypes(exclude=["number", "bool"]))
            described[name]["checksum"] = _checksum(table)
    reading = set(ReaderParams.model_fields)
    description = {
        "version": 1,
        "name": provenance.name,
        "layout": provenance.layout,
        "simulated": provenance.simulated,
        "round_counts": params.round_counts,
        "counted_with": params.model_dump(mode="json", include=reading, exclude_defaults=True),
        "rows_of_the_input": {why: int(rows) for why, rows in provenance.account.items()},
        "cautions": [] if params.round_counts else list(provenance.cautions),
        "tables": described,
    }
    text = yaml.safe_dump(description, sort_keys=False, allow_unicode=True)
    (folder / DESCRIPTION).write_text(text, encoding="utf-8")
    return {name: len(table) for name, table in tables.items()}


def is_published(data: str | Path) -> bool:
    # Path.exists raises on a name that is too long, of which the readers have more to say.
    return os.path.exists(Path(data, DESCRIPTION).expanduser())  # noqa: PTH110


def _check_params(folder: Path, description: _Description, params: Params) -> None:
    """Refuse a change that would do nothing, since the counting has been done."""
    counted_with = dict(description.counted_with)
    if description.round_counts:
        counted_with["round_counts"] = description.round_counts
    for key, value in counted_with.items():
        if key not in _STILL_FREE and getattr(params, key) != value:
            raise InputError(
                f"{key}: the counts in {folder} were made with another value, which "
                f"{DESCRIPTION} there gives. Put it back. To regroup the cohorts alone, give "
                f"{_OF_COHORTS}*.csv in that folder as the data, with params of your own."
            )


def _read_table(paths: list[Path], described: _Table) -> pd.DataFrame:
    """A table of records' counts. No reader checks its meaning, so it must be as it was written."""
    with suppress(ValueError):
        parts = (pd.read_csv(path, dtype=str, keep_default_na=False) for path in paths)
        table = pd.concat(parts, ignore_index=True).rename(columns=unguard)
        for name in table:
            if name in described.text_columns:
                table[name] = table[name].map(unguard)
            elif name == "recent":
                table[name] = table[name].str.lower().map(["false", "true"].index).astype(bool)
            else:
                whole = table[name].str.isdecimal().all()
                table[name] = table[name].astype(np.int64 if whole else float)
        if _checksum(table) == described.checksum:
            if "enrollment" in table:
                table["enrollment"] = table.enrollment.map(parse_week)
            return table
    where = paths[0] if len(paths) == 1 else f"{paths[0]}, or a later part of it,"
    raise InputError(
        f"{where} has been changed since kcor wrote it, as a spreadsheet can do. Get a new copy."
    )


def read_published(folder: Path, params: Params) -> Source:
    """The `Source` that `write_published` wrote, as far as a report draws on it."""
    description = load_settings(_Description, folder / DESCRIPTION)
    _check_params(folder, description, params)
    files = {name: _files(folder, name, one.files) for name, one in description.tables.items()}
    named = {path for paths in files.values() for path in paths}
    for path in sorted(named ^ set(folder.glob("*.csv"))):
        problem = "is missing. Put it back" if path in named else "was added. Take it away"
        raise InputError(f"{path} {problem}, or the counts are not those that were published.")

    tables = {
        name: RECORD_TABLES[name].completed(_read_table(files[name], table))
        for name, table in description.tables.items()
        if name in RECORD_TABLES
    }
    reading = ReaderParams(allow=get_args(Fault), **params.model_dump(include=_ON_COUNTS))
    cohorts = read_source(Path(glob.escape(str(folder)), f"{_OF_COHORTS}*.csv"), reading)
    note = (
        f"This run read the published counts of {description.name}. The SHA-256 is theirs, and "
        "any warning about reading the input itself is in the report that published them."
    )
    provenance = Provenance(
        description.name,
        input_sha256(folder),
        description.layout,
        description.simulated,
        description.rows_of_the_input,
        notes=(note,),
        unknown_birth_counts=cohorts.provenance.unknown_birth_counts,
        cautions=description.cautions,
        tables=tables,
    )
    return Source(cohorts.counts, provenance)
