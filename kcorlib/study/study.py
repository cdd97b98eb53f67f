"""A study: one input and one set of parameters, with its strata and their results."""

import pickle
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import chain
from pathlib import Path

import pandas as pd

from kcorlib.base.errors import InputError, suggest
from kcorlib.base.weeks import parse_windows, week_label
from kcorlib.base.words import listing
from kcorlib.cohorts.loading import load_strata
from kcorlib.cohorts.params import METHOD_NAMES, Params
from kcorlib.cohorts.strata import Stratum, choose_stratum, no_fit_of_its_own
from kcorlib.methods import METHODS
from kcorlib.methods.base import MIN_WEEKS
from kcorlib.project import kernel
from kcorlib.readers.source import Provenance
from kcorlib.study.across_strata import CrossCheck, Results, analyse
from kcorlib.study.input_tables import NEEDS, count_table, optional_tables
from kcorlib.trust.quiet_weeks import quiet_weeks, window_without_loud_weeks
from kcorlib.trust.waves import NO_WAVES, find_waves

SHARED_FILE = "study.pickle"
_OF_RESULTS = [f.name for f in fields(Results) if f.type is pd.DataFrame and f.name not in NEEDS]
TABLES = ("counts", *_OF_RESULTS, "quiet_weeks")


@dataclass
class Study:
    provenance: Provenance
    params: Params
    all_strata: list[Stratum]
    """Every stratum of the data, whether or not `strata` selects it."""
    cross_check: CrossCheck | None = None
    """What makes the table `classical`. KCOR's own results need none."""
    _store: Path | None = None
    _results: dict[tuple[str, str], Results] = field(default_factory=dict, repr=False)

    @property
    def strata(self) -> list[Stratum]:
        """The strata that are reported."""
        chosen = self.params.strata
        return [
            stratum
            for stratum in self.all_strata
            if stratum.pairs and (not chosen or stratum.name in chosen or stratum.label in chosen)
        ]

    def stratum(
        self,
        enrollment: str | int | None = None,
        label: str | int | None = None,
        *,
        standardized: bool = True,
    ) -> Stratum:
        """One stratum, with `doses`, and `deaths` and `at_risk` shaped (doses, weeks).

        `enrollment` is a week, such as "2021-24", and `label` is such as "1940" or "all". They
        default to the first enrollment and its first band of birth years. A step that fits
        cohorts passes `standardized=False`, and gets a band even if the report has only their sum.

        A notebook that is run alone can name any stratum of the data, and is told which it has.
        """
        if isinstance(enrollment, int):  # papermill reads 2021_24 as the number 202124
            enrollment = f"{str(enrollment)[:4]}-{str(enrollment)[4:]}"
        choices = self.strata
        if kernel.runs_alone() and label is not None:
            choices += [s for s in self.all_strata if s.pairs and s not in choices]
        chosen = choose_stratum(choices, enrollment, label)
        if chosen.standardized and not standardized:
            if label is not None:
                raise no_fit_of_its_own(chosen)
            chosen = chosen.bands[0]
        reported = chosen in self.strata
        if kernel.runs_alone() and (enrollment is None or label is None or not reported):
            source = self.provenance
            kernel.announce_stratum(chosen.title, reported, source.name, source.simulated)
        return chosen

    def results(self, stratum: Stratum) -> Results:
        """A stratum's rows of each output table, as attributes. Computed on first use."""
        if stratum.key in self._results:
            return self._results[stratum.key]
        if self._store and stratum.key in (s.key for s in self.strata):
            path = self._stored(self._store, stratum)
            while not path.exists() and self._store.exists():  # the report is still computing it
                time.sleep(0.05)
            self._results[stratum.key] = pickle.loads(path.read_bytes())
        else:
            self._results.update((s.key, r) for s, r in self._analyse([stratum]))
        return self._results[stratum.key]

    def compute(self, jobs: int = 1) -> Iterator[Stratum]:
        """Compute every stratum's results, yielding each stratum as it is done."""
        missing = [s for s in self.strata if not self._store and s.key not in self._results]
        if not (self.params.replicates or self.params.placebo_splits):
            jobs = 1  # with no large arrays to work on, threads only queue for the interpreter
        for stratum, results in self._analyse(missing, jobs):
            self._results[stratum.key] = results
            yield stratum

    @cached_property
    def _quiet_weeks(self) -> pd.DataFrame:
        return quiet_weeks(self.all_strata, self.provenance.tails)

    def _analyse(self, wanted: list[Stratum], jobs: int = 1) -> Iterator[tuple[Stratum, Results]]:
        further_window, waves = None, NO_WAVES
        if wanted and (self.params.sensitivity or self.params.replicates):
            further_window = window_without_loud_weeks(self._quiet_weeks)
            waves = find_waves(self.all_strata, self._quiet_weeks)
        return analyse(wanted, self.all_strata, jobs, further_window, waves, self.cross_check)

    @property
    def table_names(self) -> tuple[str, ...]:
        adjusted = ["adjusted"] if self.params.adjust_for else []
        return (*TABLES, *adjusted, *optional_tables(self.provenance, self.all_strata))

    def table(self, name: str) -> pd.DataFrame:
        """One of the output tables, for all reported strata.

        Parameters
        ----------
        name : str
            Such as "kcor", "fits" or "counts". `table_names` lists those that this study has.

        Returns
        -------
        DataFrame
            With the columns of the CSV file of that name. Strata and doses are text.
        """
        if make := optional_tables(self.provenance, self.all_strata).get(name):
            return make()
        if name not in self.table_names:
            if name in NEEDS:
                raise InputError(f"The table '{name}' needs {NEEDS[name]}.")
            raise InputError(f"There is no table '{name}'. {suggest(name, self.table_names)}")
        if name == "counts":
            return count_table(self.provenance, self.all_strata)
        if name == "quiet_weeks":
            return self._quiet_weeks.copy()
        list(self.compute())
        parts = {s.key: getattr(self.results(s), name) for s in self.strata}
        # An empty part has no types of its own, and would turn every column into objects.
        parts = {key: part for key, part in parts.items() if len(part)} or parts
        table = pd.concat(parts, names=["enrollment", "stratum", None])
        return table.reset_index(["enrollment", "stratum"]).reset_index(drop=True)

    def _stored(self, folder: Path, stratum: Stratum) -> Path:
        return folder / f"{[s.key for s in self.all_strata].index(stratum.key)}.pickle"

    def sharing(self, folder: Path, data: str | None, jobs: int = 1) -> Iterator[Stratum]:
        """Leave each stratum's results in `folder` for notebooks, and yield it once they are."""
        stored = Study(self.provenance, self.params, self.all_strata, self.cross_check, folder)
        (folder / SHARED_FILE).write_bytes(pickle.dumps((data, stored)))
        for stratum in chain(
            [s for s in self.strata if s.key in self._results], self.compute(jobs)
        ):
            draft = folder / "draft"
            draft.write_bytes(pickle.dumps(self.results(stratum)))
            draft.replace(self._stored(folder, stratum))
            yield stratum

    def share(self, folder: Path, data: str | None) -> None:
        """Leave the results in `folder`, so that notebooks need not compute them again."""
        list(self.sharing(folder, data))


def _check_quiet_window(study: Study) -> None:
    """Refuse a window that no follow-up reaches. One that is only too short gives no estimate."""
    keys = [METHODS[name].window_key for name in study.params.methods if name in METHOD_NAMES]
    if "quiet_window" not in keys:
        return
    designs = [stratum.design for stratum in study.strata]
    for window in parse_windows(study.params.quiet_window):
        if not any(design.within([window]).any() for design in designs):
            first = min(design.enrollment for design in designs)
            last = max(design.enrollment + design.n_weeks - 1 for design in designs)
            raise InputError(
                f"quiet_window: {':'.join(map(week_label, window))} lies outside the follow-up "
                f"of {study.provenance.name}, which runs from {week_label(first)} to "
                f"{week_label(last)}. Choose at least {MIN_WEEKS} weeks within it."
            )


def _note_unpaired(study: Study) -> None:
    """Warn of each enrollment with no two doses to compare, and refuse if no other is left."""
    unpaired = list(dict.fromkeys(s.enrollment for s in study.all_strata if not s.pairs))
    reason = "none of the `pairs` of doses" if study.params.pairs else "no two doses to compare"
    if not study.strata:
        raise InputError(
            f"strata: only the enrollment of {listing(unpaired)} has "
            f"{listing(study.params.strata or ())}, and it has {reason}. Choose other strata, or "
            "name two of its doses with `pairs`."
        )
    warnings = [f"The enrollment of {week} is left out, as it has {reason}." for week in unpaired]
    study.provenance = replace(study.provenance, warnings=(*study.provenance.warnings, *warnings))


def read_study(
    data: str | Path | pd.DataFrame | None, params: Params, cross_check: CrossCheck | None = None
) -> Study:
    """The study of `data`, or of a simulated population if that is None."""
    provenance, strata = load_strata(data, params)
    study = Study(provenance, params, strata, cross_check)
    _note_unpaired(study)
    _check_quiet_window(study)
    return study
