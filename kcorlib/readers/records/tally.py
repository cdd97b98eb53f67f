"""People to cohorts, for every enrollment in one pass, in memory that does not grow with them."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from kcorlib.base import limits
from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError
from kcorlib.base.weeks import week_label
from kcorlib.base.words import counted
from kcorlib.readers.cells import births
from kcorlib.readers.cells.dates import NEVER, weeks_of
from kcorlib.readers.checks.fixed_cohorts import checked_counts
from kcorlib.readers.checks.missing_deaths import FEWEST_DEATHS, FILE, WAITING
from kcorlib.readers.grid import CohortKey, Series
from kcorlib.readers.records.columns import BAD_DATE, Cells, People, Sieve
from kcorlib.readers.records.since_dose import SinceDose
from kcorlib.readers.records.sparse import SparseCounts
from kcorlib.readers.row_account import USED, file_end
from kcorlib.readers.source import ALL_AGES, Source

DOSE_AFTER_DEATH = "first dose after death"
NOT_MRNA = "a product outside mrna_products"
DIED_BEFORE = "died before the first enrollment"
CENSORED_BEFORE = "censored before the first enrollment"
NOT_YET_VACCINATED = "no dose before an enrollment, and there is no dose 0"

MRNA_DOSES = 4
"""`mrna_only` looks at the products of this many doses."""

_ENROLLED, _CENSORED, _DIED, _DIED_OF_COVID, _LAST_DOSE = range(5)
_GROUPS = 10_002 * limits.SEXES
_MOST_FILES = 2**20


def _events(fate: Array, people: Array) -> dict[str, Array]:
    """What `Series` holds of people by their fate."""
    joined = np.select([fate == _ENROLLED, fate == _CENSORED], [people, -people])
    return {"joined": joined, "deaths": np.where(np.isin(fate, (_DIED, _DIED_OF_COVID)), people, 0)}


class Tally:
    """Running counts. A person's group is a band and a sex, where band 0 is no known band."""

    def __init__(self, cells: Cells, banded: bool) -> None:
        self.cells, self.findings, self.params = cells, cells.findings, cells.findings.params
        self.enrollments, self.banded = cells.enrollments, banded
        self.files: list[str] = []
        self._cohorts = SparseCounts(
            len(self.enrollments), _GROUPS, limits.DOSES + 1, limits.PRODUCTS, 5, limits.WEEKS + 1
        )
        """By enrollment, group, dose, product, fate, and weeks since enrollment."""
        self._parts = SparseCounts(_MOST_FILES, _GROUPS, 5, limits.WEEKS + 1)
        """By file, band and sex, fate, and weeks since the first enrollment."""
        self._since = (
            SinceDose(self.params, self.enrollments[0]) if self.params.since_dose else None
        )
        self._last_week = -1
        self._seen: Counter[str] = Counter()

    def _leaves(self, people: People, died: Array) -> Array:
        """The last week in which each person is at risk."""
        leaves = died if people.censor is None else np.minimum(died, weeks_of(people.censor))
        if isinstance(self.params.follow_up_end, dict):
            ends = np.array([file_end(self.params, name) or NEVER for name in self.files])
            self._check_end(int(ends.max(where=ends < NEVER, initial=0)))
            leaves = np.minimum(leaves, ends[people.file])
        return leaves

    def _other_products(self, people: People) -> Array:
        allowed = {name.lower() for name in self.params.mrna_products}
        self._seen["mrna"] += len(allowed.intersection(self.cells.products))
        other = np.array([code not in ("", *allowed) for code in self.cells.products])
        given = [codes for dose, codes in people.products.items() if dose <= MRNA_DOSES]
        return np.any([other[codes] for codes in given], axis=0)

    def add(self, people: People, sieve: Sieve) -> None:
        params = self.params
        # since[k] is the day from which a person has had the k-th dose column or a higher one.
        since = list(people.doses.values())
        for k in reversed(range(len(since) - 1)):
            since[k] = np.minimum(since[k], since[k + 1])
        sieve.drop(DOSE_AFTER_DEATH, (since[0] > people.death) & (since[0] != NEVER))
        died = weeks_of(people.death)
        leaves = self._leaves(people, died)
        ended = sieve.left & (leaves < NEVER)
        self._last_week = int(leaves.max(where=ended, initial=self._last_week))
        fate = np.where(died == leaves, np.int8(_DIED), np.int8(_CENSORED))
        if people.covid is not None:
            fate[people.covid & (fate == _DIED)] = _DIED_OF_COVID
            self._seen["covid, no death"] += sieve.count(
                people.covid & (died == NEVER) & sieve.left
            )
        if params.mrna_only:
            sieve.drop(NOT_MRNA, self._other_products(people))

        banded = sieve.left & births.within(people.year, params)
        band = np.where(banded, (people.year - params.birth_years[0]) // params.band_years + 1, 0)
        group = band * limits.SEXES + (people.sex if params.by_sex else 0)
        if self._since:
            self._since.add(banded, group, people.doses, people.death, leaves)

        early = leaves < self.enrollments[0]
        sieve.drop(DIED_BEFORE, early & (fate != _CENSORED))
        sieve.drop(CENSORED_BEFORE, early)
        unknown = sieve.left & (people.year == births.UNKNOWN)
        sieve.drop(births.NO_BIRTH_YEAR, unknown)
        sieve.drop(births.outside(params), ~banded)
        self.findings.account[USED] += sieve.count(sieve.left)

        self._count(people, group, since, np.where(sieve.left | unknown, leaves, -1), fate)
        self._count_parts(people, band * limits.SEXES + people.sex, sieve.left, leaves, fate)
        self._count_unvaccinated(sieve, since[0], leaves, died)

    def _count(
        self, people: People, group: Array, since: list[Array], leaves: Array, fate: Array
    ) -> None:
        doses, n_products = np.array([0, *people.doses]), 1
        if by_product := self.params.cohorts_by == "product":
            n_products = len(self.cells.products)
            products = np.stack([np.zeros(len(group), np.int16), *people.products.values()]).ravel()
        shape = int(group.max(initial=0)) + 1, len(doses), n_products
        leavers = np.flatnonzero(leaves < NEVER)
        leaves, fate, first_cell = leaves[leavers], fate[leavers], group * len(doses)
        earliest = [days.min(initial=NEVER) for days in since]
        for e, week in enumerate(self.enrollments):
            column = np.zeros(len(group), np.uint8)
            for days in since[: np.searchsorted(earliest, 7 * week, "right")]:
                column += (days <= 7 * week).view(np.uint8)  # by the Sunday before enrollment
            cell = first_cell + column
            if by_product:
                own = products.take(column.astype(np.intp) * len(group) + np.arange(len(group)))
                cell = cell * n_products + own
            sizes, cell, late = np.bincount(cell), cell[leavers], leaves >= week
            sizes -= np.bincount(cell[~late], minlength=len(sizes))
            filled = np.flatnonzero(sizes)
            g, k, product = np.unravel_index(filled, shape)
            self._cohorts.add(e, g, doses[k], product, _ENROLLED, 0, people=sizes[filled])
            g, k, product = np.unravel_index(cell[late], shape)
            self._cohorts.add(e, g, doses[k], product, fate[late], leaves[late] - week)

    def _count_parts(
        self, people: People, group: Array, used: Array, leaves: Array, fate: Array
    ) -> None:
        """Follow each file and sex, which the cohorts sum over, from the first enrollment."""
        last_dose = np.zeros(len(used), np.int32)
        for days in people.doses.values():
            np.maximum(last_dose, days * (days < NEVER), out=last_dose)
        first, waits = self.enrollments[0], np.minimum((last_dose - 1) // 7, leaves)
        file, n_groups = np.broadcast_to(people.file, used.shape), int(group.max()) + 1
        parts, sizes = np.unique((file * np.int64(n_groups) + group)[used], return_counts=True)
        self._parts.add(*np.divmod(parts, n_groups), _ENROLLED, 0, people=sizes)
        at = np.flatnonzero(used & (leaves < NEVER))
        self._parts.add(file[at], group[at], fate[at], leaves[at] - first)
        at = np.flatnonzero(used & (waits > first))
        self._parts.add(file[at], group[at], _LAST_DOSE, waits[at] - first)

    def _count_unvaccinated(self, sieve: Sieve, first: Array, leaves: Array, died: Array) -> None:
        """Count what tells whether there is a dose 0, until it is plain that there is."""
        if self._seen["unvaccinated, alive"]:
            return
        never, alive = sieve.left & (first == NEVER), sieve.left & (died == NEVER)
        self._seen["unvaccinated"] += int(never.sum())
        self._seen["unvaccinated, alive"] += int((never & alive).sum())
        self._seen["alive"] += int(alive.sum())
        enrolled = [(first <= 7 * week) & (leaves >= week) for week in self.enrollments]
        self._seen["only at dose 0"] += sieve.count(sieve.left & ~np.any(enrolled, axis=0))

    def _has_dose_0(self) -> bool:
        """People who are in a file for a later dose, or for their death, are no fair dose 0."""
        seen = self._seen
        all_died = seen["unvaccinated"] >= FEWEST_DEATHS and not seen["unvaccinated, alive"]
        if seen["unvaccinated"] and not (all_died and seen["alive"]):
            return True
        self.findings.account[USED] -= seen["only at dose 0"]
        self.findings.account[NOT_YET_VACCINATED] += seen["only at dose 0"]
        who = "Everybody who has no dose also has a death" if all_died else "Everybody has a dose"
        self.findings.warnings.append(
            f"{who}, so the input is no source of unvaccinated people and there is no dose 0. "
            "Those who were vaccinated after an enrollment are left out of it: they are known to "
            "have lived until their dose. For a dose 0, add the whole population."
        )
        return False

    def _check_end(self, last: int) -> None:
        if last >= self.enrollments[0] + limits.WEEKS:
            raise InputError(
                f"follow_up_end lies more than the limit of {limits.WEEKS:,} weeks after the first "
                "enrollment. Choose an earlier week."
            )

    def _end(self) -> int:
        """The last week of follow-up."""
        params, name, account = self.params, self.findings.name, self.findings.account
        reasons = ", ".join(f"{reason}: {n:,}" for reason, n in account.items() if n)
        if params.mrna_only and reasons and not self._seen["mrna"]:
            raise InputError(
                f"{name}: mrna_only is set, but no product is one of "
                f"{', '.join(params.mrna_products)}. List this registry's own under "
                "`mrna_products`."
            )
        if not account[USED]:
            raise InputError(
                f"{name}: no row can be used ({reasons or 'there is none below the header'}). "
                "Check the file, `birth_years` and `enrollments`."
            )
        self._check_end(last := params.last_week or self._last_week)
        if last < self.enrollments[-1 if params.enrollments and not params.last_week else 0]:
            late = week_label(next(week for week in self.enrollments if week > last))
            cause = "follow_up_end" if params.follow_up_end else "every death or censoring date"
            raise InputError(
                f"{name}: {cause} is before the enrollment {late}. Change `enrollments` or "
                "`follow_up_end`."
            )
        return last

    def _remark(self, last: int) -> None:
        warnings, notes = self.findings.warnings, self.findings.notes
        if dropped := self.findings.account[BAD_DATE]:
            warnings.append(
                f"{counted(dropped, 'row')} with a date that cannot be read left the analysis. If "
                "those dates are deaths, mortality is understated."
            )
        if last > self._last_week:
            warnings.append(
                "follow_up_end is later than every death and censoring date. The weeks between "
                "were taken to have no deaths."
            )
        if not self.banded:
            notes.append("No column gives a birth year or an age, so all ages are together.")
        if n := self._seen["covid, no death"]:
            notes.append(
                "A COVID death is marked but the death register has no date in "
                f"{counted(n, 'row')}. The register decides, so each counts as alive."
            )
        if late := [week_label(week) for week in self.enrollments if week > last]:
            notes.append(
                f"Enrollments after the end of follow-up were left out: {', '.join(late)}."
            )

    def _stratum(self, group: int) -> tuple[str, int, str]:
        """A group's `stratum`, `birth_year` and `sex`."""
        band, sex = divmod(group, limits.SEXES)
        year = self.params.birth_years[0] + (band - 1) * self.params.band_years
        label = list(self.cells.sexes)[sex] if self.params.by_sex else ""
        return (str(year), year, label) if self.banded else (ALL_AGES, -1, label)

    def _by_part(self, last: int) -> Series:
        file, group, fate, t, people = self._parts.cells()
        events, first = _events(fate, people), self.enrollments[0]
        # Files that are sorted by the date of death, or hold only the dead, are followed alike.
        sizes, deaths = np.bincount(file, people * (fate == _ENROLLED)), events["deaths"]
        by_outcome = (sizes >= FEWEST_DEATHS) & (np.bincount(file, deaths) >= 0.95 * sizes)
        file = 0 * file if by_outcome.any() else file
        parts, group = np.unique(file * _GROUPS + group, return_inverse=True)
        labels = {
            "enrollment": first,
            FILE: np.take(self.files, parts // _GROUPS),
            "stratum": [self._stratum(part % _GROUPS)[0] for part in parts.tolist()],
            "sex": np.take(list(self.cells.sexes), parts % limits.SEXES),
        }
        # People wait from the first week until their last dose.
        waits = np.where(fate == _LAST_DOSE, people, 0)
        events = {name: np.append(values, 0 * waits) for name, values in events.items()}
        week = first + np.append(t + (fate == _CENSORED), 0 * t)
        events[WAITING] = np.append(-waits, waits)
        return Series(pd.DataFrame(labels), {first: last}, np.tile(group, 2), week, events)

    def source(self, layout: str, covid: bool, product_names: Mapping[str, str]) -> Source:
        has_dose_0 = not self.findings.account[USED] or self._has_dose_0()
        self._remark(last := self._end())
        cells = np.stack(self._cohorts.cells())
        cells[0] = np.take(self.enrollments, cells[0])
        cells = cells[:, (cells[0] <= last) & ((cells[2] > 0) | has_dose_0)]
        names = self.cells.product_labels(product_names)

        def label(dose: int, product: int) -> str:
            split = dose and self.params.cohorts_by == "product"
            return f"{dose} {names[product]}" if split else str(dose)

        known, unknown = cells[1] >= limits.SEXES, Counter[tuple[int, str]]()
        for week, _, dose, product, _, _, n in cells[
            :, ~known & (cells[4] == _ENROLLED)
        ].T.tolist():
            unknown[week, label(dose, product)] += n

        enrollment, *_, fate, t, people = cells = cells[:, known]
        # Cells are in order, so a cohort's events lie together, the first being its enrollment.
        opens = fate == _ENROLLED
        keys = [
            CohortKey(week, *self._stratum(group), label(dose, product))
            for week, group, dose, product in cells[:4, opens].T.tolist()
        ]
        if not keys:
            raise InputError(f"{self.findings.name}: nobody is enrolled before follow-up ends.")
        events = _events(fate, people)
        if covid:
            events["covid_deaths"] = np.where(fate == _DIED_OF_COVID, people, 0)
        labels = pd.DataFrame(keys).drop(columns="birth_year")
        ends, week = dict.fromkeys(self.enrollments, last), enrollment + t + (fate == _CENSORED)
        series = Series(labels, ends, np.cumsum(opens) - 1, week, events)
        counts = checked_counts(series, keys, self.findings, [self._by_part(last)])
        provenance = self.findings.provenance(
            layout,
            unknown_birth=tuple((*key, n) for key, n in sorted(unknown.items())),
            since_dose=self._since.table(last, has_dose_0, self._stratum) if self._since else None,
        )
        return Source(counts, provenance)
