"""Dates whose year, month and day have a column each, and are named as `year + month + day`."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import polars as pl

from kcorlib.readers.opening.table import NO_VALUE, PADDING, Chunk, InputTable, key


def date_parts(name: str) -> list[str]:
    """The three columns that a name joins, or none.

    >>> date_parts("y + m + d"), date_parts("65+")
    (['y', 'm', 'd'], [])
    """
    parts = [part.strip() for part in name.split("+")]
    return parts if len(parts) == 3 and all(parts) else []


def _joined(table: InputTable, name: str, positions: list[int]) -> pl.Expr:
    """The cells as one, such as 2021-6-14. Where only some are filled, that is no date."""
    parts = [pl.col(str(i)).fill_null("").str.strip_chars(PADDING) for i in positions]
    is_empty = pl.all_horizontal(part.str.to_lowercase().is_in(NO_VALUE) for part in parts)
    # A spreadsheet may have made 2,021 of a year, or 6.0 of a month.
    whole = [
        part.str.replace(r"^(\d)\D(\d{3})$", "$1$2").str.replace(r"[.,]0+$", "") for part in parts
    ]
    text = pl.concat_str(whole, separator="-")
    repeats_header = text == "-".join(table.header[i] for i in positions)
    return pl.when(is_empty).then(None).when(repeats_header).then(pl.lit(name)).otherwise(text)


def with_joined_dates(table: InputTable, names: Iterable[str]) -> InputTable:
    """The table with a further column for each of the `names` that joins three of its own."""
    joined = {
        name: [table.require(part) for part in parts]
        for name in names
        if (parts := date_parts(name))
        and key(name) not in table.keys
        and all(key(part) in table.keys for part in parts)
    }
    if not joined:
        return table
    added = dict(enumerate(joined, len(table.header)))

    def chunks(positions: list[int]) -> Iterator[Chunk]:
        dates = {i: added[i] for i in positions if i in added}
        stored = {*positions} - {*dates} | {i for name in dates.values() for i in joined[name]}
        for chunk in table.chunks(sorted(stored)):
            cells = chunk.cells.with_columns(
                _joined(table, name, joined[name]).alias(str(i)) for i, name in dates.items()
            )
            yield replace(chunk, cells=cells.select(list(map(str, positions))))

    return replace(table, header=[*table.header, *joined], chunks=chunks)
