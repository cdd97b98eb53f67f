"""The count of who is left out, which stops a run that loses many people, or loses them by outcome.

A few unreadable rows change nothing. But where the rows that go are the living, or the dead, what
remains gives a confident ratio that is wrong.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from kcorlib.readers.cells.births import MOST_UNKNOWN, NO_BIRTH_YEAR
from kcorlib.readers.cells.dates import NEVER
from kcorlib.readers.records.columns import BAD_DATE
from kcorlib.readers.records.followed import Followed
from kcorlib.readers.row_account import FEW_ROWS, Findings

DOSE_AFTER_DEATH = "first dose after death"
NOT_MRNA = "a product outside mrna_products"
REPEAT = "repeats a person"


class _Rule(NamedTuple):
    share: float
    """The largest share of all people that may go."""
    gap: float
    """The most by which the share of the dead that goes may differ from that of the living."""
    remedy: str


_RULES = {
    BAD_DATE: _Rule(
        0.1,
        0.05,
        "Remove `bad_dates: drop` to see the cells. List under `empty_values` any that mean that "
        "nothing has happened, and correct the others.",
    ),
    DOSE_AFTER_DEATH: _Rule(
        0.1,
        0.05,
        "Check that `death` and the doses name the right columns, and list under `empty_values` "
        "any date that stands for none.",
    ),
    # These two go with age, and so somewhat with death, in honest data too.
    NOT_MRNA: _Rule(0.5, 0.25, "List all of this registry's mRNA products under `mrna_products`."),
    NO_BIRTH_YEAR: _Rule(
        MOST_UNKNOWN,
        0.25,
        "Fill in the birth years, or name no such column to have all ages together.",
    ),
}
_LEAST_Z = 4
_NEARLY_ALL = 0.95


class LossCount:
    def __init__(self) -> None:
        self._people = self.dead = 0
        self._lost, self._lost_dead = Counter[str](), Counter[str]()
        self._not_chosen = self._not_chosen_dead = 0

    def add(self, batch: Followed) -> None:
        counted = ~batch.dropped.get(REPEAT, np.zeros(len(batch.used), bool))
        dead = counted & (batch.people.death != NEVER)  # a date that cannot be read may be a death
        self._people += int(np.count_nonzero(counted))
        self.dead += int(np.count_nonzero(dead))
        for reason in _RULES.keys() & batch.dropped.keys():
            self._lost[reason] += int(np.count_nonzero(batch.dropped[reason]))
            self._lost_dead[reason] += int(np.count_nonzero(batch.dropped[reason] & dead))

    def add_not_chosen(self, people: int, dead: int) -> None:
        """Count people whom `where` left out, and who are therefore in no batch."""
        self._not_chosen += people
        self._not_chosen_dead += dead

    def is_too_many(self, reason: str) -> bool:
        """Whether those who go for this reason are a large share, or go by their outcome."""
        rule, lost, lost_dead = _RULES[reason], self._lost[reason], self._lost_dead[reason]
        if lost < FEW_ROWS:
            return False
        share, living = lost / self._people, self._people - self.dead
        if share > rule.share or not (self.dead and living):
            return share > rule.share
        gap = abs(lost_dead / self.dead - (lost - lost_dead) / living)
        standard_error = np.sqrt(share * (1 - share) * (1 / self.dead + 1 / living))
        return gap > max(rule.gap, _LEAST_Z * standard_error)

    def check(self, findings: Findings) -> None:
        for reason, rule in _RULES.items():
            stops_anyway = reason == BAD_DATE and findings.params.bad_dates == "stop"
            if self.is_too_many(reason) and not stops_anyway:
                findings.fault(
                    "dropped_rows",
                    findings.name,
                    f"{self._lost[reason]:,} of {self._people:,} people would be left out "
                    f"({reason}), among them {self._lost_dead[reason]:,} of the {self.dead:,} "
                    "with an entry for their death. Those who remain are no fair sample.",
                    rule.remedy,
                )
        self._check_where(findings)

    def _check_where(self, findings: Findings) -> None:
        """`where` may choose a small part of the people, but not by whether they died."""
        if self._not_chosen < FEW_ROWS or not self._people:
            return
        left_out, kept = self._not_chosen_dead / self._not_chosen, self.dead / self._people
        if (left_out >= _NEARLY_ALL and kept < 0.75) or (not left_out and kept > 0.5):
            findings.fault(
                "dropped_rows",
                findings.name,
                f"`where` chooses people by their outcome: {left_out:.0%} of the "
                f"{self._not_chosen:,} whom it leaves out died, and {kept:.0%} of the others.",
                "Choose only by what was known at enrollment. To study one cause of death, name "
                "it under `causes` in `columns`.",
            )
