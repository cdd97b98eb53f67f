"""Everything that is computed for one stratum."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from kcorlib import fits, ratios
from kcorlib.design import Array
from kcorlib.methods import METHODS
from kcorlib.placebo import BANDS, placebo_splits
from kcorlib.strata import Stratum


@dataclass(frozen=True)
class Results:
    fits: pd.DataFrame
    kcor: pd.DataFrame
    placebo: pd.DataFrame
    placebo_bands: dict[tuple[str, str], dict[str, Array]]


def analyse(stratum: Stratum) -> Results:
    design, rows, blocks = stratum.design, [], []
    for name in design.params.methods:
        result = METHODS[name].normalize(stratum.deaths, stratum.at_risk, design)
        rows += fits.fit_rows(stratum, name, result)
        for pair in stratum.pairs:
            i, j = stratum.rows(pair)
            plain = ratios.kcor(result.curve[i], result.curve[j])
            why = [(stratum.doses[c], fits.failure(stratum, result, c)) for c in (i, j)]
            note = "; ".join(f"dose {dose}: {text}" for dose, text in why if text)
            block = {"method": name, "dose": pair[0], "reference_dose": pair[1]}
            blocks.append(
                pd.DataFrame(
                    block
                    | {"week": design.weeks, "t": design.t, "kcor": plain}
                    | {"anchored": ratios.anchored(plain, design)}
                    | dict.fromkeys(BANDS, np.nan)
                    | {"note": note or ratios.gaps(result.curve[i], result.curve[j], design)}
                )
            )
    table = pd.DataFrame(rows, columns=fits.COLUMNS)
    return Results(table, pd.concat(blocks, ignore_index=True), *placebo_splits(stratum))
