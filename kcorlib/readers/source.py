"""What every reader, and the simulation, hands to the analysis."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

KEYS = ["enrollment", "stratum", "birth_year", "sex", "dose", "week"]
FILE = "file"
"""What `adjust_for` calls the input file."""
ALL_AGES = "all"
STANDARDIZED = "standardized"
NO_BIRTH_YEAR = "no birth year"
"""The `stratum` under which a report writes the people who are in none."""
SIMULATED_ID = "simulated_id"
"""Records that have a column of this name are labelled as simulated."""
UNKNOWN_PRODUCT = "unknown"
DOSED_SINCE = "dosed_since"
"""The count of those at risk at a week's start who have had a further dose since enrollment."""
EVENTS = ["enrolled", "died", "censored"]
"""What happens to the people of the table `by_month`, in its order within a week."""


@dataclass(frozen=True)
class Provenance:
    """Where counts came from, and what reading them revealed. Holds no person-level value."""

    name: str
    sha256: str
    layout: str
    simulated: bool = False
    account: dict[str, int] = field(default_factory=dict)
    """Input rows by what became of them; the values add up to the rows read."""
    warnings: tuple[str, ...] = ()
    incomplete_from: int | None = None
    """The earliest of `tails`, if there is one."""
    notes: tuple[str, ...] = ()
    """How the input was read, where that is worth knowing but no cause for concern."""
    unknown_birth_counts: pd.DataFrame | None = field(default=None, compare=False, repr=False)
    """The people who are in no stratum for want of a birth year, if there are any.

    It has `enrollment`, `dose`, `week`, `at_risk` and `deaths`, typed as in `Source.counts`, and a
    row for each of their cohorts in every week of its enrollment.
    """
    tails: dict[int, int] = field(default_factory=dict)
    """By enrollment, the week from which its deaths are plainly not all recorded."""
    cautions: tuple[str, ...] = ()
    """Sentences that every page shows at its top."""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict, compare=False, repr=False)
    """Counts beside the cohorts', by name. `cohorts.record_tables` has an entry for each."""

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> pd.DataFrame | None:
            """Released programs may read these four tables as attributes."""
            if name not in ("since_dose", "current_dose", "by_month", "enrolled_by_sex"):
                raise AttributeError(name)
            return self.tables.get(name)

    @property
    def of_records(self) -> bool:
        """Whether the input's rows are people or vaccinations."""
        return "records" in self.layout

    @property
    def unknown_birth(self) -> tuple[tuple[int, str, int], ...]:
        """The people with no birth year who are enrolled, as (enrollment, dose, people)."""
        if (counts := self.unknown_birth_counts) is None:
            return ()
        first = counts[(counts.week == counts.enrollment) & (counts.at_risk > 0)]
        return tuple(first[["enrollment", "dose", "at_risk"]].itertuples(index=False, name=None))


@dataclass(frozen=True)
class Source:
    """A complete count table: a row for every cohort in every week of its enrollment.

    `enrollment` and `week` are integers (see `base.weeks`). `stratum`, `sex` and `dose` are
    text. Bands of birth years have their first year in `birth_year` (nullable integer) and, as
    text, in `stratum`; free-text strata have no `birth_year`; data with neither is the one
    stratum `all`. `sex` is empty unless it is stratified on or adjusted for. Each further column
    of `adjust_for` is text too. The counts are `at_risk`, `deaths` and any `<cause>_deaths` and
    `dosed_since`.
    """

    counts: pd.DataFrame
    provenance: Provenance

    def amended(self, **provenance: Any) -> "Source":
        return Source(self.counts, replace(self.provenance, **provenance))

    def with_tables(self, tables: dict[str, pd.DataFrame]) -> "Source":
        return self.amended(tables=self.provenance.tables | tables)
