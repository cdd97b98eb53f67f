"""Person-level records to counts, for every enrollment in one pass. No message shows a cell."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from kcorlib.base import limits
from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError
from kcorlib.base.weeks import parse_week, week_label
from kcorlib.base.words import counted
from kcorlib.readers import births
from kcorlib.readers.dates import NEVER, UNREADABLE, Calendar, Dates, weeks_of
from kcorlib.readers.grid import UNKNOWN_SEX, USED, CohortKey, complete
from kcorlib.readers.layouts import RecordLayout, record_layout
from kcorlib.readers.numbers import read_numbers, stray
from kcorlib.readers.params import ReaderParams
from kcorlib.readers.source import ALL_AGES, Provenance, Source
from kcorlib.readers.table import NO_VALUE, Batch, Column, InputTable

REPEAT = "repeats a person"
BAD_DATE = "a date cannot be read"
DOSE_AFTER_DEATH = "first dose after death"
NOT_MRNA = "a product outside mrna_products"
DIED_BEFORE = "died before the first enrollment"
CENSORED_BEFORE = "censored before the first enrollment"

_ENROLLED, _CENSORED, _DIED, _DIED_OF_COVID = range(4)
_SEXES = {"m": "M", "male": "M", "f": "F", "female": "F", "u": UNKNOWN_SEX, "unknown": UNKNOWN_SEX}
_MOST_SEXES = 20
_MOST_IDS = 30_000_000
_UNMERGED = 100
_PRODUCT_DOSES = 4
_OR_DROP = " To leave such rows out and count them, put `bad_dates: drop` in the params file."


@dataclass
class _Sieve:
    """The rows of a batch that are still in. A row counts under the first reason that drops it."""

    left: Array
    account: Counter[str]

    def drop(self, reason: str, rows: Array) -> None:
        self.account[reason] += int(np.count_nonzero(rows & self.left))
        self.left &= ~rows


@dataclass
class _Tally:
    """Running counts, whose size does not grow with the rows read."""

    params: ReaderParams
    enrollments: list[int]
    calendar: Calendar
    account: Counter[str] = field(default_factory=lambda: Counter({USED: 0}))
    events: list[pl.DataFrame] = field(default_factory=list)
    """The `people` of each `enrollment`, `group` and `dose`, by their `fate` and its `week`."""
    sexes: dict[str, int] = field(default_factory=dict)
    ids: list[Array] = field(default_factory=list)
    last_week: int = -1
    any_mrna: bool = False
    covid_without_death: int = 0
    warnings: list[str] = field(default_factory=list)

    def add(self, batch: Batch, table: InputTable, layout: RecordLayout) -> None:
        def column(name: str) -> Column:
            return batch.columns[table.require(name)]

        sieve = _Sieve(np.ones(len(batch.rows), bool), self.account)
        if layout.repeat:
            sieve.drop(REPEAT, self._repeats(batch, column(layout.repeat), table.separator))
        if layout.id and sum(map(len, self.ids)) < _MOST_IDS:
            ids = column(layout.id)
            self.ids.append(ids.spread(ids.values.hash())[~ids.spread(ids.among(NO_VALUE))])

        given = [layout.death, *layout.doses.values(), layout.censor, layout.covid]
        names = [name for name in given if name]
        dates = dict(zip(names, self.calendar.read(batch, list(map(column, names))), strict=True))
        for name, read in dates.items():
            self._screen(batch, read, sieve, open_ended=name == layout.censor)
        years = np.full(len(batch.rows), self.params.birth_years[0])
        if layout.birth:
            years = self._birth_years(batch, column(layout.birth), layout, sieve)

        # since[k] is the day from which a person has had the k-th dose column or a higher one.
        since = [dates[name].column.spread(dates[name].days) for name in layout.doses.values()]
        for k in reversed(range(len(since) - 1)):
            np.minimum(since[k], since[k + 1], out=since[k])
        death = dates[layout.death]
        last_day = death.column.spread(death.days + [6 if c.is_week else 0 for c in death.cells])
        sieve.drop(DOSE_AFTER_DEATH, (since[0] > last_day) & (since[0] != NEVER))
        died = leaves = death.column.spread(weeks_of(death.days))
        if layout.censor:
            censor = weeks_of(dates[layout.censor].days)
            censor[censor >= self.enrollments[0] + limits.WEEKS] = NEVER
            leaves = np.minimum(died, column(layout.censor).spread(censor))
        self.last_week = int(
            leaves.max(where=sieve.left & (leaves < NEVER), initial=self.last_week)
        )
        fate = np.where(died == leaves, np.int8(_DIED), np.int8(_CENSORED))
        if layout.covid:
            covid = column(layout.covid).spread(dates[layout.covid].days != NEVER)
            fate[covid & (fate == _DIED)] = _DIED_OF_COVID
            self.covid_without_death += int(np.count_nonzero(covid & (died == NEVER) & sieve.left))

        if self.params.mrna_only:
            sieve.drop(NOT_MRNA, self._other_products(map(column, layout.products)))
        early = leaves < self.enrollments[0]
        sieve.drop(DIED_BEFORE, early & (fate != _CENSORED))
        sieve.drop(CENSORED_BEFORE, early)
        unknown = sieve.left & (years == births.UNKNOWN)
        sieve.drop(births.NO_BIRTH_YEAR, unknown)
        sieve.drop(births.outside(self.params), ~births.within(years, self.params))
        self.account[USED] += int(np.count_nonzero(sieve.left))

        sex = self._sex(batch, column(layout.sex), layout) if layout.sex else 0
        band = (years - self.params.birth_years[0]) // self.params.band_years
        group = np.where(sieve.left, band + 1, 0) * _MOST_SEXES + sex  # band 0 is no band
        leaves = np.where(sieve.left | unknown, leaves, -1)
        self._count(group, since, [0, *layout.doses], leaves, fate)

    def _repeats(self, batch: Batch, column: Column, separator: str) -> Array:
        (numbers,) = read_numbers(batch, [column], self.params.decimal_mark, separator, whole=True)
        if (bad := stray(column, numbers)).any():
            batch.refuse(column.spread(bad), column, "this is not a number. Correct the cell.")
        return column.spread(numbers > 1)

    def _bad_dates(self, batch: Batch, column: Column, problems: list[str], sieve: _Sieve) -> None:
        """Stop at, or drop, the rows whose value has a problem."""
        bad = column.spread([bool(problem) for problem in problems]) & sieve.left
        if self.params.bad_dates == "stop" and bad.any():
            at = int(bad.argmax())
            raise batch.error(at, column, f"this {problems[column.codes[at]]}{_OR_DROP}")
        sieve.drop(BAD_DATE, bad)

    def _screen(self, batch: Batch, dates: Dates, sieve: _Sieve, open_ended: bool) -> None:
        """Placeholders such as 9999-12-31 and 1900-01-01 are no more readable than typos."""
        ahead = weeks_of(dates.days) - self.enrollments[0]
        far = (ahead < -limits.WEEKS) | ((ahead >= limits.WEEKS) & (not open_ended))
        if (bad := far & (dates.days != NEVER) | (dates.days == UNREADABLE)).any():
            too_far = (
                f"date is further from the first enrollment than the limit of {limits.WEEKS:,} "
                "weeks. Correct it, or empty the cell if it stands for no date."
            )
            problems = [
                "" if not wrong else cell.problem if day == UNREADABLE else too_far
                for wrong, cell, day in zip(bad, dates.cells, dates.days, strict=True)
            ]
            self._bad_dates(batch, dates.column, problems, sieve)

    def _birth_years(
        self, batch: Batch, column: Column, layout: RecordLayout, sieve: _Sieve
    ) -> Array:
        spans = births.birth_spans(column, layout.age_on)
        self.warnings += births.straddling(spans, self.params)
        if (bad := spans[0] < births.UNKNOWN).any():
            what = (
                "an age such as 72, 70-79 or 100+"
                if layout.age_on
                else "a birth year or a date with a four-digit year"
            )
            problem = f"is not {what}. Correct it, or empty the cell if it is unknown."
            self._bad_dates(batch, column, np.where(bad, problem, "").tolist(), sieve)
        return column.spread(spans[0])

    def _other_products(self, columns: Iterable[Column]) -> Array:
        allowed, other = [name.lower() for name in self.params.mrna_products], []
        for column in columns:
            self.any_mrna |= bool(column.among(allowed).any())
            other.append(column.spread(~column.among([*allowed, *NO_VALUE])))
        return np.any(other, axis=0)

    def _sex(self, batch: Batch, column: Column, layout: RecordLayout) -> Array:
        known = dict.fromkeys(NO_VALUE, UNKNOWN_SEX) | _SEXES | dict(layout.sex_codes)
        texts = [text.removesuffix(".0") for text in column.texts]
        labels = [known.get(text.lower(), text.upper()) for text in texts]
        positions = [self.sexes.setdefault(label, len(self.sexes)) for label in labels]
        if len(self.sexes) > _MOST_SEXES:
            raise InputError(
                f"{batch.name}, column '{column.name}': more than {_MOST_SEXES} different values, "
                "the limit for sex. Check that this is the right column."
            )
        return column.spread(np.array(positions, np.int32))

    def _count(
        self, group: Array, since: list[Array], doses: list[int], leaves: Array, fate: Array
    ) -> None:
        leavers = np.flatnonzero(leaves < NEVER)
        leaves, fate, first_cell = leaves[leavers], fate[leavers], group * len(doses)
        for week in self.enrollments:
            column = np.zeros(len(group), np.uint8)
            for days in since:
                column += (days <= 7 * week).view(np.uint8)  # by the Sunday before enrollment
            cell = first_cell + column
            sizes, cell, late = np.bincount(cell), cell[leavers], leaves >= week
            sizes -= np.bincount(cell[~late], minlength=len(sizes))
            cells = np.flatnonzero(sizes)
            for at, what in (
                (cells, {"week": week, "fate": _ENROLLED, "people": sizes[cells]}),
                (cell[late], {"week": leaves[late], "fate": fate[late], "people": 1}),
            ):
                who = {"group": at // len(doses), "dose": np.take(doses, at % len(doses))}
                self.events.append(pl.DataFrame({"enrollment": week} | who | what).cast(pl.Int64))
        if len(self.events) > _UNMERGED:
            self.events = [self.merged()]

    def merged(self) -> pl.DataFrame:
        return pl.concat(self.events).group_by(pl.exclude("people")).sum()


def _needed(layout: RecordLayout, table: InputTable, params: ReaderParams) -> RecordLayout:
    """The layout without the columns that these params leave unused."""
    for option, present, key in (
        ("by_sex", layout.sex, "sex"),
        ("mrna_only", layout.products, "products"),
    ):
        if getattr(params, option) and not present:
            raise InputError(f"{table.name}: {option} needs `{key}` under `columns`. Add it.")
    if max(layout.doses) > limits.DOSES:
        raise InputError(f"{table.name}: more than the limit of {limits.DOSES} doses. Keep fewer.")
    products = layout.products[:_PRODUCT_DOSES] if params.mrna_only else ()
    return replace(layout, sex=layout.sex if params.by_sex else None, products=products)


def read_records(
    name: str, kind: str, tables: Iterable[InputTable], params: ReaderParams
) -> Source:
    tally, has_covid = None, set()
    for table in tables:
        layout = _needed(record_layout(kind, table, params), table, params)
        names = [layout.death, *layout.doses.values(), layout.birth, layout.censor, layout.sex]
        names += [layout.id, layout.repeat, layout.covid, *layout.products]
        positions = [table.require(column) for column in names if column]
        if not (chosen := params.enrollments or layout.enrollments):
            raise InputError(
                f"{name}: records need enrollment weeks. Put them in a params file, as in "
                "`enrollments: [2021-24, 2022-06]`."
            )
        tally = tally or _Tally(params, sorted(set(map(parse_week, chosen))), Calendar(params))
        has_covid.add(bool(layout.covid))
        for batch in table.batches(positions):
            tally.add(batch, table, layout)
        tally.account.update(table.skipped)
        death = table.header[table.require(layout.death)]
    assert tally is not None
    tally.calendar.check_weekly(name, death, least=6, known=layout.weekly)
    return _source(name, kind, tally, bool(layout.birth), all(has_covid))


def _last_week(name: str, tally: _Tally) -> int:
    params, first = tally.params, tally.enrollments[0]
    account = ", ".join(f"{reason}: {n:,}" for reason, n in tally.account.items() if n)
    if params.mrna_only and account and not tally.any_mrna:
        raise InputError(
            f"{name}: mrna_only is set, but no product is one of {', '.join(params.mrna_products)}."
            " List this registry's own under `mrna_products`."
        )
    if not tally.account[USED]:
        raise InputError(
            f"{name}: no row can be used ({account or 'there is none below the header'}). Check "
            "the file, `birth_years` and `enrollments`."
        )
    last = parse_week(params.follow_up_end) if params.follow_up_end else tally.last_week
    if last >= first + limits.WEEKS:
        raise InputError(
            f"follow_up_end lies more than the limit of {limits.WEEKS:,} weeks after the first "
            "enrollment. Choose an earlier week."
        )
    if last < (tally.enrollments[-1] if params.enrollments and not params.follow_up_end else first):
        late = week_label(next(week for week in tally.enrollments if week > last))
        cause = "follow_up_end is" if params.follow_up_end else "every death or censoring date is"
        raise InputError(
            f"{name}: {cause} before the enrollment {late}. Change `enrollments` or "
            "`follow_up_end`."
        )
    return last


def _warnings(tally: _Tally, last: int) -> list[str]:
    warnings = tally.warnings
    if dropped := tally.account[BAD_DATE]:
        warnings.append(
            f"{counted(dropped, 'row')} with a date that cannot be read left the analysis. If "
            "those dates are deaths, mortality is understated."
        )
    ids = np.sort(np.concatenate(tally.ids)) if tally.ids else np.empty(0)
    if repeats := int(np.count_nonzero(ids[1:] == ids[:-1])):
        warnings.append(
            f"An earlier row's ID comes again in {counted(repeats, 'row')}. Each row was counted "
            "as a person of its own."
        )
    if last > tally.last_week:
        warnings.append(
            "follow_up_end is later than every death and censoring date. The weeks between were "
            "taken to have no deaths."
        )
    return warnings


def _source(name: str, kind: str, tally: _Tally, banded: bool, covid: bool) -> Source:
    last = _last_week(name, tally)
    rows = tally.merged().filter(pl.col("enrollment") <= last)
    known = pl.col("group") >= _MOST_SEXES
    unknown = rows.filter(~known, fate=_ENROLLED).group_by("enrollment", pl.col("dose").cast(str))

    rows = rows.filter(known).sort("enrollment", "group", "dose", "fate")
    enrollment, group, dose, week, fate, people = rows.to_numpy().T
    year = tally.params.birth_years[0] + (group // _MOST_SEXES - 1) * tally.params.band_years
    # A cohort's events now lie together, the first being its enrollment.
    opens = fate == _ENROLLED
    distinct = np.stack([enrollment, year, group % _MOST_SEXES, dose], axis=1)[opens]
    cohort, sexes = np.cumsum(opens) - 1, list(tally.sexes) or [""]
    cohorts = [
        CohortKey(week, str(y) if banded else ALL_AGES, y if banded else -1, sexes[s], str(d))
        for week, y, s, d in distinct.tolist()
    ]
    events = {
        "joined": people * (fate == _ENROLLED) - people * (fate == _CENSORED),
        "deaths": people * (fate >= _DIED),
    }
    if covid:
        events["covid_deaths"] = people * (fate == _DIED_OF_COVID)
    week = week + (fate == _CENSORED)
    counts = complete(name, cohorts, dict.fromkeys(tally.enrollments, last), cohort, week, events)

    notes = [] if banded else ["No column gives a birth year or an age, so all ages are together."]
    if tally.covid_without_death:
        notes.append(
            "A COVID death is marked but the death register has no date in "
            f"{counted(tally.covid_without_death, 'row')}. The register decides, so each counts "
            "as alive."
        )
    if late := [week_label(week) for week in tally.enrollments if week > last]:
        notes.append(f"Enrollments after the end of follow-up were left out: {', '.join(late)}.")
    provenance = Provenance(
        name,
        "",
        kind,
        account={reason: n for reason, n in tally.account.items() if n},
        warnings=tuple(_warnings(tally, last)),
        notes=tuple(notes),
        unknown_birth=tuple(sorted(unknown.agg(pl.sum("people")).rows())),
    )
    return Source(counts, provenance)
