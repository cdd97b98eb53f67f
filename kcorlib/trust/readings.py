"""What the data supports: a ratio against two baselines, the range between them, and a finding.

Nothing here is normalized. A normalization can take a real effect for frailty, and a range built
on one would then miss the effect.
"""

from typing import Any

import numpy as np

from kcorlib.base.arrays import Array, divide
from kcorlib.methods.base import MIN_WEEKS
from kcorlib.trust.causes import cause_ratios
from kcorlib.trust.checks import Check
from kcorlib.trust.comparison import Comparison, joined, report_weeks
from kcorlib.trust.departures import furthest_departure
from kcorlib.trust.intervals import percentile_interval, tail_size, why_no_interval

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


def _baselines(observed: Comparison) -> dict[str, tuple[Array, str]]:
    """Each baseline's weeks, and why follow-up cannot supply it, if it cannot."""
    design, followed = observed.design, observed.followed
    late = design.quiet_weeks & (design.t > design.report) & followed
    lacking = observed.failure
    if not lacking and design.anchor >= design.n_weeks:
        lacking = "follow-up ends before the anchor week"
    if not lacking and not followed[design.report]:
        lacking = "a cohort dies out, or is no longer followed, before the report week"
    too_short = f"fewer than {MIN_WEEKS} quiet weeks are followed after the report week"
    return {
        "anchor_weeks": (design.anchor_weeks, lacking),
        "quiet_weeks": (late, lacking or (too_short if late.sum() < MIN_WEEKS else "")),
    }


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


def baseline_readings(observed: Comparison, few_deaths: Check) -> tuple[list[Row], Row]:
    """The readings `anchor_weeks` and `quiet_weeks`, and the finding that follows from them.

    `observed` holds the two cohorts' cumulative hazards with no normalization.
    """
    baselines, rows, draws = _baselines(observed), [], []
    period = observed.hazard_ratio(report_weeks(observed.design))
    for name, (weeks, lacking) in baselines.items():
        draws.append(divide(period, observed.hazard_ratio(weeks)))
        no_deaths = f"a cohort has no deaths in the {name.replace('_', ' ')} or by the report week"
        rows.append(
            {"reading": name} | ({"note": lacking} if lacking else _row(draws[-1], no_deaths))
        )

    finding: Row = {"note": ""}
    if all("low" in row for row in rows):
        finding["range_low"] = min(row["low"] for row in rows)
        finding["range_high"] = max(row["high"] for row in rows)
    if lacking := baselines["quiet_weeks"][1]:
        finding |= {"finding": "not_estimable", "note": lacking}
    elif few_deaths.verdict == "warn":
        finding |= {"finding": "too_few_deaths", "note": few_deaths.note}
    elif "range_low" not in finding:
        # With too few replicates no reading has an interval, however many people died.
        name = "too_few_deaths" if tail_size(len(period) - 1) else "not_estimable"
        finding |= {"finding": name, "note": rows[0]["note"] or rows[1]["note"]}
    elif finding["range_low"] > 1 or finding["range_high"] < 1:
        finding["finding"] = "higher" if finding["range_low"] > 1 else "lower"
    else:
        apart = furthest_departure(divide(*draws)[:, None], false_alarms=0.05)
        finding["finding"] = "depends_on_baseline" if apart and apart.clear else "no_change_seen"
    for row in (*rows, finding):
        row["note"] = joined(row["note"], observed.remark)
    return rows, finding
