"""From the rows of vaccinations, deaths and the population that share an ID, to people."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from kcorlib.base import limits
from kcorlib.base.arrays import Array
from kcorlib.base.words import counted, listing
from kcorlib.readers.cells import births
from kcorlib.readers.cells.dates import NEVER, weeks_of
from kcorlib.readers.params import Holds
from kcorlib.readers.records.columns import BAD_DATE, People, Sieve
from kcorlib.readers.records.dose_numbers import NO_NUMBER, UNNAMED, DoseNumbers
from kcorlib.readers.records.doses_at_death import DosesAtDeath, at_death
from kcorlib.readers.records.linked_files import LEVEL, WORDS, LinkedFile, files_key
from kcorlib.readers.records.tally import Tally
from kcorlib.readers.row_account import FEW_ROWS, NOT_CHOSEN
from kcorlib.readers.source import FILE

NO_ID = "no ID"

_NO_CAUSE = limits.CAUSES + 1
_NO_VALUE = {
    "day": NEVER,
    "death": NEVER,
    "censor": NEVER,
    "year": -1,
    "sex": 0,
    "product": 0,
    "cause": 0,
}
LOST_SHARE = 0.1
"""Of a file's rows, the share that may have no ID or match nobody in the population."""
_AGE_SLACK = 10
"""Years by which the birth years that come from one person's ages, or age bands, may differ."""


def _unmatched(role: Holds) -> str:
    return f"a row of {WORDS[role]} that matches nobody"


@dataclass
class Joiner:
    """Turns a bucket's rows into people, and counts what does not fit."""

    tally: Tally
    files: list[LinkedFile]
    roles: list[Holds]
    seen: Counter[str] = field(default_factory=Counter)
    disagree: Counter[str] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        self._dose_numbers = DoseNumbers(self.tally.findings, self.tally.enrollments[0])
        self._doses_at_death = DosesAtDeath()
        columns = [name for name in self.tally.params.adjust_for if name != FILE]
        self._adjusted_for = {name if name == "sex" else LEVEL + name: name for name in columns}
        self._of_the_population = [
            file for file, role in zip(self.files, self.roles, strict=True) if role == "population"
        ]

    @property
    def defining(self) -> Holds:
        """The role of the files that say who exists."""
        return "population" if "population" in self.roles else "vaccinations"

    def _files(self, role: Holds) -> pl.Expr:
        return pl.col("file").is_in([i for i, one in enumerate(self.roles) if one == role])

    def matched(self, parts: list[pl.DataFrame]) -> pl.DataFrame:
        """The rows of people who exist, in the order of their ID and date."""
        account = self.tally.findings.account
        empty = pl.DataFrame(schema={"file": pl.Int32, "dead": pl.Boolean})
        rows = pl.concat([empty, *parts], how="diagonal")
        left_out = rows.filter(pl.col("file").is_null()).group_by("id").agg(pl.any("dead"))
        unchosen, rows = left_out["id"], rows.drop_nulls("file").drop("dead")
        if len(self.tally.files) > 1 or len(unchosen):
            known = pl.col("id").is_in(rows.filter(self._files(self.defining))["id"].implode())
            orphans, rows = rows.filter(~known), rows.filter(known)
            self._count_left_out(left_out, rows, orphans)
            unmatched = orphans.filter(~pl.col("id").is_in(unchosen.implode()))
            account[NOT_CHOSEN] += len(orphans) - len(unmatched)
            for role in WORDS:
                account[_unmatched(role)] += len(unmatched.filter(self._files(role)))
                self.seen[role] += len(rows.filter(self._files(role)))
        filled = {
            name: pl.col(name).fill_null(none) if name in rows else pl.lit(none, pl.Int32)
            for name, none in _NO_VALUE.items()
        }
        own_file = pl.when(self._files(self.defining)).then("file").otherwise(len(self.roles))
        for name in rows.columns:
            if name == "number" or name.startswith(UNNAMED):
                filled[name] = pl.col(name).fill_null(NO_NUMBER)
        order = ["id", "day", *(name for name in filled if name not in _NO_VALUE)]
        for key in self._adjusted_for:
            filled[key] = pl.col(key).fill_null(0) if key in rows else pl.lit(0, pl.Int16)
            # A gap there must stay one: only the dosed or the dead could fill it from other files.
            if any(key in file.gives for file in self._of_the_population):
                filled[key] = filled[key] * self._files("population")
        return rows.with_columns(**filled, own_file=own_file).sort(order)

    def _count_left_out(
        self, left_out: pl.DataFrame, kept: pl.DataFrame, orphans: pl.DataFrame
    ) -> None:
        """Count the people whom `where` left out, and those whose death alone it left out."""

        def has_death(rows: pl.DataFrame) -> pl.Expr:
            dated = rows.filter(pl.col("death") != NEVER) if "death" in rows else rows.clear()
            return pl.col("id").is_in(dated["id"].implode())

        stays = pl.col("id").is_in(kept["id"].implode())
        partly, wholly = left_out.filter(stays), left_out.filter(~stays)
        self.seen["partly chosen"] += len(partly)
        self.seen["death not chosen"] += len(partly.filter("dead", ~has_death(kept)))
        dead = wholly.filter(pl.col("dead") | has_death(orphans))
        self.tally.losses.add_not_chosen(len(wholly), len(dead))

    def add(self, rows: pl.DataFrame) -> None:
        column = {name: rows[name].to_numpy() for name in rows.columns}
        ids, day = column["id"], column["day"]
        opens = np.append(True, ids[1:] != ids[:-1])
        starts, person = np.flatnonzero(opens), np.cumsum(opens) - 1

        def least(values: Array) -> Array:
            return np.minimum.reduceat(values, starts)

        def earliest(values: Array, given: Array, none: int) -> Array:
            """The value in the population or deaths, or else that of the first dose to give one."""
            rank = np.where(given, np.where(day == NEVER, 0, day), NEVER).astype(np.int64)
            best = least(rank << 16 | np.maximum(values, 0))
            return np.where(best >> 16 == NEVER, none, best & 0xFFFF)

        year, sex, cause = column["year"], column["sex"], column["cause"]
        death = least(column["death"])
        self._count_doses_at_death(column["file"], day, death[person])
        self._count_undated(column["file"], day, day[starts][person])
        doses = self._dose_numbers.of(column, person, len(starts))
        n_rows = np.bincount(person) - np.bincount(person[doses.repeats], minlength=len(starts))
        sieve = Sieve(np.ones(len(starts), bool), self.tally.findings.account, n_rows)
        sieve.drop(BAD_DATE, np.logical_or.reduceat(column["bad"], starts))

        def compare(what: str, values: Array, given: Array, slack: int = 0) -> None:
            """Count the people, among those who stay in, whose rows give different values."""
            highest = np.maximum.reduceat(values * given, starts)
            differs = highest - least(np.where(given, values, NEVER)) > slack
            self.disagree[what] += int(np.count_nonzero(differs & sieve.left))

        for what, name in (("the date of death", "death"), ("the censoring date", "censor")):
            compare(what, weeks_of(column[name]), column[name] != NEVER)
        has_ages = any(file.columns.age for file in self.files)
        compare("the birth year", year.astype(np.int32), year >= 0, _AGE_SLACK if has_ages else 0)
        compare("the sex", sex.astype(np.int32), sex > 0)
        self.disagree["a dose's product"] += int(sieve.left[doses.two_products].sum())

        levels = {}
        for key, name in self._adjusted_for.items():
            if key != "sex":
                compare(f"'{name}'", column[key].astype(np.int32), column[key] > 0)
                levels[name] = earliest(column[key], column[key] > 0, 0)

        years = earliest(year, year >= 0, births.UNKNOWN)
        people = People(
            file=least(column["own_file"]),
            year=years if self.tally.banded else 0 * years + self.tally.params.birth_years[0],
            sex=earliest(sex, sex > 0, 0),
            death=death,
            doses=doses.days,
            products=doses.products,
            cause=least(np.where(cause > 0, cause, _NO_CAUSE)) % _NO_CAUSE,
            censor=least(column["censor"]),
            rows=n_rows,
            levels=levels,
        )
        self.seen["people"] += len(starts)
        self.tally.add(people, sieve)

    def _count_doses_at_death(self, file: Array, day: Array, death: Array) -> None:
        n_files = len(self.files)
        doses = np.bincount(file[day != NEVER], minlength=n_files)
        near_death = np.bincount(file[at_death(day, death)], minlength=n_files)
        of_the_dead = np.bincount(file[(day != NEVER) & (death != NEVER)], minlength=n_files)
        for i in np.flatnonzero(doses).tolist():
            self._doses_at_death.add(self.files[i].name, doses[i], near_death[i])
            self._doses_at_death.add_of_the_dead(self.files[i].name, of_the_dead[i])

    def _count_undated(self, file: Array, day: Array, first_dose: Array) -> None:
        """Count the rows of vaccinations that have no date, and might be doses all the same."""
        undated = (day == NEVER) & (np.array(self.roles) == "vaccinations")[file]
        if self.defining == "vaccinations":  # then such a row is how the unvaccinated are listed
            undated &= first_dose != NEVER
        self.seen["undated"] += int(np.count_nonzero(undated))

    def _report_undated(self) -> None:
        if not (n := self.seen["undated"]):
            return
        findings, rows = self.tally.findings, counted(n, "row")
        result = (
            "Such a row counts as no dose. If it was one, its person may be in too low a cohort."
        )
        if self.defining == "population":
            findings.warnings.append(f"The vaccinations have no date in {rows}. {result}")
        else:  # each person may have a row of their own beside those of their doses
            findings.notes.append(
                f"People with a dated dose also have {rows} with no date. {result}"
            )

    def report(self) -> None:
        findings = self.tally.findings
        findings.notes.append(
            f"The rows are of {counted(self.seen['people'], 'person', 'people')}."
        )
        self._dose_numbers.report()
        self._report_undated()
        suspects = [file for file in self.files if file.name in self._doses_at_death.mostly_so()]
        as_deaths = {f.name: {"holds": "deaths", "death": f.gives["dose_date"]} for f in suspects}
        for name in as_deaths:
            remedy = f"If it does, put {files_key(findings.params, as_deaths)} in the params file."
            self._doses_at_death.stop(findings, name, remedy)
        for role in WORDS:
            if not (n := findings.account[_unmatched(role)]):
                continue
            problem = f"{n:,} of {n + self.seen[role]:,} rows of {WORDS[role]} match nobody"
            problem += f" in the files of {WORDS[self.defining]}"
            # Without a population, the deaths of the unvaccinated rightly match nobody.
            many = n > self.seen[role] or n >= max(FEW_ROWS, LOST_SHARE * (n + self.seen[role]))
            if not self.seen[role] or (self.defining == "population" and many):
                findings.fault(
                    "unmatched_ids",
                    findings.name,
                    f"{problem}.",
                    "Check that the files write their IDs alike, and cover the same people. "
                    "If a file is not what it was taken for, say what it `holds` under `files`.",
                )
            else:
                findings.warnings.append(f"{problem}, and were left out.")
        if n := findings.account[NO_ID]:
            findings.warnings.append(f"There is no ID in {counted(n, 'row')}, which were left out.")
        if differ := [f"on {what} for {n:,}" for what, n in self.disagree.items() if n]:
            findings.warnings.append(
                f"Some people's rows disagree: {listing(differ)}. The earliest date was taken, the "
                "birth year, sex and other values that were recorded first, and the product as "
                "unknown."
            )
        lost = self.seen["death not chosen"]
        if lost >= max(FEW_ROWS, LOST_SHARE / 2 * (lost + self.tally.losses.dead)):
            findings.fault(
                "dropped_rows",
                findings.name,
                f"`where` leaves out the deaths of {lost:,} people whom it keeps, and who would "
                "count as alive.",
                "To study one cause of death, name it under `causes` in `columns`.",
            )
        if n := self.seen["partly chosen"]:
            findings.warnings.append(
                f"where left out some rows of {counted(n, 'person', 'people')} and kept others. "
                "They count as not having had the doses or the death in those rows."
            )
