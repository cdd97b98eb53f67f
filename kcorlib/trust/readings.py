"""What the data supports: each pair's readings, the range between two of them, and a finding.

No method enters here. A normalization can take a real effect for frailty, and a range built on
one would then miss the effect.
"""

from typing import Any

import numpy as np

from kcorlib.base.arrays import Array, divide
from kcorlib.base.words import counted
from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.methods.base import MIN_WEEKS
from kcorlib.trust.baselines import BASELINES, BaselineSums
from kcorlib.trust.causes import cause_ratios
from kcorlib.trust.checks import deaths_needed
from kcorlib.trust.departures import furthest_departure
from kcorlib.trust.intervals import percentile_interval, tail_size, why_no_interval
from kcorlib.trust.unknown_births import shifts

READING_COLUMNS = [
    *("dose", "reference_dose", "reading", "ratio", "low", "high"),
    *("odds_ratio", "odds_ratio_low", "odds_ratio_high", "note"),
]
FINDING_COLUMNS = ["dose", "reference_dose", "range_low", "range_high", "finding", "note"]
FINDINGS = (
    *("higher", "lower", "depends_on_baseline", "no_change_seen"),
    *("too_few_deaths", "not_estimable"),
)

Row = dict[str, Any]


def _why_no_readings(stratum: Stratum, pair: Pair, followed: Array) -> tuple[str, str]:
    """For each baseline, why follow-up cannot supply its reading, or an empty string."""
    design, why = stratum.design, ""
    empty = [dose for dose in pair if not stratum.at_risk[stratum.doses.index(dose), 0]]
    if empty:
        why = f"nobody is enrolled at dose {empty[0]}"
    elif not followed.any():
        why = "no band of birth years has people at both doses"
    elif design.anchor >= design.n_weeks:
        why = "follow-up ends before the anchor week"
    elif not followed[design.report]:
        why = "a cohort dies out, or is no longer followed, before the report week"
    if not why and np.count_nonzero(followed[design.late_weeks]) < MIN_WEEKS:
        return "", f"fewer than {MIN_WEEKS} quiet weeks are followed after the report week"
    return why, why


def _row(draws: Array, no_deaths: str) -> Row:
    """A reading with its interval, from the estimate and its replicates."""
    if not draws[0] > 0:
        return {"note": no_deaths}
    low, high, failed = percentile_interval(np.where(draws > 0, draws, np.nan)[1:])
    if np.isnan(low):
        return {"ratio": draws[0], "note": why_no_interval(int(failed), len(draws) - 1)}
    return {"ratio": draws[0], "low": float(low), "high": float(high), "note": ""}


def cause_reading(sums: Array | None) -> Row:
    """The reading `other_causes`, from `causes.cause_sums`."""
    if sums is None:
        return {"reading": "other_causes", "note": "the data gives no deaths by cause"}
    why = "no week up to the report week has marked deaths in one cohort and others in the other"
    row, odds = (_row(draws, why) for draws in cause_ratios(sums))
    names = {"ratio": "odds_ratio", "low": "odds_ratio_low", "high": "odds_ratio_high"}
    return {"reading": "other_causes"} | row | {names[k]: odds[k] for k in names if k in odds}


def _too_few_deaths(stratum: Stratum, pair: Pair, deaths: Array) -> str:
    """Which cohort has too few deaths in which baseline, or an empty string."""
    baseline, cohort = np.unravel_index(deaths.argmin(), deaths.shape)
    if deaths.min() >= (needed := deaths_needed(stratum)):
        return ""
    rounded = ", after rounding," if stratum.design.params.round_counts else ""
    return (
        f"dose {pair[cohort]} has {counted(int(deaths.min()), 'death')}{rounded} in the "
        f"{list(BASELINES.values())[baseline]}, and {needed} are needed"
    )


def _finding(low: float, high: float, early: Array, late: Array) -> str:
    if low > 1:
        return "higher"
    if high < 1:
        return "lower"
    apart = furthest_departure(divide(early, late)[:, None], false_alarms=0.05)
    return "depends_on_baseline" if apart and apart.clear else "no_change_seen"


def baseline_readings(stratum: Stratum, pair: Pair, sums: BaselineSums) -> tuple[list[Row], Row]:
    """The readings `anchor_weeks` and `quiet_weeks`, and the finding that follows from them."""
    draws, lacking = divide(sums.above, sums.below), _why_no_readings(stratum, pair, sums.followed)
    rows = []
    for (name, words), values, why in zip(BASELINES.items(), draws, lacking, strict=True):
        no_deaths = f"a cohort has no deaths in the {words} or by the report week"
        rows.append({"reading": name} | ({"note": why} if why else _row(values, no_deaths)))

    ends: Row = {}
    if all("low" in row for row in rows):
        ends = {
            "range_low": min(row["low"] for row in rows),
            "range_high": max(row["high"] for row in rows),
        }
    if lacking[1]:
        finding, note = "not_estimable", lacking[1]
    elif note := _too_few_deaths(stratum, pair, sums.deaths):
        finding = "too_few_deaths"
    elif not ends:
        # With too few replicates no reading has an interval, however many people died.
        finding = "too_few_deaths" if tail_size(draws.shape[1] - 1) else "not_estimable"
        note = rows[0]["note"] or rows[1]["note"]
    else:
        finding = _finding(ends["range_low"], ends["range_high"], *draws)
        for shift in shifts(stratum, pair):
            rows[list(BASELINES).index(shift.reading)]["note"] = str(shift)
    return rows, ends | {"finding": finding, "note": note}
