"""The data frames of an `.rds` or `.RData` file. Nothing in the file is run."""

import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from rdata import conversion, parser
from rdata.parser import RObject, RObjectType

from kcorlib.base.errors import InputError
from kcorlib.readers.opening.packages import Frame
from kcorlib.readers.opening.r_code import without_code
from kcorlib.readers.opening.table import check_rows

_Attributes = Mapping[str, Any]
_FIRST_DAY, _LAST_DAY = -719_162, 2_932_896
"""0001-01-01 and 9999-12-31, in R's days since 1970."""
_FIXED_OFFSET = re.compile(r"[A-Za-z]{3,}([-+]?\d\d?)")


@dataclass(frozen=True)
class _Column:
    values: Any
    labels: Mapping[Any, str] = field(default_factory=dict)
    lacks_zone: bool = False
    """Whether it holds times of day whose date depends on a time zone that is not known."""


def _numbers(values: Any) -> Any:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _date(values: Any, _: _Attributes) -> _Column:
    days = np.floor(np.clip(_numbers(values), _FIRST_DAY, _LAST_DAY))
    dates = np.nan_to_num(days).astype(np.int64).astype("datetime64[D]")
    return _Column(pd.Series(dates.astype("datetime64[s]")).mask(np.isnan(days)))


def _zone(name: str) -> tzinfo | None:
    """The time zone that R means by a name. As in POSIX, JST-9 is nine hours ahead of UTC."""
    try:
        if fixed := _FIXED_OFFSET.fullmatch(name):
            return timezone(timedelta(hours=-int(fixed[1])))
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


def _time(values: Any, attributes: _Attributes) -> _Column:
    seconds = np.clip(_numbers(values), 86_400 * (_FIRST_DAY + 1), 86_400 * _LAST_DAY)
    stamps = pd.Series(np.nan_to_num(seconds).astype(np.int64).astype("datetime64[s]"))
    stamps = stamps.mask(np.isnan(seconds))
    zone = _zone(str(next(iter(attributes.get("tzone", [])), "")))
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


def _series(values: Any) -> pd.Series:
    if not isinstance(values, np.ma.MaskedArray):
        return pd.Series(values)
    return pd.Series(values.data, dtype=object).mask(np.ma.getmaskarray(values))


_CLASSES = {
    **conversion.DEFAULT_CLASS_MAP,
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


def _pairs(pairlist: RObject | None) -> list[tuple[RObject, RObject]]:
    """The names and values of a pairlist, which is how R stores attributes and workspaces."""
    pairs = []
    while pairlist is not None and pairlist.info.type is RObjectType.LIST:
        value, rest = pairlist.value
        if pairlist.tag is not None:
            pairs.append((pairlist.tag, value))
        pairlist = rest
    return pairs


@dataclass(frozen=True)
class _File:
    """A parsed R file. Only what is asked for is converted, so the rest can be of any kind."""

    name: str
    parsed: parser.RData
    encoding: str | None
    remarks: list[str]

    def _converted(self, part: RObject) -> Any:
        # rdata warns of each class that it has no rule for, and then takes the plain values.
        with warnings.catch_warnings(action="ignore"):
            whole = replace(self.parsed, object=part)
            return conversion.convert(whole, _CLASSES, default_encoding=self.encoding)

    def _attribute(self, part: RObject, name: str) -> Any:
        """The elements of one of an object's attributes, of which there are none if it lacks it."""
        for tag, attribute in _pairs(part.attributes):
            if self._converted(tag) == name:
                return attribute.value
        return []

    def _texts(self, part: RObject, attribute: str) -> list[str]:
        return [str(self._converted(text)) for text in self._attribute(part, attribute)]

    def _is_data_frame(self, part: RObject) -> bool:
        return part.info.type is RObjectType.VEC and "data.frame" in self._texts(part, "class")

    def frames(self) -> dict[str, Frame]:
        """By name, the data frames of a workspace or a named list, or the file's only object."""
        top = self.parsed.object
        if self._is_data_frame(top):
            return {"": self._frame(top)}
        objects = {str(self._converted(tag)): value for tag, value in _pairs(top)}
        if top.info.type is RObjectType.VEC:
            objects = dict(zip(self._texts(top, "names"), top.value, strict=False))
        return {
            title: self._frame(part) for title, part in objects.items() if self._is_data_frame(part)
        }

    def _frame(self, part: RObject) -> Frame:
        header = self._texts(part, "names")
        labels: dict[int, Mapping[Any, str]] = {}

        def load(positions: list[int]) -> list[pd.Series]:
            columns = {i: self._column(header[i], part.value[i]) for i in positions}
            labels.update({i: column.labels for i, column in columns.items()})
            return [_series(column.values) for column in columns.values()]

        return Frame(header, load, labels)

    def _column(self, title: str, part: RObject) -> _Column:
        place = f"{self.name}, column '{title}'"
        if part.info.type is RObjectType.VEC or len(self._attribute(part, "dim")) > 1:
            raise InputError(f"{place}: it holds lists or a matrix. Give each row one value.")
        try:
            values = self._converted(part)
        except Exception:  # rdata has no error of its own
            raise InputError(
                f"{place}: its values cannot be read. Convert them in R, with as.character or "
                "as.Date, and save the data frame with saveRDS."
            ) from None
        column = values if isinstance(values, _Column) else _Column(values)
        check_rows(self.name, len(column.values))
        if column.lacks_zone:
            self.remarks.append(
                f"The times in '{title}' have no known time zone, and were read in UTC, which may "
                "move a date by a day. Convert them with as.Date in R to be sure."
            )
        return column


def read_r(content: bytes, name: str, encoding: str | None, remarks: list[str]) -> dict[str, Frame]:
    """Each data frame in the unpacked `content`, by its name. Warnings are added to `remarks`."""
    compact = dict(parser.DEFAULT_ALTREP_MAP)
    for kind in (b"compact_intseq", b"compact_realseq"):
        compact[kind] = _within_limit(compact[kind], name)
    try:
        with warnings.catch_warnings(action="ignore"):
            parsed = parser.parse_data(without_code(content), altrep_constructor_dict=compact)
        frames = _File(name, parsed, encoding, remarks).frames()
    except InputError:
        raise
    except Exception:  # rdata fails alike on a kind of object that it lacks, and on damage
        raise InputError(
            f"{name}: this R file cannot be read here. If R can load it, save the data frame "
            'alone, as with saveRDS(people, "people.rds"). If not, it is damaged or cut short.'
        ) from None
    if not frames:
        raise InputError(f"{name}: this R file holds no data frame. Save one, as with saveRDS.")
    return frames
