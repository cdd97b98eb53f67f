"""Placebo splits: KCOR between random halves of one cohort, where the truth is 1."""

from typing import Any

import numpy as np

from kcorlib.base.arrays import Array, weekly_slope
from kcorlib.cohorts.design import Design
from kcorlib.cohorts.draws import split_in_halves, stream
from kcorlib.cohorts.strata import Stratum
from kcorlib.methods import METHODS, ratios
from kcorlib.methods.base import Method
from kcorlib.trust.intervals import percentile_interval, why_no_interval

Bands = dict[tuple[str, str], dict[str, Array]]
"""By dose and method, the weekly values of `BANDS`."""

BANDS = ["kcor_low", "kcor_high", "anchored_low", "anchored_high"]
COLUMNS = ["dose", "method", "splits", "failed_splits", *BANDS]
COLUMNS += ["slope", "slope_low", "slope_high", "note"]


def _summarize(
    method: Method, deaths: Array, at_risk: Array, design: Design
) -> tuple[dict[str, Any], dict[str, Array]]:
    halves = method.normalize(deaths, at_risk, design).curve
    plain = ratios.kcor(halves[:, 0], halves[:, 1])
    # Either half may be the one with no deaths yet, so a zero is as undefined as its inverse.
    plain[plain == 0] = np.nan
    *plain_band, _ = percentile_interval(plain)
    *anchored_band, failed = percentile_interval(ratios.anchored(plain, design.anchor))
    weekly = dict(zip(BANDS, plain_band + anchored_band, strict=True))
    slopes = weekly_slope(np.log(plain), method.window(design))
    low, high, _ = percentile_interval(slopes)
    lost = int(failed[design.report])
    row: dict[str, Any] = {name: band[design.report] for name, band in weekly.items()}
    row |= {
        "splits": len(deaths),
        "failed_splits": lost,
        "slope": np.nanmedian(slopes) if np.isfinite(low) else np.nan,
        "slope_low": float(low),
        "slope_high": float(high),
        "note": "",
    }
    if np.isnan(weekly["anchored_low"][design.report]):
        row["note"] = why_no_interval(lost, len(deaths), "splits")
    return row, weekly


def placebo_splits(
    stratum: Stratum,
) -> tuple[list[dict[str, Any]], Bands]:
    """A row per cohort and method at the report week, and the weekly 95% bands behind it."""
    design, params = stratum.design, stratum.design.params
    rows, bands = [], {}
    cohorts = zip(stratum.doses, stratum.deaths, stratum.at_risk, strict=True)
    for dose, deaths, at_risk in cohorts if params.placebo_splits else ():
        rng = stream(params.seed, "placebo", *stratum.key, dose)
        halves = split_in_halves(deaths, at_risk, params.placebo_splits, rng)
        for name in params.methods:
            row, bands[dose, name] = _summarize(METHODS[name], *halves, design)
            rows.append({"dose": dose, "method": name} | row)
    return rows, bands
