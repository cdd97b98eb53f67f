"""The data frames of an `.rds` or `.RData` file. Nothing in the file is run."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from rdata import conversion, parser

from kcorlib.base.errors import InputError
from kcorlib.readers.opening.packages import Frame, R, damaged
from kcorlib.readers.opening.table import check_rows

_Attributes = Mapping[str, Any]
_FIRST_DAY, _LAST_DAY = -719_162, 2_932_896
"""0001-01-01 and 9999-12-31, in R's days since 1970."""


@dataclass(frozen=True)
class _Column:
    values: Any
    labels: Mapping[Any, str] = field(default_factory=dict)
    lacks_zone: bool = False
    """Whether it holds times of day whose date depends on a time zone that the file omits."""


@dataclass(frozen=True)
class _DataFrame:
    header: list[str]
    columns: list[Any]


def _numbers(values: Any) -> Any:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _date(values: Any, _: _Attributes) -> _Column:
    days = np.floor(np.clip(_numbers(values), _FIRST_DAY, _LAST_DAY))
    dates = np.nan_to_num(days).astype(np.int64).astype("datetime64[D]")
    return _Column(pd.Series(dates.astype("datetime64[s]")).mask(np.isnan(days)))


def _time(values: Any, attributes: _Attributes) -> _Column:
    seconds = np.clip(_numbers(values), 86_400 * (_FIRST_DAY + 1), 86_400 * _LAST_DAY)
    stamps = pd.Series(np.nan_to_num(seconds).astype(np.int64).astype("datetime64[s]"))
    stamps, zone = stamps.mask(np.isnan(seconds)), str(next(iter(attributes.get("tzone", [])), ""))
    if zone:
        stamps = stamps.dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None)
    return _Column(stamps, lacks_zone=not zone and bool(np.nansum(seconds % 86_400)))


def _labelled(values: Any, attributes: _Attributes) -> _Column:
    """A column that the package haven read from Stata, SPSS or SAS."""
    column = _series(values)
    missing = column.isin(list(attributes.get("na_values", [])))
    if "na_range" in attributes:
        missing |= column.between(*attributes["na_range"])
    labels = {}
    if "labels" in attributes:  # a vector with names, which arrives as an xarray
        labels = {code: str(label) for label, code in attributes["labels"].to_series().items()}
    return _Column(column.mask(missing), labels)


def _integer64(values: Any, _: _Attributes) -> _Column:
    whole = np.asarray(values, float).view(np.int64)
    return _Column(pd.Series(whole, dtype="Int64").mask(whole == np.iinfo(np.int64).min))


def _data_frame(columns: Any, attributes: _Attributes) -> _DataFrame:
    header = [str(name) for name in attributes.get("names", [])]
    return _DataFrame(header, [columns[name] for name in header])


def _series(values: Any) -> pd.Series:
    if not isinstance(values, np.ma.MaskedArray):
        return pd.Series(values)
    return pd.Series(values.data, dtype=object).mask(np.ma.getmaskarray(values))


_CLASSES = {
    **conversion.DEFAULT_CLASS_MAP,
    "data.frame": _data_frame,
    "Date": _date,
    "POSIXct": _time,
    "haven_labelled": _labelled,
    "integer64": _integer64,
}


def _within_limit(expand: Callable[[Any], Any], name: str) -> Callable[[Any], Any]:
    """R stores a sequence such as 1:1e10 as three numbers, so its length is checked first."""

    def checked(state: Any) -> Any:
        check_rows(name, state.value[0])
        return expand(state)

    return checked


def _frame(found: _DataFrame, name: str, remarks: list[str]) -> Frame:
    columns = [one if isinstance(one, _Column) else _Column(one) for one in found.columns]

    def load(positions: list[int]) -> list[pd.Series]:
        for i in positions:
            place = f"{name}, column '{found.header[i]}'"
            if isinstance(columns[i].values, list | dict) or np.ndim(columns[i].values) != 1:
                raise InputError(f"{place}: it holds lists or a matrix. Give each row one value.")
            check_rows(name, len(columns[i].values))
            if columns[i].lacks_zone:
                remarks.append(
                    f"The times in '{found.header[i]}' have no time zone, and were read in UTC, "
                    "which may move a date by a day. Convert them with as.Date in R to be sure."
                )
        return [_series(columns[i].values) for i in positions]

    return Frame(found.header, load, {i: column.labels for i, column in enumerate(columns)})


def read_r(content: bytes, name: str, encoding: str | None, remarks: list[str]) -> dict[str, Frame]:
    """Each data frame in the unpacked `content`, by its name. Warnings are added to `remarks`."""
    compact = dict(parser.DEFAULT_ALTREP_MAP)
    for kind in (b"compact_intseq", b"compact_realseq"):
        compact[kind] = _within_limit(compact[kind], name)
    try:
        # rdata warns of each class that it has no rule for, and then takes the plain values.
        with warnings.catch_warnings(action="ignore"):
            parsed = parser.parse_data(content, altrep_constructor_dict=compact)
            found = conversion.convert(parsed, _CLASSES, default_encoding=encoding)
    except InputError:
        raise
    except Exception:  # rdata has no error of its own, and fails wherever the bytes mislead it
        raise damaged(name, R) from None
    objects = found if isinstance(found, dict) else {"": found}
    frames = {str(title): one for title, one in objects.items() if isinstance(one, _DataFrame)}
    if not frames:
        raise InputError(f"{name}: this R file holds no data frame. Save one, as with saveRDS.")
    return {title: _frame(one, name, remarks) for title, one in frames.items()}
