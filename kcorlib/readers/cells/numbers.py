"""Numbers as people write them: `1,234.5`, `1.234,5`, `1 234`, `12.0`."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from kcorlib.base.arrays import Array
from kcorlib.readers.opening.table import NO_VALUE, Batch, Column


def _parse(values: pl.Series, decimal: str) -> Array:
    """Each value as a number, or NaN where it is none with this decimal mark."""
    group = "[ \xa0\u202f\u2009'’" + ("," if decimal == "." else ".") + "]"
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{2,3}})*{group}[0-9]{{3}})"
    pattern = rf"^[-+−]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?$"
    plain = values.str.replace_all(group, "").str.replace_many([decimal, "−"], [".", "-"])
    numbers = plain.cast(pl.Float64, strict=False).to_numpy()
    valid = values.str.contains(pattern).to_numpy() & np.isfinite(numbers)
    return np.where(valid, numbers, np.nan)


def _readings(column: Column) -> dict[str, Array]:
    if column.values.str.contains("^-?[0-9]{0,300}$").all():
        return dict.fromkeys(".,", column.values.cast(pl.Float64, strict=False).to_numpy())
    values = column.values.str.replace_many(list("０１２３４５６７８９．，"), list("0123456789.,"))
    return {mark: _parse(values, mark) for mark in ".,"}


def _evidence(readings: dict[str, Array]) -> str | None:
    """The decimal mark with which more of a column's values are numbers, if one is."""
    point, comma = (np.isfinite(readings[mark]).sum() for mark in ".,")
    return None if point == comma else "." if point > comma else ","


def _as_counts(columns: Sequence[Column], readings: dict[str, Array]) -> str | None:
    """The mark with which `1,234` is whole, unless other thousands go unmarked."""
    whole = [mark for mark in ".," if not (readings[mark] % 1 > 0).any()]
    if len(whole) != 1:
        return None
    unmarked = any(column.values.str.contains("^[0-9]{4,}$").any() for column in columns)
    return "." if unmarked else whole[0]


def read_numbers(
    batch: Batch, columns: Sequence[Column], decimal: str | None, separator: str, whole: bool
) -> list[Array]:
    """For each column, its distinct values as numbers, with NaN for those that are none.

    `1,234` can be read in two ways. `decimal` settles it, or else the column's other values, the
    other columns, or that the numbers must be `whole`. If nothing does, that is an error.
    """
    readings = [_readings(column) for column in columns]
    evidence = [_evidence(reading) for reading in readings]
    elsewhere = set(evidence) - {None}
    numbers = []
    for column, reading, own in zip(columns, readings, evidence, strict=True):
        # In a workbook, a point is how a stored number is spelled, whatever the user's language.
        stored = not separator and not column.values.str.contains(",").any()
        mark = "." if stored and not (whole and decimal) else decimal or own
        unsure = np.abs(reading["."] - reading[","]) > 0
        if not mark and unsure.any():
            points = not column.values.filter(unsure).str.contains(",").any()
            mark = next(iter(elsewhere)) if len(elsewhere) == 1 else None
            mark = mark or (_as_counts(columns, reading) if whole else None)
            if not mark and (separator != ";" if points else whole and separator == ","):
                mark = "."
            if not mark:
                batch.refuse(
                    column.spread(unsure),
                    column,
                    f"the '{'.' if points else ','}' in this number may mark decimals or "
                    "thousands. Put `decimal: point` or `decimal: comma` in the params file.",
                )
        numbers.append(reading[mark or "."])
    return numbers


def stray(column: Column, numbers: Array) -> Array:
    """Which distinct values are neither a number nor a way to write that there is none."""
    return np.isnan(numbers) & ~column.among(NO_VALUE)
