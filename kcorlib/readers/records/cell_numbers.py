"""The cells of `adjust_for` in records: a number for each band and combination of values."""

import numpy as np
import pandas as pd

from kcorlib.base import limits
from kcorlib.base.arrays import Array
from kcorlib.readers.grid import check_cells
from kcorlib.readers.records.columns import Cells, People
from kcorlib.readers.sites import site_of
from kcorlib.readers.source import FILE


class CellNumbers:
    """Numbers cells as they are met. Whoever is in no band has the number 0.

    With no further columns, a cell's number is its band's. Sex is counted apart from both.
    """

    def __init__(self, cells: Cells, files: list[str]) -> None:
        self._levels, self._files, self._name = cells.levels, files, cells.findings.name
        self._columns = cells.findings.params.cell_columns
        self._numbers = {(0, *(0 for _ in self._columns)): 0}
        """By the band and the number of each value."""

    def _sites(self, people: People) -> Array:
        numbers = np.array([self._levels[FILE].number(site_of(name)) for name in self._files])
        return numbers[people.file]

    def of(self, band: Array, people: People) -> Array:
        """Each person's number. Their `band` is 0 if they are in none."""
        if not self._columns:
            return band
        columns = [band]
        combination = band.astype(np.int64)
        for name in self._columns:
            values = people.levels[name] if name in people.levels else self._sites(people)
            columns.append(values * (band > 0))
            combination, _ = pd.factorize(combination * (columns[-1].max() + 1) + columns[-1])
        one_of_each = np.empty(combination.max() + 1, int)
        one_of_each[combination] = np.arange(len(band))
        cells = zip(*(column[one_of_each].tolist() for column in columns), strict=True)
        numbers = [self._numbers.setdefault(cell, len(self._numbers)) for cell in cells]
        check_cells(self._name, len(self._numbers) - 1)
        return np.array(numbers, np.int32)[combination]

    def in_bands(self, group: Array) -> Array:
        """The groups of a band and a sex that these groups of a cell and a sex belong to."""
        if not self._columns:
            return group
        cell, sex = np.divmod(group, limits.SEXES)
        return np.array([band for band, *_ in self._numbers])[cell] * limits.SEXES + sex

    def values(self) -> pd.DataFrame:
        """A row for each number that has been given, with the cell's value in each column."""
        _, *numbers = np.transpose(list(self._numbers))
        return pd.DataFrame(
            {
                name: np.take(list(self._levels[name].spellings.values()), own)
                for name, own in zip(self._columns, numbers, strict=True)
            }
        )
