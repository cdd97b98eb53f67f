"""People to counts, for every enrollment in one pass, in memory that does not grow with them.

`Tally.add` applies the cohort rules to a batch, once, and hands it to each `Count`. A further count
is a class with an `add` method, listed in `Tally.__init__` and asked for its table in `source`.
That table needs an entry in `cohorts/record_tables.py`.
"""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import accumulate

import numpy as np
import pandas as pd

from kcorlib.base import limits
from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError
from kcorlib.base.weeks import week_label
from kcorlib.base.words import counted
from kcorlib.readers.cells import births
from kcorlib.readers.cells.dates import NEVER, weeks_of
from kcorlib.readers.cells.labels import label_key
from kcorlib.readers.checks.fixed_cohorts import checked_counts
from kcorlib.readers.grid import CohortKey, Series, by_dose
from kcorlib.readers.layouts import Ending
from kcorlib.readers.records.by_month import by_month
from kcorlib.readers.records.cell_numbers import CellNumbers
from kcorlib.readers.records.cohorts import CohortCount, CohortEvents
from kcorlib.readers.records.columns import BAD_DATE, Cells, People, Sieve
from kcorlib.readers.records.current_dose import CurrentDose
from kcorlib.readers.records.followed import CENSORED, DIED, ENROLLED, Count, Followed
from kcorlib.readers.records.losses import DOSE_AFTER_DEATH, NOT_MRNA, LossCount
from kcorlib.readers.records.outcomes import Outcomes
from kcorlib.readers.records.parts import PartCount
from kcorlib.readers.records.since_dose import SinceDose
from kcorlib.readers.records.unvaccinated import UnvaccinatedCount
from kcorlib.readers.row_account import USED, file_end
from kcorlib.readers.sexes import enrolled_by_sex, is_usable
from kcorlib.readers.source import ALL_AGES, Source

DIED_BEFORE = "died before the first enrollment"
CENSORED_BEFORE = "censored before the first enrollment"

MRNA_DOSES = 4
"""`mrna_only` looks at the products of this many doses."""


class Tally:
    """The running counts of one input. Without `banded`, it has no birth years."""

    def __init__(self, cells: Cells, banded: bool) -> None:
        self.cells, self.findings, self.params = cells, cells.findings, cells.findings.params
        self.enrollments, self.banded = cells.enrollments, banded
        self.files: list[str] = []
        self._last_week = -1
        self._saw_mrna = False

        first, self._by_product = self.enrollments[0], self.params.cohorts_by == "product"
        self.outcomes, self.losses = Outcomes(cells), LossCount()
        self._cohorts = CohortCount(self.enrollments, self._by_product, self.params.keeps_sex)
        self._cell_numbers = CellNumbers(cells, self.files)
        self._parts = PartCount(first)
        self._unvaccinated = UnvaccinatedCount(self.enrollments)
        self._counts: list[Count] = [
            self.outcomes,
            self.losses,
            self._cohorts,
            self._parts,
            self._unvaccinated,
        ]
        self._since_dose = SinceDose(self.params, first) if self.params.since_dose else None
        self._current_dose = CurrentDose(first) if self.params.current_dose else None
        self._counts += filter(None, [self._since_dose, self._current_dose])

    def add(self, people: People, sieve: Sieve) -> None:
        """Count a batch. `sieve` holds those whom the reader has not left out already."""
        batch = self._follow(people, sieve)
        for count in self._counts:
            count.add(batch)

    def _follow(self, people: People, sieve: Sieve) -> Followed:
        """Apply the cohort rules, in the order in which they account for a row."""
        params = self.params
        dosed_from = list(accumulate(reversed(people.doses.values()), np.minimum))[::-1]
        sieve.drop(DOSE_AFTER_DEATH, (dosed_from[0] > people.death) & (dosed_from[0] != NEVER))

        died = weeks_of(people.death)
        leaves = self._leaves(people, died)
        self._last_week = int(leaves[sieve.left & (leaves < NEVER)].max(initial=self._last_week))
        fate = np.where(died == leaves, DIED + people.cause, CENSORED).astype(np.int8)
        if params.mrna_only:
            sieve.drop(NOT_MRNA, self._other_products(people))

        in_band = sieve.left & births.within(people.year, params)
        band = (people.year.astype(np.int32) - params.birth_years[0]) // params.band_years + 1
        band *= in_band
        group = band * limits.SEXES + (people.sex if params.by_sex else 0)

        early = leaves < self.enrollments[0]
        sieve.drop(DIED_BEFORE, early & (fate != CENSORED))
        sieve.drop(CENSORED_BEFORE, early)
        unknown = sieve.left & (people.year == births.UNKNOWN)
        sieve.drop(births.NO_BIRTH_YEAR, unknown)
        sieve.drop(births.outside(params), ~in_band)
        self.findings.account[USED] += sieve.count(sieve.left)
        return Followed(
            people,
            band,
            self._cell_numbers.of(band, people),
            group,
            dosed_from,
            leaves,
            fate,
            in_band,
            sieve.left,
            unknown,
            sieve.dropped,
        )

    def _leaves(self, people: People, died: Array) -> Array:
        """The last week in which each person is at risk."""
        leaves = died if people.censor is None else np.minimum(died, weeks_of(people.censor))
        if isinstance(self.params.follow_up_end, dict):
            ends = np.array([file_end(self.params, name) or NEVER for name in self.files])
            self._check_end(int(ends.max(where=ends < NEVER, initial=0)))
            leaves = np.minimum(leaves, ends[people.file])
        return leaves

    def _other_products(self, people: People) -> Array:
        allowed = set(map(label_key, self.params.mrna_products))
        self._saw_mrna |= not allowed.isdisjoint(self.cells.products.numbers)
        other = np.array([code not in ("", *allowed) for code in self.cells.products.numbers])
        given = [codes for dose, codes in people.products.items() if dose <= MRNA_DOSES]
        return np.any([other[codes] for codes in given], axis=0)

    def _check_end(self, last: int) -> None:
        if last >= self.enrollments[0] + limits.WEEKS:
            raise InputError(
                f"follow_up_end lies more than the limit of {limits.WEEKS:,} weeks after the first "
                "enrollment. Choose an earlier week."
            )

    def _check_rows(self, ending: Ending) -> None:
        """Report what was wrong with the rows, and stop if the counts would only mislead."""
        params, findings = self.params, self.findings
        too_many = self.losses.is_too_many(BAD_DATE)
        self.cells.odd.report(findings, may_drop=not too_many)
        if params.mrna_only and findings.account.total() and not self._saw_mrna:
            raise InputError(
                f"{findings.name}: mrna_only is set, but no product is one of "
                f"{', '.join(params.mrna_products)}. List this registry's own under "
                "`mrna_products`."
            )
        self.losses.check(findings)
        if findings.account[USED]:
            self.outcomes.report(ending)
        if too_many or findings.faults or not findings.account[USED]:
            findings.stop_at_faults()

    def _end(self) -> int:
        """The last week of follow-up."""
        params, name, account = self.params, self.findings.name, self.findings.account
        reasons = ", ".join(f"{reason}: {n:,}" for reason, n in account.items() if n)
        if not account[USED]:
            raise InputError(
                f"{name}: no row can be used ({reasons or 'there is none below the header'}). "
                "Check the file, `birth_years` and `enrollments`."
            )
        if self._last_week < 0 and not params.follow_up_end:
            raise InputError(f"{name}: no row has a date of death. Check the column that holds it.")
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

    def _labels(self, group: Array, has_sex: bool) -> pd.DataFrame:
        """The `stratum`, the `sex` and any further values of groups of a cell and a sex."""
        position, distinct = pd.factorize(group)
        cell, sex = np.divmod(distinct, limits.SEXES)
        bands = self._cell_numbers.in_bands(distinct).tolist()
        labels = pd.DataFrame({"stratum": [self._stratum(band)[0] for band in bands]})
        labels["sex"] = np.take(list(self.cells.sexes), sex) if has_sex else ""
        for name, values in self._cell_numbers.values().items():
            labels[name] = values.to_numpy()[cell]
        return labels.astype("category").take(position).reset_index(drop=True)

    def _tables_by_sex(
        self,
        events: CohortEvents,
        last: int,
        has_dose_0: bool,
        causes: list[str],
        dose: Callable[[int, int], str],
    ) -> dict[str, pd.DataFrame]:
        """The tables of `Provenance` that keep sex wherever the records give it."""
        sexes, by_sex, tables = list(self.cells.sexes), self.params.by_sex, {}
        has_sex = self.params.keeps_sex or is_usable(
            self.cells.too_many_sexes or sexes, self.findings.notes
        )
        labels = partial(self._labels, has_sex=has_sex)

        def with_sex_in_stratum(group: Array) -> pd.DataFrame:
            table = labels(group)
            strata = table.stratum.astype(str) + " " + table.pop("sex").astype(str)
            return table.assign(stratum=strata.str.strip().astype("category"))

        if has_sex and not by_sex:
            enrolled = np.transpose(events.where(events.fate == ENROLLED).pooled(by_sex=True))
            tables["enrolled_by_sex"] = enrolled_by_sex(
                [
                    (week, dose(number, product), sexes[group % limits.SEXES], people)
                    for week, group, number, product, *_, people in enrolled.tolist()
                ]
            )
        if self._by_product:
            tables["by_month"] = by_month(events, labels, dose, self._cohorts.months)
        if self._current_dose:
            tables["current_dose"] = self._current_dose.table(
                last, has_dose_0, causes, with_sex_in_stratum
            )
        return tables

    def _in_cells(
        self, events: CohortEvents, last: int, causes: list[str], dose: Callable[[int, int], str]
    ) -> tuple[Series, list[CohortKey]]:
        """The cohorts of each cell of `adjust_for`, and the key of each."""
        events = events.where(events.group >= limits.SEXES).pooled(self.params.keeps_sex)
        groups = np.unique(events.group)
        bands = self._cell_numbers.in_bands(groups).tolist()
        labels = self._labels(groups, self.params.keeps_sex).to_numpy()
        known = {
            group: (stratum, self._stratum(band)[1], sex, tuple(values))
            for group, band, (stratum, sex, *values) in zip(groups, bands, labels, strict=True)
        }

        def key(enrollment: int, group: int, number: int, product: int) -> CohortKey:
            stratum, year, sex, values = known[group]
            return CohortKey(enrollment, stratum, year, sex, dose(number, product), values)

        return events.series(key, last, causes)

    def source(self, layout: str, ending: Ending, product_names: Mapping[str, str]) -> Source:
        """The checked counts, once every batch has been added.

        `product_names` holds the layout's own names for product codes.
        """
        findings = self.findings
        self._check_rows(ending)
        has_dose_0 = not findings.account[USED] or self._unvaccinated.settle(findings)
        last = self._end()
        self._remark(last)
        products = self.cells.product_labels(product_names)

        def label(dose: int, product: int) -> str:
            return f"{dose} {products[product]}" if dose and self._by_product else str(dose)

        def key(enrollment: int, group: int, dose: int, product: int) -> CohortKey:
            return CohortKey(enrollment, *self._stratum(group), label(dose, product))

        finest, causes = self._cohorts.events(), list(ending.causes)
        finest = finest.where((finest.enrollment <= last) & ((finest.dose > 0) | has_dose_0))
        events = finest._replace(group=self._cell_numbers.in_bands(finest.group))
        events = events.pooled(self.params.by_sex)
        in_band = events.group >= limits.SEXES
        if not in_band.any():
            raise InputError(f"{findings.name}: nobody is enrolled before follow-up ends.")
        series, keys = events.where(in_band).series(key, last, causes)
        sexes = list(self.cells.sexes)
        parts = self._parts.series(last, self.files, sexes, lambda group: self._stratum(group)[0])
        cells = self._in_cells(finest, last, causes, label) if self.params.adjust_for else None
        counts = checked_counts(series, keys, findings, [parts], cells)

        # The checks needed the deaths after the end of follow-up. These tables do not.
        followed = finest.enrollment + finest.t <= last
        finest = finest.where(followed & (finest.group >= limits.SEXES))
        tables = self._tables_by_sex(finest, last, has_dose_0, causes, label)
        unknown = None
        if not in_band.all():
            unknown = by_dose(findings.name, events.where(~in_band).series(key, last)[0])
        if self._since_dose:
            tables["since_dose"] = self._since_dose.table(last, has_dose_0, self._stratum)
        return Source(
            counts, findings.provenance(layout, unknown_birth_counts=unknown, tables=tables)
        )
