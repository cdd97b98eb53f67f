"""What a reader has to say about its input, and the rows that the params leave out of it."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError, all_of
from kcorlib.base.weeks import parse_week
from kcorlib.base.words import listing
from kcorlib.readers.cells.age_bands import AgeBands
from kcorlib.readers.cells.labels import label_key
from kcorlib.readers.opening.files import for_file, names_file
from kcorlib.readers.opening.table import NO_VALUE, Batch, Column, InputTable
from kcorlib.readers.params import Fault, ReaderParams
from kcorlib.readers.source import Provenance

USED = "used"
NOT_CHOSEN = "not chosen by where"

FEW_ROWS = 10
"""Fewer rows than this never stop a run by being left out."""

_CAUTIONS: dict[Fault, str] = {
    "doses_at_death": "Dates of death seem to be counted as doses",
    "dropped_rows": "Many people were left out, or were left out by whether they died",
    "filled_in_later": "A column of adjust_for seems to be filled in after enrollment",
    "lost_denominator": "The living seem to be missing, or to be counted as dead",
    "missing_deaths": "Some people count as alive in weeks for which their deaths are missing",
    "moving_groups": "These are not fixed cohorts: people join them during follow-up",
    "repeated_ids": "Many people are counted more than once",
    "running_totals": "The deaths look like running totals, but were read as weekly counts",
    "stray_labels": "One cohort's rows seem to be split between two labels",
    "totals": "A total of other rows is counted beside them, so people are counted twice",
    "unmatched_ids": "Many rows of a file match nobody, and were left out",
}


@dataclass
class Findings:
    """What becomes the `Provenance` of an input."""

    name: str
    params: ReaderParams
    account: Counter[str] = field(default_factory=lambda: Counter({USED: 0}))
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    stops: list[str] = field(default_factory=list)
    """A message for each thing that will end the run, once everything else has been checked."""
    faults: list[Fault] = field(default_factory=list)
    """The kinds of those that `allow` could name."""
    age_bands: AgeBands = field(default_factory=AgeBands)

    def fault(self, kind: Fault, place: str, problem: str, remedy: str) -> None:
        """Note what would make a ratio wrong. If `allow` names it, every page says so instead."""
        problem = " ".join(problem.split())  # a label may hold a line break
        if kind not in self.params.allow:
            self.stops.append(f"{place}: {problem} {remedy}")
            self.faults.append(kind)
            return
        self.warnings.append(f"In {place}, {problem}")
        self.cautions.append(
            f"{_CAUTIONS[kind]}, so the ratios may be wrong. The run was told to go on, with "
            f"allow: {kind}."
        )

    def stop_at_faults(self) -> None:
        """End the run if any fault has been found, with one message for them all."""
        if not self.stops:
            return
        message = all_of(self.stops)
        if len(self.faults) == len(self.stops):
            allowed = ", ".join(dict.fromkeys([*self.params.allow, *self.faults]))
            message += (
                " To go on as it is, with a caution on every page, put "
                f"`allow: [{allowed}]` in the params file."
            )
        self.stops = []
        raise InputError(message)

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """An error that ends the reading is reported together with the faults found before it."""
        try:
            yield
        except InputError as error:
            self.stops.append(str(error))
            raise InputError(all_of(self.stops)) from None

    @contextmanager
    def going_on(self) -> Iterator[None]:
        """An error in this step is kept for `stop_at_faults`, so that the next can be tried."""
        try:
            yield
        except InputError as error:
            self.stops.append(str(error))

    def provenance(self, layout: str, **others: Any) -> Provenance:
        self.stop_at_faults()
        return Provenance(
            self.name,
            "",
            layout,
            account={reason: n for reason, n in self.account.items() if n},
            warnings=tuple(self.warnings),
            notes=tuple(self.notes),
            cautions=tuple(dict.fromkeys(self.cautions)),
            **others,
        )


def _comparable(text: str) -> str:
    text = label_key(text)
    return "" if text in NO_VALUE and text not in ("na", "none") else text


def matching(column: Column, values: Sequence[str]) -> Array:
    """Which distinct values are among those that the user gave, by their text or by their code."""
    wanted = {_comparable(text) for text in values}
    wanted |= {_comparable(label) for code, label in column.labels.items() if code in wanted}
    return np.array([_comparable(text) in wanted for text in column.texts], bool)


@dataclass
class Where:
    """Chooses the rows that `where` names, and remembers which of its values some row had."""

    findings: Findings
    _seen: dict[str, set[str]] = field(default_factory=dict)

    def positions(self, table: InputTable, optional: bool = False) -> dict[str, int]:
        """The columns that `where` names. Unless they are `optional`, the table must have them."""
        names = self.findings.params.where or {}
        return {n: table.require(n) for n in names if not optional or table.find(n) is not None}

    def keeps(self, batch: Batch, positions: dict[str, int]) -> Array:
        keep, where = np.ones(len(batch.rows), bool), self.findings.params.where or {}
        for name, i in positions.items():
            column = batch.columns[i]
            if len(column.values):
                seen = self._seen.setdefault(name, set())
                seen.update(
                    [v for v in where[name] if v not in seen and matching(column, [v]).any()]
                )
            keep &= column.spread(matching(column, where[name]))
        return keep

    def chosen(self, batch: Batch, keep: Array) -> Batch:
        """The rows to `keep`. The others go into the account."""
        self.findings.account[NOT_CHOSEN] += int(np.count_nonzero(~keep))
        return batch if keep.all() else batch.take(keep)

    def check(self) -> None:
        """Once all rows are read: a value that no row has is likely to be misspelt."""
        for name, seen in self._seen.items():
            values = (self.findings.params.where or {})[name]
            if absent := [f"'{value}'" for value in values if value not in seen]:
                problem = f"no row has {' or '.join(absent)} in the column '{name}'."
                if not seen:
                    raise InputError(f"{self.findings.name}: {problem} Correct `where`.")
                self.findings.warnings.append(f"Of the values under where, {problem}")


def file_end(params: ReaderParams, name: str) -> int | None:
    """The last week of one file, where `follow_up_end` gives a week for each."""
    by_file = params.follow_up_end if isinstance(params.follow_up_end, dict) else {}
    return parse_week(week) if (week := for_file(by_file, name)) else None


def check_file_ends(findings: Findings, files: Iterable[str]) -> None:
    """Each key of `follow_up_end` must name a file that holds people."""
    if not isinstance(by_file := findings.params.follow_up_end, dict):
        return
    files = list(files)
    for pattern in by_file:
        if not any(names_file(pattern, name) for name in files):
            raise InputError(
                f"follow_up_end: '{pattern}' is not one of the files that hold people. Choose "
                f"from: {', '.join(files[:20])}."
            )
    ends = listing([f"{week} in {pattern}" for pattern, week in by_file.items()])
    findings.notes.append(f"Follow-up ends with {ends}. People then alive leave the cohorts.")
