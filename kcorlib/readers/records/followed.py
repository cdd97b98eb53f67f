"""A batch of people as every count sees them: who is in, in which group, and how they leave."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from kcorlib.base import limits
from kcorlib.base.arrays import Array
from kcorlib.readers.cells.dates import NEVER
from kcorlib.readers.records.columns import People

ENROLLED, DOSED, CENSORED, DIED = range(4)
"""What happens to a person. A death of the k-th marked cause, from 1, is `DIED + k`."""
FATES = DIED + 1 + limits.CAUSES
BANDS = limits.CELLS + 2
"""There are no more bands than this, and no more cells."""
GROUPS = BANDS * limits.SEXES
"""A group is `band * limits.SEXES + sex`, where band 0 holds those who have no birth year.

The cohorts and the current dose are counted with the number of a cell in place of the band.
"""


class Spells(NamedTuple):
    """The time for which one dose is people's highest. Each array has an entry for each of them."""

    dose: int
    who: Array
    """Their positions in the batch."""
    start: Array
    """The day of the dose, or 0 for dose 0. Where it has no date, this is the same as `end`."""
    end: Array
    """The day of the next dose, or `NEVER`."""
    leaves: Array
    cell: Array
    sex: Array


@dataclass(frozen=True)
class Followed:
    """Each array has an entry for each person of the batch, whether or not they are used."""

    people: People
    band: Array
    cell: Array
    """The number of the band's cell, from `CellNumbers`."""
    group: Array
    """The band, and the sex if `by_sex` is set."""
    dosed_from: list[Array]
    """For each dose column, the day from which a person has had that dose or a higher one."""
    leaves: Array
    """The last week at risk, or `NEVER`."""
    fate: Array
    """What ends the time at risk, if anything does."""
    in_band: Array
    """Who has a sound record and is born within `birth_years`, even if they leave early."""
    used: Array
    """Who of them is still followed at the first enrollment."""
    unknown_birth: Array
    """Who would be used, but has no birth year."""
    dropped: dict[str, Array]
    """Who was left out, by reason."""

    @cached_property
    def spells(self) -> list[Spells]:
        """Dose by dose, those who are used or have no birth year. No dose follows a death."""
        who, found = np.flatnonzero(self.used | self.unknown_birth), []
        start, lives_to = np.zeros(len(who), np.int32), np.minimum(self.people.death, NEVER - 1)
        about = self.leaves, self.cell, np.broadcast_to(self.people.sex, self.band.shape)
        further = [*self.dosed_from, np.full(len(self.band), NEVER, np.int32)]
        for dose, days in zip([0, *self.people.doses], further, strict=True):
            end = days[who]
            end[(end > lives_to[who]) & (end < NEVER)] = NEVER
            found.append(Spells(dose, who, start, end, *(values[who] for values in about)))
            if not len(going_on := np.flatnonzero(end < NEVER)):
                break
            who, start = who[going_on], end[going_on]
        return found


class Count(Protocol):
    """One thing that is counted in the single pass over people. `Tally` holds a list of them."""

    def add(self, batch: Followed) -> None: ...


def events_of(fate: Array, people: Array) -> dict[str, Array]:
    """The `joined` and `deaths` of a `Series`, from numbers of people and the fate of each."""
    joined = np.select([fate == ENROLLED, fate == CENSORED], [people, -people])
    return {"joined": joined, "deaths": np.where(fate >= DIED, people, 0)}
