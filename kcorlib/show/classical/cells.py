"""How the classical tables write a test, a ratio and a time."""

from typing import Any

import pandas as pd

from kcorlib.classical.sample import Sample
from kcorlib.show.common.elements import MISSING, Marked, ratio, with_interval
from kcorlib.show.common.lifetimes import p_value


def p_phrase(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def marked_p(values: pd.Series) -> list[Marked]:
    return [Marked(p_value(p), "warn" if p < 0.05 else "") for p in values]


def interval_column(table: pd.DataFrame, name: str, show: Any = ratio) -> list[str]:
    """The column `name`, with `name_low` and `name_high`."""
    ends = table[[name, f"{name}_low", f"{name}_high"]].to_numpy(float)
    return [with_interval(value, low, high, show) for value, low, high in ends]


def _hazard_ratio(value: float, low: float, high: float) -> str:
    if high - low < 0.1 and 0.9 < value < 1.1:
        decimals = 3 if high - low > 0.005 else 5
        return with_interval(value, low, high, lambda v: f"{v:.{decimals}f}")
    return with_interval(value, low, high)


def ratio_column(table: pd.DataFrame) -> list[str]:
    return list(map(_hazard_ratio, table.hazard_ratio, table.low, table.high))


def ratio_columns(table: pd.DataFrame) -> dict[str, Any]:
    return {"Hazard ratio": ratio_column(table), "p": table.p.map(p_value)}


def signed(value: float, form: str = ".2f") -> str:
    text = MISSING if pd.isna(value) else format(value, form).replace("-", "−")
    return text if text.strip("+−0.") else text.lstrip("+−")


def marked_change(change: float, large: bool) -> Marked:
    text = MISSING if pd.isna(change) else signed(change, "+,.0f") + "%"
    return Marked(text, "warn" if large else "")


def duration(sample: Sample, time: float) -> str:
    unit = sample.params.time_unit
    if time == 1 and unit in ("days", "weeks", "months", "years"):
        unit = unit.removesuffix("s")
    return f"{time:,.10g} {unit}" if unit else f"time {time:,.10g}"
