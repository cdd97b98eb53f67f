"""From any input to strata. Nothing here needs a quiet window."""

from pathlib import Path

import pandas as pd

from kcorlib.cohorts.gaps import with_gaps
from kcorlib.cohorts.params import Params
from kcorlib.cohorts.simulate import simulated_source
from kcorlib.cohorts.strata import Stratum, build_strata
from kcorlib.readers.reading import read_source
from kcorlib.readers.source import Provenance


def load_strata(
    data: str | Path | pd.DataFrame | None, params: Params, windows: bool = True
) -> tuple[Provenance, list[Stratum]]:
    """Read `data`, or simulate a population. Pass `windows=False` if the analysis uses none."""
    if data is None:
        source = simulated_source(params)
    else:
        source = with_gaps(read_source(data, params), params, windows)
    return source.provenance, build_strata(source.counts, params)
