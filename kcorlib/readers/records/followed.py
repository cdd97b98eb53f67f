"""A batch of people as every count sees them: who is in, in which group, and how they leave."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from kcorlib.base import limits
from kcorlib.base.arrays import Array
from kcorlib.readers.records.columns import People

ENROLLED, CENSORED, DIED = range(3)
"""What happens to a person. A death of the k-th marked cause, from 1, is `DIED + k`."""
FATES = DIED + 1 + limits.CAUSES
GROUPS = 10_002 * limits.SEXES
"""A group is `band * limits.SEXES + sex`, where band 0 holds those who have no birth year."""


@dataclass(frozen=True)
class Followed:
    """Each array has an entry for each person of the batch, whether or not they are used."""

    people: People
    band: Array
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


class Count(Protocol):
    """One thing that is counted in the single pass over people. `Tally` holds a list of them."""

    def add(self, batch: Followed) -> None: ...


def events_of(fate: Array, people: Array) -> dict[str, Array]:
    """The `joined` and `deaths` of a `Series`, from numbers of people and the fate of each."""
    joined = np.select([fate == ENROLLED, fate == CENSORED], [people, -people])
    return {"joined": joined, "deaths": np.where(fate >= DIED, people, 0)}
