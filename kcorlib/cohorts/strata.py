"""From a count table to strata: the cohort arrays that the mathematics works on."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError, suggest
from kcorlib.base.rounding import rounding_variance
from kcorlib.base.weeks import parse_week, week_label
from kcorlib.base.words import NUMBERS, listing, natural_order
from kcorlib.cohorts.cells import CellCounts
from kcorlib.cohorts.design import Design
from kcorlib.cohorts.pairs import Pair, choose_pairs, in_order
from kcorlib.cohorts.params import Params
from kcorlib.readers.cells.labels import is_unexposed
from kcorlib.readers.sites import rounded_sites
from kcorlib.readers.source import ALL_AGES, DOSED_SINCE, FILE, KEYS, STANDARDIZED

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
    own_cells: CellCounts | None = None
    """Under `adjust_for`, the cells that `counts` is the sum of, unless they are its bands'."""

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

    def _as_one_cell(self) -> CellCounts:
        step = self.design.params.round_counts or 0
        counts = {name: values[None] for name, values in self.counts.items()}
        variance = np.array([rounding_variance(step)])
        return CellCounts(counts, {}, np.zeros(1, int), np.array([step]), variance)

    @cached_property
    def cells(self) -> CellCounts:
        """The cells that its people are compared within. By default, these are its bands."""
        if self.bands and not self.own_cells:
            return CellCounts.of_bands([band.cells for band in self.bands])
        return self.own_cells or self._as_one_cell()

    def with_cells(self, cells: CellCounts) -> "Stratum":
        """The same comparisons among the people of these `cells`."""
        return replace(self, counts=cells.summed(), own_cells=cells)

    def all_rows(self, doses: Iterable[str]) -> list[int]:
        """The places of these doses in `counts`, and in the counts of `cells`."""
        return [self.all_doses.index(dose) for dose in doses]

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
        if not self.design.params.round_counts:
            return 0
        return (1 + len(self.causes)) * float(self.cells.rounding_variance.sum())

    def column(self, name: str) -> Array:
        return self.counts[name][self.all_rows(self.doses)]

    def rows(self, pair: Pair) -> tuple[int, int]:
        return self.doses.index(pair[0]), self.doses.index(pair[1])

    def count_table(self, by_cell: bool = False) -> pd.DataFrame:
        """The counts by dose and week and, for a band `by_cell`, by the columns of `adjust_for`."""
        cells = self.own_cells if by_cell and self.own_cells else self._as_one_cell()
        cell, dose = np.nonzero(cells.counts["at_risk"].any(axis=-1))

        def each_week(labels: Sequence[str] | Array, position: Array) -> Any:
            return pd.Series(labels).array.take(np.repeat(position, self.design.n_weeks))

        table = {
            "enrollment": self.enrollment,
            "stratum": self.label,
            "dose": each_week(self.all_doses, dose),
            "week": pd.Series(self.design.weeks).array.take(np.tile(self.design.t, len(cell))),
        }
        for name in ("at_risk", "deaths", *self.causes, DOSED_SINCE):
            if name in self.counts:
                table[name] = cells.counts[name][cell, dose].ravel()
        if self.birth_year is not None:
            table["birth_year"] = pd.array(np.full(len(table["week"]), self.birth_year), "Int64")
        if self.sex:
            table["sex"] = self.sex
        values = {name: each_week(labels, cell) for name, labels in cells.values.items()}
        return pd.DataFrame(table | values)


def by_enrollment(strata: Iterable[Stratum]) -> dict[int, list[Stratum]]:
    """Each enrollment's strata, without those that pool others, so that nobody counts twice."""
    by_week: dict[int, list[Stratum]] = {}
    for stratum in strata:
        if not stratum.bands:
            by_week.setdefault(stratum.design.enrollment, []).append(stratum)
    return by_week


def _on_grid(
    rows: pd.DataFrame, columns: list[str], doses: tuple[str, ...], design: Design, cell: Array
) -> dict[str, Array]:
    """Columns of a count table, each summed into an array shaped (cells, doses, weeks).

    `cell` numbers each row's cell.
    """
    dose, t = pd.Index(doses).get_indexer(rows.dose), rows.week.to_numpy() - design.enrollment
    inside = (dose >= 0) & (t < design.n_weeks)
    shape = cell.max(initial=0) + 1, len(doses), design.n_weeks
    place = np.ravel_multi_index((cell[inside], dose[inside], t[inside]), shape)
    grids = {}
    for column in columns:
        sums = np.bincount(place, rows[column].to_numpy()[inside], np.prod(shape))
        grids[column] = sums.astype(rows[column].dtype).reshape(shape)
    return grids


def _cells(
    rows: pd.DataFrame, doses: tuple[str, ...], design: Design, steps: Callable[[str], int]
) -> CellCounts:
    """The cells of one band's rows. `steps` gives the multiple to which a site was rounded."""
    within = list(design.params.adjust_for)
    cell = np.zeros(len(rows), int)
    if within:
        cell = rows.groupby(within, observed=True).ngroup().to_numpy()
    firsts = rows.iloc[np.unique(cell, return_index=True)[1]]
    values = {name: firsts[name].to_numpy(object) for name in within}
    step = np.array([steps(site) for site in values.get(FILE, [""] * len(firsts))])
    columns = [column for column in rows if column not in (*KEYS, *within)]
    counts = _on_grid(rows, columns, doses, design, cell)
    return CellCounts(counts, values, 0 * step, step, np.array([*map(rounding_variance, step)]))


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
    sites, of_the_run = rounded_sites(rows), params.round_counts or 0
    # The analysis allows for rounding, whether it was this run that did it or a site.
    params = params.model_copy(update={"round_counts": max([of_the_run, *sites.values()]) or None})
    design = Design(enrollment, int(rows.week.max()) - enrollment + 1, params)
    enrolled = rows[rows.week == enrollment].groupby("dose").at_risk.sum().to_dict()
    doses, pairs = in_order(enrolled, params), choose_pairs(enrolled, params)
    designs = {ALL_AGES: replace(design, pooled=True)}
    deaths = None
    if unknown is not None:
        both = rows, unknown[unknown.enrollment == enrollment]
        grids = [_on_grid(one, ["deaths"], doses, design, np.zeros(len(one), int)) for one in both]
        deaths = np.concatenate([grid["deaths"] for grid in grids])
    stratum = partial(Stratum, study_doses=study_doses, enrollment_deaths=deaths)
    for sex, people in rows.groupby("sex") if params.by_sex else [("", rows)]:
        parts = []
        for name, part in people.groupby("stratum"):
            cells = _cells(part, doses, design, lambda site: sites.get(site, of_the_run))
            year = None if pd.isna(part.birth_year.iloc[0]) else int(part.birth_year.iloc[0])
            band = stratum(name, designs.get(name, design), doses, cells.summed(), pairs, year, sex)
            parts.append(replace(band, own_cells=cells) if params.adjust_for else band)
        parts.sort(key=lambda part: natural_order(part.name))
        if parts[0].birth_year is not None:
            total = {c: np.sum([part.counts[c] for part in parts], axis=0) for c in parts[0].counts}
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
    by_label = {s.label: s for s in strata if s.enrollment == week}
    if not by_label:
        choices = list(dict.fromkeys(s.enrollment for s in strata))
        keys = "`enrollments` and `strata`" if params.enrollments or params.strata else ""
        raise _not_among("enrollment", week, choices, keys)
    if label is None:
        return min(by_label.values(), key=lambda stratum: bool(stratum.bands))
    if str(label) not in by_label:
        raise _not_among("stratum", str(label), list(by_label), "`strata`" if params.strata else "")
    return by_label[str(label)]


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
