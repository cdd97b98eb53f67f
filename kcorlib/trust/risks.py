"""Deaths per 1,000 people by the report week, as observed. They are no measure of effect."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from kcorlib.base.arrays import Array, divide
from kcorlib.base.words import counted, listing, share_text
from kcorlib.cohorts.design import Design
from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.trust.cell_noise import Term, dispersion, replicated
from kcorlib.trust.comparison import joined
from kcorlib.trust.intervals import percentile_interval, why_no_interval
from kcorlib.trust.rounding_noise import TOO_BLURRED, cohort_is_blurred, enrolled

_FIGURES = ("risk", "reference_risk", "difference")
COLUMNS = [
    *("dose", "reference_dose", "week"),
    *(figure + end for figure in _FIGURES for end in ("", "_low", "_high")),
    "note",
]
_PER = 1000
_NOT_FOLLOWED = "a cohort is empty or is not followed to the report week"


def risk_by_report_week(deaths: Array, at_risk: Array, design: Design) -> Array:
    """Kaplan and Meier's share of a cohort that dies from enrollment to the report week.

    Counts are shaped (1 + replicates, doses, weeks), and the result lacks the last axis. It is NaN
    for a cohort that is empty, or whose last people left alive before that week.
    """
    weeks = slice(design.report + 1)
    surviving = 1 - np.nan_to_num(divide(deaths[..., weeks], at_risk[..., weeks]))
    risk = 1 - surviving.prod(axis=-1)
    known = (at_risk[0, ..., design.report] > 0) | (risk[0] == 1)
    return np.where(known, risk, np.nan)


class Risks(NamedTuple):
    """A pair's risks, averaged over the bands or the cells that have both cohorts."""

    draws: Array | None
    """Shaped (2 cohorts, 1 + replicates), unless there is no such band or cell."""
    note: str
    weights: Array | None = None
    """Shaped (2 cohorts, cells): how much a death counts."""


def band_risks(stratum: Stratum, pair: Pair, risks: Mapping[Stratum, Array]) -> Risks:
    """From the stratum's own `risk_by_report_week`, or from its bands' if it is standardized."""
    rows = list(stratum.rows(pair))
    shares = stratum.weights if stratum.standardized else {stratum: 1.0}
    used = {part: w for part, w in shares.items() if w and np.isfinite(risks[part][0, rows]).all()}
    if not used:
        return Risks(None, ("in every band, " if stratum.standardized else "") + _NOT_FOLLOWED)
    per_band = [risks[part][:, rows] for part in used]
    draws = np.average(per_band, axis=0, weights=list(used.values())).T
    left_out = [part.name for part in shares if part not in used]
    note = f"bands without both cohorts are left out: {listing(left_out)}" if left_out else ""
    if not stratum.standardized:
        return Risks(draws, note)
    used_shares = np.array([used.get(band, 0) for band in stratum.bands])
    return Risks(draws, note, used_shares / np.maximum(enrolled(stratum, pair), 1))


def cell_risks(stratum: Stratum, pair: Pair, rng: np.random.Generator) -> Risks:
    """Standardized to the cells' shares of everybody enrolled, with Greenwood's variance."""
    design, cells, rows = stratum.design, stratum.cells, stratum.all_rows(pair)
    weeks = slice(design.report + 1)
    deaths, at_risk = (cells.counts[n][None, :, rows, weeks] for n in ("deaths", "at_risk"))
    risk = risk_by_report_week(deaths, at_risk, design)[0].T
    used, people = np.isfinite(risk).all(axis=0), enrolled(stratum, pair)
    if not used.any():
        return Risks(None, f"in every cell, {_NOT_FOLLOWED}")
    everybody = cells.counts["at_risk"][..., 0].sum(axis=1)
    share, risk = used * everybody / everybody[used].sum(), np.nan_to_num(risk)

    greenwood = np.nansum(divide(divide(deaths, at_risk), at_risk - deaths), axis=-1)[0].T
    # One person shows no spread, so there the square of the risk stands in for its variance.
    variance = np.where(people > 1, (1 - risk) ** 2 * greenwood * divide(people, people - 1), risk)
    expected = people * (risk @ share)[:, None]
    rounding = (1 + len(stratum.causes)) * cells.rounding_variance
    errors = share * np.sqrt(variance * dispersion(expected, cells.step, rounding))
    replicates = design.params.replicates
    draws = [
        replicated([Term(share * own, error[:, None])], replicates, rng, may_be_0=False)[0]
        for own, error in zip(risk, errors, strict=True)
    ]

    note = ""
    if left_out := people[:, ~used].sum():
        percent = share_text(left_out, people.sum())
        note = (
            f"leaves out {counted(int(left_out), 'person', 'people')} ({percent}) in cells that "
            "lack one of the cohorts up to the report week"
        )
    return Risks(np.minimum(draws, 1), note, share / np.maximum(people, 1))


def risk_row(stratum: Stratum, pair: Pair, risks: Risks) -> dict[str, Any]:
    """A pair's row of the table `risks`."""
    design, notes = stratum.design, [risks.note]
    row: dict[str, Any] = {"week": design.weeks[design.report]}
    if risks.draws is None:
        return row | {"note": risks.note}
    own, reference = _PER * risks.draws
    weeks, weights = (
        design.t <= design.report,
        (None, None) if risks.weights is None else risks.weights,
    )
    blurred = [
        dose
        for dose, weight in zip(pair, weights, strict=True)
        if cohort_is_blurred(stratum, dose, weeks, weight=weight)
    ]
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
