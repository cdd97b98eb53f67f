"""Fitted parameters, as a table and as the original program's log lines."""

from typing import Any

import numpy as np
import pandas as pd

from kcorlib.methods.base import Normalized
from kcorlib.methods.sin import INFEASIBLE
from kcorlib.source import ALL_AGES
from kcorlib.strata import Stratum

COLUMNS = [
    *("dose", "method", "n_obs", "window_start", "window_end"),
    *("k", "theta", "rmse"),
    *("mode", "a", "b", "c", "t_mean", "loss", "weeks_left_out"),
    *("beta", "t0", "start_hazard", "integral_ratio", "solver", "residual_slope"),
    "note",
]


def fit_rows(stratum: Stratum, method: str, result: Normalized) -> list[dict[str, Any]]:
    rows, weeks = [], stratum.design.weeks
    for i, dose in enumerate(stratum.doses):
        used = np.flatnonzero(result.used[i])
        row = {"dose": dose, "method": method, "n_obs": len(used)}
        if len(used):
            row |= {"window_start": weeks[used[0]], "window_end": weeks[used[-1]]}
        row |= {name: values[i] for name, values in result.fit.items()}
        rows.append(row | {"note": failure(stratum, result, i) or result.remark[i]})
    return rows


def failure(stratum: Stratum, result: Normalized, i: int) -> str:
    """Why cohort `i` has no curve, giving the plainest cause first."""
    if stratum.at_risk[i, 0] == 0:
        return "nobody is enrolled"
    if result.failure[i] and not stratum.deaths[i].any():
        return "no deaths"
    return str(result.failure[i])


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
    sin = fits[fits.method == "sin"]
    if sin.beta.isna().all() and sin.note.isin([INFEASIBLE, "no deaths"]).any():
        lines.append(f"Unable to compute slope for YoB={year}")
    return lines
