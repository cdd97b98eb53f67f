"""An input of any layout to a `Source`, by way of the cache."""

import hashlib
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from kcorlib.base import limits
from kcorlib.base.errors import InputError, suggest
from kcorlib.base.hashing import file_sha256, stamp
from kcorlib.readers import cache
from kcorlib.readers.opening.files import input_files, joint_sha256, names_file, short_names
from kcorlib.readers.params import ReaderParams
from kcorlib.readers.source import FILE, SIMULATED_ID, Source


def _check_files_named(params: ReaderParams, files: list[str]) -> None:
    """A key of `files` that is misspelt would leave its file to be told from its columns."""
    for pattern in params.files or ():
        if not any(names_file(pattern, name) for name in files):
            raise InputError(
                f"files: the input has no file '{pattern}'. {suggest(pattern, files[:20])}"
            )


def _parse(
    data: str | Path | pd.DataFrame, name: str, params: ReaderParams, ages_at: float | None = None
) -> Source:
    """`ages_at` is the time at which every band of ages is taken to have held, as in `AgeBands`."""
    # Imported here so that counts from the cache do not wait for polars.
    from kcorlib.readers import layouts
    from kcorlib.readers.cells.age_bands import AgeBands
    from kcorlib.readers.opening.formats import Input
    from kcorlib.readers.row_account import Findings

    names = params.column_names or {}
    by_file = names if isinstance(names, dict) else {"*": names}
    wanted, lacking = layouts.telling_names(params), partial(layouts.lacking, params)
    opened = Input(data, params, wanted, by_file, lacking)
    kind, tables = layouts.of_one_layout(iter(opened), params)
    if kind in (layouts.COUNT_TABLE, layouts.WORKBOOK):
        from kcorlib.readers.counts.joined import read_counts as reader
    elif kind == layouts.LINKED:
        from kcorlib.readers.records.per_vaccination import read_linked as reader
    else:
        from kcorlib.readers.records.per_person import read_records as reader
    findings = Findings(name, params, age_bands=AgeBands(ages_at))
    columns = set[str]()

    def noting_headers() -> Iterator[Any]:
        files, all_written = [], True
        for table in tables:
            columns.update(table.header)
            files.append(table.name)
            all_written &= table.is_written
            yield table
        if not all_written:
            _check_files_named(params, files)

    with findings.gathering():
        source = reader(kind, noting_headers(), findings)
    if ages_at is None and (common_time := findings.age_bands.common_time(params)):
        return _parse(data, name, params, common_time)
    if SIMULATED_ID in columns:
        source = source.amended(simulated=True)
    return source.amended(
        warnings=tuple(dict.fromkeys([*source.provenance.warnings, *opened.warnings])),
        notes=tuple(
            dict.fromkeys([*source.provenance.notes, *opened.notes, *findings.age_bands.notes()])
        ),
    )


def _is_one_line(path: Path) -> bool:
    """Shards that hold only a header are alike, and count nobody twice."""
    return path.stat().st_size <= limits.LINE_BYTES and len(path.read_bytes().splitlines()) <= 1


def _from_files(data: str | Path, params: ReaderParams) -> Source:
    name, files = Path(data).expanduser().absolute().name, input_files(data)
    stamps = [stamp(path) for path in files]
    size = sum(path.stat().st_size for path in files)
    # A file that cannot be in the cache is parsed while it is hashed.
    with ThreadPoolExecutor(1) as pool:
        hashing = pool.map(file_sha256, files)
        parsed = None if cache.may_hold(size) else _parse(data, name, params)
        digests = list(hashing)
    sha256 = joint_sha256(digests)
    # Settings and messages name files, so it matters which content has which name.
    named = [f"{n} {d}" for n, d in zip(short_names(files), digests, strict=True)]
    entry = cache.entry(size, sha256, named, params)
    if parsed or (source := cache.load(entry)) is None:
        source = parsed or _parse(data, name, params)
        if stamps != [stamp(path) for path in input_files(data)]:
            raise InputError(f"{name}: it changed while it was read. Run again once it is written.")
        if source.provenance.layout != "count table":
            cache.store(entry, source)
    warnings, notes = list(source.provenance.warnings), list(source.provenance.notes)
    times = Counter(digests)
    copies = [path for path, digest in zip(files, digests, strict=True) if times[digest] > 1]
    if not all(map(_is_one_line, copies)):
        warnings.append("Some of the files are exact copies of each other, and each was counted.")
    is_joined = params.all_columns and params.all_columns.dose_date
    if len(files) > 1 and not is_joined and FILE not in params.adjust_for:
        offer = f" {params.adjusting_for([FILE])}" if source.provenance.of_records else ""
        notes.insert(0, f"The counts of {len(files):,} files were added up.{offer}")
    return source.amended(name=name, sha256=sha256, warnings=tuple(warnings), notes=tuple(notes))


def read_source(data: str | Path | pd.DataFrame, params: ReaderParams) -> Source:
    """Counts from a file, a folder, a pattern or a DataFrame, in any layout that is known."""
    if not isinstance(data, pd.DataFrame):
        return _from_files(data, params)
    source = _parse(data, "DataFrame", params)
    content = pd.util.hash_pandas_object(data, index=False).to_numpy().tobytes()
    sha256 = hashlib.sha256(repr(list(data.columns)).encode() + content).hexdigest()
    return source.amended(sha256=sha256)
