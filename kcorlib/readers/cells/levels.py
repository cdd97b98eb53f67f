"""Columns of labels, such as a product or a region: a number and one spelling for each value."""

from collections.abc import Collection
from dataclasses import dataclass, field
from unicodedata import normalize

import numpy as np

from kcorlib.base.arrays import Array
from kcorlib.base.spreadsheets import unguard
from kcorlib.readers.cells.labels import label_form, label_key
from kcorlib.readers.opening.table import MISSING, Column

NO_LEVEL = frozenset(MISSING) - {"na"}
"""The spellings of an empty value in a column of `adjust_for`. NA may be a place."""


def level_label(text: str, empty: Collection[str] = NO_LEVEL) -> str:
    """A value as the tables write it. A spreadsheet may have turned the code 7 into 7.0."""
    if label_key(text) in empty:
        return ""
    return text.removesuffix(".0") if text[:-2].isdecimal() else normalize("NFC", unguard(text))


def _plainness(spelling: str) -> tuple[bool, bool, str]:
    return spelling == label_form(spelling), spelling.istitle(), spelling


@dataclass
class Levels:
    """The values that have been met so far. The number 0 stands for an empty one."""

    empty: Collection[str] = NO_LEVEL
    numbers: dict[str, int] = field(default_factory=lambda: {"": 0})
    """By the `label_key` of each value, as `spellings` is."""
    spellings: dict[str, str] = field(default_factory=lambda: {"": ""})

    def __len__(self) -> int:
        return len(self.numbers) - 1

    def number(self, text: str) -> int:
        label = level_label(text, self.empty)
        key = label_key(label)
        # Of several spellings, the same one is shown whatever the order of the rows.
        self.spellings[key] = max(label, self.spellings.get(key, label), key=_plainness)
        return self.numbers.setdefault(key, len(self.numbers))

    def of(self, column: Column) -> Array:
        """The number of each row's value."""
        return column.spread(np.array([self.number(text) for text in column.texts], np.int32))
