"""A run's estimates: found in the cache or computed, and written out as tables."""

import pickle
from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from kcorlib.base.progress import progress
from kcorlib.base.spreadsheets import write_csv
from kcorlib.cohorts.params import Params
from kcorlib.cohorts.strata import Stratum
from kcorlib.loading import load_study
from kcorlib.methods.own import end_methods
from kcorlib.run.cache import Cache
from kcorlib.run.preflight import Run
from kcorlib.run.record import say
from kcorlib.run.repeating import write_repeat
from kcorlib.run.sources import Notebook
from kcorlib.study import Study
from kcorlib.study.fit_table import log_lines


class Estimates:
    def __init__(self, run: Run, params: Params, cache: Cache, methods: list[Notebook]) -> None:
        """Load the study. Nothing that rests on a user's own `methods` is ever reused."""
        self._run, self._cache, self._methods = run, cache, methods
        self._modules: list[str] = []
        kept = None if methods else cache.load(run.basis)
        self.reused = kept is not None
        self.study: Study = pickle.loads(kept) if kept else load_study(run.data, params)
        same_data = run.record["input"]["sha256"] in ("", self.study.provenance.sha256)
        self.reusable = same_data and not methods
        """Whether the run's `basis` accounts for the estimates. The data may have just changed."""
        provenance = self.study.provenance
        run.record["input"] |= {"name": provenance.name, "sha256": provenance.sha256}
        for warning in provenance.warnings:
            say(f"Warning: {warning}")
        if self.reused:
            say("The estimates are those of an earlier run with the same data and parameters.")

    def follow(self, strata: Iterable[Stratum]) -> Iterator[Stratum]:
        """Show progress as `strata` are computed, and keep the results once they all are."""
        if self.reused:
            yield from strata
            return
        with threadpool_limits(1):
            yield from progress(strata, len(self.study.strata), "Estimates")
        self._modules = self._run.note_imports(end_methods())
        if self.reusable:
            self._cache.store(self._run.basis, pickle.dumps(self.study))

    def write(self, stage: Path) -> dict[str, pd.DataFrame]:
        """Write the CSV files, the log and the means to repeat them, and return the tables."""
        study = self.study
        tables = {name: study.table(name) for name in study.table_names}
        for name, table in tables.items():
            write_csv(table, stage / "tables" / f"{name}.csv")
        lines = [line for s in study.strata for line in log_lines(s, study.results(s).fits)]
        (stage / "KCOR_summary.log").write_text("".join(f"{s}\n" for s in lines), encoding="utf-8")
        write_repeat(stage, study.params, self._methods, self._modules)
        return tables
