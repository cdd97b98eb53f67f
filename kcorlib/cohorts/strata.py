"""From a count table to strata: the cohort arrays that the mathematics works on."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError, suggest
from kcorlib.base.rounding import rounding_variance
from kcorlib.base.weeks import parse_week, week_label
from kcorlib.base.words import NUMBERS, listing, natural_order
from kcorlib.cohorts.design import Design
from kcorlib.cohorts.pairs import Pair, choose_pairs, in_order
from kcorlib.cohorts.params import Params
from kcorlib.readers.cells.labels import is_unexposed
from kcorlib.readers.source import ALL_AGES, DOSED_SINCE, KEYS, STANDARDIZED

_OF_VACCINES = re.compile("vaccin|booster", re.IGNORECASE)


@dataclass(frozen=True, eq=False, repr=False)
class Stratum:
    """One enrollment and one band of birth years, all ages, or a label of the user's."""

    name: str
    design: Design
    all_doses: tuple[str, ...]
    counts: dict[str, Array]
    """`at_risk`, `deaths` and the like, each shaped (all doses, weeks)."""
    pairs: tuple[Pair, ...]
    birth_year: int | None = None
    sex: str = ""
    bands: tuple["Stratum", ...] = ()
    """The bands that all ages and the standardized stratum are made of."""
    study_doses: tuple[str, ...] = ()
    """The doses of all enrollments."""
    enrollment_deaths: Array | None = None
    """Where some people have no birth year, the deaths in the whole enrollment of those with one
    and of those without, shaped (2, all doses, weeks)."""

    def __repr__(self) -> str:
        return f"<Stratum: {self.title}>"

    @property
    def enrollment(self) -> str:
        return week_label(self.design.enrollment)

    @property
    def label(self) -> str:
        """The `stratum` of the output tables."""
        return f"{self.name} {self.sex}" if self.sex else self.name

    @property
    def key(self) -> tuple[str, str]:
        return self.enrollment, self.label

    @property
    def standardized(self) -> bool:
        return bool(self.bands) and self.name == STANDARDIZED

    @property
    def weights(self) -> dict["Stratum", float]:
        """Each band's share of all the people enrolled, at any dose."""
        enrolled = [int(band.counts["at_risk"][:, 0].sum()) for band in self.bands]
        return {
            band: n / max(sum(enrolled), 1) for band, n in zip(self.bands, enrolled, strict=True)
        }

    @property
    def birth_years(self) -> str:
        """The years of a band, or of all its bands, such as `1940–1949`; or else nothing."""
        years = [part.birth_year for part in self.bands or (self,) if part.birth_year is not None]
        if not years:
            return ""
        params = self.design.params
        first, last = min(years), min(max(years) + params.band_years - 1, params.birth_years[1])
        return f"{first}–{last}" if last > first else str(first)

    @property
    def group(self) -> str:
        """Who is in the stratum, in words."""
        words = self.name
        if self.birth_year is not None:
            words = f"Born {self.birth_years}"
        elif self.standardized:
            words = "Age-standardized"
        elif self.name == ALL_AGES:
            words = "All ages"
        return f"{words}, sex {self.sex}" if self.sex else words

    @property
    def title(self) -> str:
        return f"{self.group}, enrolled {self.enrollment}"

    @cached_property
    def doses(self) -> tuple[str, ...]:
        """The doses that are compared: the rows of `deaths` and `at_risk`."""
        return tuple(d for d in self.all_doses if any(d in pair for pair in self.pairs))

    @property
    def legend_doses(self) -> tuple[str, ...]:
        """The doses whose order gives each its colour, the same on every page."""
        return self.study_doses or self.all_doses

    @property
    def counts_doses(self) -> bool:
        """Whether the cohorts' labels are numbers of doses. If not, no page speaks of doses."""
        if exposure := self.design.params.exposure:
            return bool(_OF_VACCINES.search(exposure))
        numbered = [dose for dose in self.legend_doses if dose[:1].isdecimal()]
        others = set(self.legend_doses) - set(numbered)
        return bool(numbered) and all(map(is_unexposed, others))

    def cohort(self, dose: str) -> str:
        """A cohort's name in a sentence, such as "dose 2" or "cohort ‘user’"."""
        if not dose[:1].isdecimal():
            return f"cohort ‘{dose}’"
        return f"dose {dose}" if self.counts_doses else f"cohort {dose}"

    def plain_name(self, dose: str) -> str:
        """What people call a cohort, such as "two doses" or "no dose"."""
        if not (self.counts_doses and dose.isdecimal()):
            return self.cohort(dose)
        number = dict(enumerate(NUMBERS)).get(int(dose), dose)
        return f"{number} dose{'s' if int(dose) > 1 else ''}"

    def members(self, dose: str) -> str:
        """What follows "people" to say that they are in a cohort, such as "with two doses"."""
        name = self.plain_name(dose)
        return f"in {name}" if name.startswith("cohort") else f"with {name}"

    def under(self, design: Design) -> "Stratum":
        """The same counts with other settings."""
        return replace(self, design=design, bands=tuple(band.under(design) for band in self.bands))

    @property
    def deaths(self) -> Array:
        return self.column("deaths")

    @property
    def at_risk(self) -> Array:
        return self.column("at_risk")

    @property
    def causes(self) -> list[str]:
        return [name for name in self.counts if name.endswith("_deaths")]

    @property
    def rounding_variance(self) -> float:
        """What `round_counts` adds to the variance of a cohort's deaths over a span of weeks."""
        totals = (1 + len(self.causes)) * max(len(self.bands), 1)
        return rounding_variance(self.design.params.round_counts, totals)

    def column(self, name: str) -> Array:
        return self.counts[name][[self.all_doses.index(dose) for dose in self.doses]]

    def rows(self, pair: Pair) -> tuple[int, int]:
        return self.doses.index(pair[0]), self.doses.index(pair[1])

    def count_table(self) -> pd.DataFrame:
        """The stratum's rows of `tables/counts.csv`."""
        weeks, n = self.design.weeks, self.design.n_weeks
        names = ["at_risk", "deaths", *self.causes, DOSED_SINCE]
        columns = {name: self.counts[name].ravel() for name in names if name in self.counts}
        table = pd.DataFrame(
            {
                "enrollment": self.enrollment,
                "stratum": self.label,
                "dose": np.repeat(self.all_doses, n),
                "week": weeks * len(self.all_doses),
                **columns,
            }
        )
        if self.birth_year is not None:
            table["birth_year"] = pd.array([self.birth_year] * len(table), dtype="Int64")
        if self.sex:
            table["sex"] = self.sex
        return table[np.repeat(self.counts["at_risk"].any(axis=1), n)]


def by_enrollment(strata: Iterable[Stratum]) -> dict[int, list[Stratum]]:
    """Each enrollment's strata, without those that pool others, so that nobody counts twice."""
    found: dict[int, list[Stratum]] = {}
    for stratum in strata:
        if not stratum.bands:
            found.setdefault(stratum.design.enrollment, []).append(stratum)
    return found


def _on_grid(rows: pd.DataFrame, column: str, doses: tuple[str, ...], design: Design) -> Array:
    """A column of a count table, summed into an array shaped (doses, weeks)."""
    rows = rows[rows.dose.isin(doses) & (rows.week < design.enrollment + design.n_weeks)]
    cells = rows.dose.map(doses.index).to_numpy(int), rows.week.to_numpy() - design.enrollment
    grid = np.zeros((len(doses), design.n_weeks), rows[column].dtype)
    np.add.at(grid, cells, rows[column].to_numpy())
    return grid


def enrollment_strata(
    rows: pd.DataFrame,
    enrollment: int,
    params: Params,
    study_doses: tuple[str, ...] = (),
    unknown: pd.DataFrame | None = None,
) -> Iterator[Stratum]:
    """The strata of one enrollment's rows of a count table.

    `unknown` holds the counts of people with no birth year, in any enrollment.
    """
    design = Design(enrollment, int(rows.week.max()) - enrollment + 1, params)
    enrolled = rows[rows.week == enrollment].groupby("dose").at_risk.sum().to_dict()
    doses, pairs = in_order(enrolled, params), choose_pairs(enrolled, params)
    designs = {ALL_AGES: replace(design, pooled=True)}
    columns = [column for column in rows if column not in KEYS]
    deaths = None
    if unknown is not None:
        both = rows, unknown[unknown.enrollment == enrollment]
        deaths = np.array([_on_grid(part, "deaths", doses, design) for part in both])
    stratum = partial(Stratum, study_doses=study_doses, enrollment_deaths=deaths)
    for sex, people in rows.groupby("sex"):
        parts = []
        for name, part in people.groupby("stratum"):
            counts = {column: _on_grid(part, column, doses, design) for column in columns}
            year = None if pd.isna(part.birth_year.iloc[0]) else int(part.birth_year.iloc[0])
            own = designs.get(name, design)
            parts.append(stratum(name, own, doses, counts, pairs, year, sex))
        parts.sort(key=lambda part: natural_order(part.name))
        if parts[0].birth_year is not None:
            total = {c: np.sum([part.counts[c] for part in parts], axis=0) for c in columns}
            for name in (STANDARDIZED, ALL_AGES):
                own = designs.get(name, design)
                yield stratum(name, own, doses, total, pairs, None, sex, tuple(parts))
        yield from parts


def _check_choices(key: str, chosen: set[str], present: list[str]) -> None:
    for absent in sorted(chosen - set(present)):
        raise InputError(f"{key}: the data has no '{absent}'. {suggest(absent, present)}")


def followed(counts: pd.DataFrame, params: Params) -> pd.DataFrame:
    """The rows of the chosen enrollments, up to `follow_up_end`."""
    if params.enrollments:
        present = [week_label(week) for week in sorted(counts.enrollment.unique())]
        _check_choices("enrollments", set(params.enrollments), present)
        counts = counts[counts.enrollment.isin(map(parse_week, params.enrollments))]
    if params.last_week:
        counts = counts[counts.week <= params.last_week]
        if counts.empty:
            raise InputError("follow_up_end comes before every enrollment. Choose a later week.")
    return counts


def build_strata(
    counts: pd.DataFrame, params: Params, unknown: pd.DataFrame | None = None
) -> list[Stratum]:
    """Every stratum of the chosen enrollments, in the order of the report."""
    counts = followed(counts, params)
    paired = {dose for pair in params.pairs or () for dose in pair}
    doses = list(in_order(counts.dose.unique(), params))
    _check_choices("pairs", paired, doses)
    if params.reference_dose:
        _check_choices("reference_dose", {params.reference_dose}, doses)
    strata = [
        stratum
        for enrollment, rows in counts.groupby("enrollment")
        for stratum in enrollment_strata(rows, int(enrollment), params, tuple(doses), unknown)
    ]
    if not any(stratum.pairs for stratum in strata):
        if params.cohorts_by == "product" and all(dose.isdecimal() for dose in doses):
            raise InputError(
                f"cohorts_by: product finds no product in the cohorts {listing(doses)}. It needs "
                "records that name each dose's product, or counts with labels such as '2 Moderna'."
            )
        what = "doses" if params.cohorts_by == "dose" else "products at one dose"
        raise InputError(
            f"No enrollment has two {what} to compare: the cohorts are {listing(doses)}. By "
            "default each must hold at least 0.1% of its people; name others with `pairs` in a "
            "params file."
        )
    labels = list(dict.fromkeys(text for s in strata for text in (s.name, s.label)))
    _check_choices("strata", set(params.strata or ()), labels)
    return strata


def choose_stratum(
    strata: list[Stratum], enrollment: str | None, label: str | int | None
) -> Stratum:
    """One of the reported `strata`. By default the first enrollment's first band of birth years."""
    params = strata[0].design.params
    week = week_label(parse_week(enrollment)) if enrollment else strata[0].enrollment
    found = {s.label: s for s in strata if s.enrollment == week}
    if not found:
        choices = list(dict.fromkeys(s.enrollment for s in strata))
        chosen = bool(params.enrollments or params.strata)
        raise _not_among("enrollment", week, choices, "`enrollments` and `strata`" * chosen)
    if label is None:
        return min(found.values(), key=lambda stratum: bool(stratum.bands))
    if str(label) not in found:
        raise _not_among("stratum", str(label), list(found), "`strata`" * bool(params.strata))
    return found[str(label)]


def no_fit_of_its_own(standardized: Stratum) -> InputError:
    return InputError(
        "The standardized stratum is a sum of bands, and has no fit of its own. Set label to one "
        f'of the bands, such as "{standardized.bands[0].label}", or see standardized.ipynb.'
    )


def _not_among(kind: str, name: str, choices: list[str], keys: str) -> InputError:
    """Where the params' `keys` select only some, the data may well have the one asked for."""
    if not keys:
        return InputError(f"There is no {kind} '{name}'. {suggest(name, choices)}")
    return InputError(
        f"The {kind} '{name}' is not among those that the params select, which are "
        f"{listing(choices)}. If the data has it, change {keys} to select it."
    )
