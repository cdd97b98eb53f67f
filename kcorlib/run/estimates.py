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
from kcorlib.run.cache import Cache
from kcorlib.run.opening import Run
from kcorlib.run.record import say
from kcorlib.run.sources import Notebook, digest
from kcorlib.study import Study, load_study
from kcorlib.study.fit_table import log_lines


class Estimates:
    def __init__(self, run: Run, params: Params, methods: list[Notebook], cache: Cache) -> None:
        """Load the study. `methods` are the notebooks that define the user's own methods."""
        self._run, self._methods, self._cache = run, methods, cache
        self.key, self._sha256 = self._current_key(), run.record["input"]["sha256"]
        kept = cache.load(self.key)
        self.reused = kept is not None
        self.study: Study = pickle.loads(kept) if kept else load_study(run.data, params)
        provenance = self.study.provenance
        run.record["input"] |= {"name": provenance.name, "sha256": provenance.sha256}
        for warning in provenance.warnings:
            say(f"Warning: {warning}")
        if self.reused:
            say("The estimates are those of an earlier run with the same data and parameters.")

    def _current_key(self) -> str:
        methods = [Notebook.named(method.name).method_digest() for method in self._methods]
        return digest(self._run.basis, methods)

    def can_be_kept(self) -> bool:
        """False if the data or a method changed during the run, so that the key may not fit."""
        same_data = self._sha256 in ("", self.study.provenance.sha256)
        return same_data and self._current_key() == self.key

    def follow(self, strata: Iterable[Stratum]) -> Iterator[Stratum]:
        """Show progress as `strata` are computed, and keep the results once they all are."""
        if self.reused:
            yield from strata
            return
        with threadpool_limits(1):
            yield from progress(strata, len(self.study.strata), "Estimates")
        if self.can_be_kept():
            self._cache.store(self.key, pickle.dumps(self.study))

    def write(self, stage: Path) -> dict[str, pd.DataFrame]:
        """Write the CSV files and the log, and return the tables."""
        study = self.study
        tables = {name: study.table(name) for name in study.table_names}
        for name, table in tables.items():
            write_csv(table, stage / "tables" / f"{name}.csv")
        lines = [line for s in study.strata for line in log_lines(s, study.results(s).fits)]
        (stage / "KCOR_summary.log").write_text("".join(f"{s}\n" for s in lines), encoding="utf-8")
        return tables
