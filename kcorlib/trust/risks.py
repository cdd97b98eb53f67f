"""Deaths per 1,000 people by the report week, as observed. They are no measure of effect."""

from typing import Any

import numpy as np

from kcorlib.base.arrays import Array, divide
from kcorlib.base.words import listing
from kcorlib.cohorts.design import Design
from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.trust.comparison import joined
from kcorlib.trust.intervals import percentile_interval, why_no_interval
from kcorlib.trust.rounding_noise import TOO_BLURRED, cohort_is_blurred

_FIGURES = ("risk", "reference_risk", "difference")
COLUMNS = [
    *("dose", "reference_dose", "week"),
    *(figure + end for figure in _FIGURES for end in ("", "_low", "_high")),
    "note",
]
_PER = 1000


def risk_by_report_week(deaths: Array, at_risk: Array, design: Design) -> Array:
    """Kaplan and Meier's share of a cohort that dies from enrollment to the report week.

    Counts are shaped (1 + replicates, doses, weeks), and the result lacks the last axis. It is NaN
    for a cohort that is empty, or whose last people left alive before that week.
    """
    weeks = slice(design.report + 1)
    surviving = 1 - np.nan_to_num(divide(deaths[..., weeks], at_risk[..., weeks]))
    risk = 1 - surviving.prod(axis=-1)
    known = (at_risk[0, :, design.report] > 0) | (risk[0] == 1)
    return np.where(known, risk, np.nan)


def risk_row(stratum: Stratum, pair: Pair, risks: dict[Stratum, Array]) -> dict[str, Any]:
    """A pair's row of the table `risks`, from the stratum's own risks or from its bands'."""
    rows, design = list(stratum.rows(pair)), stratum.design
    weights = stratum.weights if stratum.standardized else {stratum: 1.0}
    used = {part: w for part, w in weights.items() if w and np.isfinite(risks[part][0, rows]).all()}
    row: dict[str, Any] = {"week": design.weeks[design.report]}
    if not used:
        where = "in every band, " if stratum.standardized else ""
        return row | {"note": f"{where}a cohort is empty or is not followed to the report week"}
    per_band = [risks[part][:, rows] for part in used]
    own, reference = _PER * np.average(per_band, axis=0, weights=list(used.values())).T

    notes = []
    if left_out := [part.name for part in weights if part not in used]:
        notes.append(f"bands without both cohorts are left out: {listing(left_out)}")
    weeks = design.t <= design.report
    blurred = [dose for dose in pair if cohort_is_blurred(stratum, dose, weeks, shares=used)]
    figures = (own, pair[:1]), (reference, pair[1:]), (own - reference, pair)
    for name, (draws, doses) in zip(_FIGURES, figures, strict=True):
        if any(dose in blurred for dose in doses):
            continue
        row[name] = draws[0]
        # Resampling cannot produce a death in a cohort that has had none.
        if (draws[0] if name != "difference" else own[0] * reference[0]) > 0:
            low, high, _ = percentile_interval(draws[1:])
            row |= {f"{name}_low": float(low), f"{name}_high": float(high)}
    if blurred:
        notes.append(f"{TOO_BLURRED} in {listing([stratum.cohort(dose) for dose in blurred])}")
    elif not own[0] * reference[0]:
        notes.append("no interval for a cohort with no deaths")
    elif np.isnan(row["difference_low"]):
        notes.append(why_no_interval(0, len(own) - 1))
    return row | {"note": joined(*notes)}
