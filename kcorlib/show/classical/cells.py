"""How the classical tables write a test, a ratio and a time."""

from typing import Any

import pandas as pd

from kcorlib.classical.sample import Sample
from kcorlib.show.elements import MISSING, number, with_interval


def p_value(p: float) -> str:
    return MISSING if pd.isna(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def p_phrase(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def chi_cells(test: Any) -> dict[str, Any]:
    """The cells of anything with `chisq`, `df` and `p`."""
    chisq = MISSING if pd.isna(test.chisq) else f"{test.chisq:,.2f}"
    return {"χ²": chisq, "df": int(test.df), "p": p_value(test.p)}


def interval(row: Any, name: str, **options: Any) -> str:
    """A row's `name`, with `name_low` and `name_high`."""
    return with_interval(*(getattr(row, name + end) for end in ("", "_low", "_high")), **options)


def hazard_ratio(value: float, low: float, high: float) -> str:
    if high - low < 0.1 and 0.9 < value < 1.1:
        decimals = 3 if high - low > 0.005 else 5
        return with_interval(value, low, high, lambda v: f"{v:.{decimals}f}")
    return with_interval(value, low, high)


def ratio_cells(row: Any) -> dict[str, str]:
    return {"Hazard ratio": hazard_ratio(row.hazard_ratio, row.low, row.high), "p": p_value(row.p)}


def percent(share: float) -> str:
    return MISSING if pd.isna(share) else f"{number(100 * share)}%"


def signed(value: float, form: str = ".2f") -> str:
    text = MISSING if pd.isna(value) else format(value, form).replace("-", "−")
    return text if text.strip("+−0.") else text.lstrip("+−")


def signed_percent(change: float) -> str:
    return MISSING if pd.isna(change) else signed(change, "+,.0f") + "%"


def time_axis(sample: Sample) -> str:
    return sample.params.time_unit or str(sample.params.time)


def duration(sample: Sample, time: float) -> str:
    unit = sample.params.time_unit
    return f"{time:,.6g} {unit}" if unit else f"time {time:,.6g}"
