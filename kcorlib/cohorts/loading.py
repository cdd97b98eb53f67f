"""From any input to strata. Nothing here needs a quiet window."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from kcorlib.base.errors import InputError
from kcorlib.cohorts.gaps import with_gaps
from kcorlib.cohorts.pairs import WHAT_REMAINS, reference_doubts
from kcorlib.cohorts.params import Params
from kcorlib.cohorts.scenarios import scenario_source
from kcorlib.cohorts.simulate import simulated_source
from kcorlib.cohorts.simulated_records import simulated_since_dose
from kcorlib.cohorts.strata import Stratum, build_strata
from kcorlib.readers.reading import read_source
from kcorlib.readers.source import Provenance


def load_strata(
    data: str | Path | pd.DataFrame | None, params: Params, windows: bool = True
) -> tuple[Provenance, list[Stratum]]:
    """Read `data`, or simulate a population. Pass `windows=False` if the analysis uses none."""
    if params.scenario and data is not None:
        raise InputError("scenario: this simulates the data. Remove the key, or give no data.")
    if data is None:
        source = (
            scenario_source(params.scenario, params)
            if params.scenario
            else simulated_source(params)
        )
        if params.since_dose:
            source = source.amended(since_dose=simulated_since_dose(params))
    else:
        source = with_gaps(read_source(data, params), params, windows)
    provenance = source.provenance
    strata = build_strata(source.counts, params, provenance.unknown_birth_counts)
    leading = [stratum.pairs[0][1] for stratum in strata if stratum.pairs]
    doubts = reference_doubts({dose for s in strata for dose in s.all_doses}, leading, params)
    provenance = replace(provenance, warnings=(*provenance.warnings, *doubts))
    if params.cohorts_by == "product":
        provenance = replace(provenance, cautions=(*provenance.cautions, WHAT_REMAINS))
    return provenance, strata
