"""From any input to strata. Nothing here needs a quiet window."""

import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd

from kcorlib.base.errors import InputError
from kcorlib.cohorts.gaps import with_gaps
from kcorlib.cohorts.pairs import WHAT_REMAINS, reference_doubts
from kcorlib.cohorts.params import Params
from kcorlib.cohorts.published import is_published, read_published
from kcorlib.cohorts.record_tables import OUTPUT_TABLES
from kcorlib.cohorts.rounding import exact_remarks, rounded
from kcorlib.cohorts.simulated.counts import simulated_source
from kcorlib.cohorts.simulated.records import simulated_tables
from kcorlib.cohorts.simulated.scenarios import scenario_source
from kcorlib.cohorts.strata import Stratum, build_strata
from kcorlib.cohorts.unknown_products import unknown_products
from kcorlib.project.enforced_rounding import enforced_rounding
from kcorlib.readers.reading import read_source
from kcorlib.readers.source import Provenance, Source


def _simulated(params: Params) -> Source:
    name = params.scenario
    source = scenario_source(name, params) if name else simulated_source(params)
    if params.adjust_for not in ((), ("group",)) or ("group" in source.counts) != bool(
        params.adjust_for
    ):
        raise InputError(
            "adjust_for: the simulated population has no such column. Give data, or try "
            "`scenario: no effect in 10 cells` with `adjust_for: [group]`."
        )
    asked = [table for table in OUTPUT_TABLES if getattr(params, table, False)]
    return source.with_tables(simulated_tables(params, asked))


def _read(data: str | Path | pd.DataFrame, params: Params) -> Source:
    """Read `data`. Where it is to be rounded, what that reveals goes to the terminal alone."""
    if not isinstance(data, pd.DataFrame) and is_published(data):
        return read_published(Path(data).expanduser(), params)
    if enforced_rounding():  # this is a user's notebook, and what it prints is published
        try:
            return read_source(data, params)
        except InputError:
            why = "The data cannot be read with these params. `kcor tables` with them says why."
            raise InputError(why) from None
    source = read_source(data, params)
    if params.round_counts:
        lines = ["What follows is exact, and is kept out of the results."]
        sys.stderr.write("\n  ".join(lines + exact_remarks(source.provenance)) + "\n")
    return source


def load_strata(
    data: str | Path | pd.DataFrame | None, params: Params, windows: bool = True
) -> tuple[Provenance, list[Stratum]]:
    """Read `data`, or simulate a population. Pass `windows=False` if the analysis uses none."""
    if params.scenario and data is not None:
        raise InputError("scenario: this simulates the data. Remove the key, or give no data.")
    if enforced_rounding() not in (None, params.round_counts):
        raise InputError("This run has round_counts, so its notebooks cannot read exact counts.")
    source = _simulated(params) if data is None else _read(data, params)
    by_month = source.provenance.tables.get("by_month")
    if by_month is not None:  # the later weeks are of no use
        source = source.with_tables({"by_month": by_month[by_month.t <= params.report_after_weeks]})
    if params.round_counts:
        source = rounded(source, params)
    if data is not None:
        source = with_gaps(source, params, windows)
    provenance = source.provenance
    strata = build_strata(source.counts, params, provenance.unknown_birth_counts)
    leading = [stratum.pairs[0][1] for stratum in strata if stratum.pairs]
    doubts = reference_doubts({dose for s in strata for dose in s.all_doses}, leading, params)
    doubts += unknown_products(source.counts, params)
    provenance = replace(provenance, warnings=tuple(dict.fromkeys([*provenance.warnings, *doubts])))
    if params.cohorts_by == "product" and WHAT_REMAINS not in provenance.cautions:
        provenance = replace(provenance, cautions=(*provenance.cautions, WHAT_REMAINS))
    return provenance, strata
