"""Fitted parameters, as a table and as the original program's log lines."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.words import listing
from kcorlib.cohorts.params import DEFAULT_METHODS
from kcorlib.cohorts.strata import Stratum
from kcorlib.methods import METHODS
from kcorlib.methods.base import Method, Normalized, why_no_curve
from kcorlib.methods.sin import INFEASIBLE, choose_window
from kcorlib.readers.source import ALL_AGES
from kcorlib.trust.blurred_fits import fit_is_blurred
from kcorlib.trust.intervals import percentile_interval, why_no_interval
from kcorlib.trust.rounding_noise import TOO_BLURRED


def columns(chosen: Sequence[str] = ()) -> list[str]:
    """The columns of `tables/fits.csv`: those of the default methods, and of any others chosen."""
    methods = [METHODS[name] for name in (*DEFAULT_METHODS, *chosen)]
    names = ["dose", "method", "n_obs", "window_start", "window_end"]
    names += [name for method in methods for name in method.columns]
    names += [f"{p}_{end}" for m in methods for p in m.parameters for end in ("low", "high")]
    return list(dict.fromkeys([*names, "failed_replicates", "note"]))


def _intervals(
    stratum: Stratum, dose: str, method: Method, replicates: dict[str, Array]
) -> tuple[dict[str, Any], str]:
    """One cohort's columns of intervals, and why any is missing."""
    if fit_is_blurred(stratum, dose, method):
        return {}, f"no interval: {TOO_BLURRED}"
    withheld = method.needs_exact_counts if stratum.design.params.round_counts else ()
    row: dict[str, Any] = {}
    why = f"no interval for {listing(withheld)} from rounded counts" if withheld else ""
    for name, draws in replicates.items():
        if name not in withheld:
            low, high, failed = percentile_interval(draws[:, stratum.doses.index(dose)])
            row |= {f"{name}_low": float(low), f"{name}_high": float(high)}
            row["failed_replicates"] = int(failed)
            why = why_no_interval(int(failed), len(draws)) if np.isnan(low) else why
    return row, why


def fit_rows(
    stratum: Stratum, method: str, result: Normalized, replicates: dict[str, Array]
) -> list[dict[str, Any]]:
    """A row per cohort. `replicates` holds each parameter's, shaped (replicates, doses)."""
    rows, weeks = [], stratum.design.weeks
    for i, dose in enumerate(stratum.doses):
        used, failed_with = np.flatnonzero(result.used[i]), why_no_curve(stratum, result, i)
        row = {"dose": dose, "method": method, "n_obs": len(used)}
        if len(used):
            row |= {"window_start": weeks[used[0]], "window_end": weeks[used[-1]]}
        row |= {name: values[i] for name, values in result.fit.items()}
        no_interval = ""
        if any(map(len, replicates.values())) and not failed_with:
            ends, no_interval = _intervals(stratum, dose, METHODS[method], replicates)
            row |= ends
        notes = filter(None, (failed_with or result.remark[i], no_interval))
        rows.append(row | {"note": "; ".join(notes)})
    return rows


def log_lines(stratum: Stratum, fits: pd.DataFrame) -> list[str]:
    """A `KCOR6_FIT` line per gamma fit, and the line for a stratum that SIN skipped."""

    def field(text: str) -> str:
        return " ".join(text.replace(",", ";").replace("=", ":").split())

    year = field("-2" if stratum.name == ALL_AGES else stratum.name)
    enrollment = stratum.enrollment.replace("-W", "_")
    sex = f",Sex={field(stratum.sex)}" if stratum.sex else ""
    lines = [
        f"KCOR6_FIT,EnrollmentDate={enrollment},YoB={year},Dose={field(fit.dose)},"
        f"k_hat={fit.k:.6e},theta_hat={fit.theta:.6e},RMSE_Hobs={fit.rmse:.6e},n_obs={fit.n_obs},"
        f"success={int(np.isfinite(fit.k))},note={field(fit.note)}{sex}"
        for fit in fits[fits.method == "gamma"].itertuples()
    ]
    if (fits.method == "sin").any():
        _, failures = choose_window(stratum.deaths, stratum.at_risk, stratum.design)
        if INFEASIBLE in failures:
            lines.append(f"Unable to compute slope for YoB={year}")
    return lines
