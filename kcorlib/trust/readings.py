"""What the data supports: each pair's readings, the range between two of them, and a finding.

No method enters here. A normalization can take a real effect for frailty, and a range built on
one would then miss the effect.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kcorlib.base.arrays import Array, divide
from kcorlib.base.words import counted, some_of
from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.methods.base import MIN_WEEKS
from kcorlib.trust.baselines import BASELINES, BaselineSums, no_overlap, periods
from kcorlib.trust.causes import cause_ratios
from kcorlib.trust.checks import deaths_needed
from kcorlib.trust.departures import furthest_departure
from kcorlib.trust.intervals import ratio_row, tail_size
from kcorlib.trust.rounding_noise import TOO_BLURRED, odds_are_blurred, ratio_is_blurred

READING_COLUMNS = [
    *("dose", "reference_dose", "reading", "ratio", "low", "high"),
    *("odds_ratio", "odds_ratio_low", "odds_ratio_high", "note"),
]
FINDING_COLUMNS = ["dose", "reference_dose", "range_low", "range_high", "finding", "note"]
NO_FINDING = ("too_few_deaths", "not_estimable")
FINDINGS = ("higher", "lower", "mixed", "depends_on_baseline", "no_change_seen", *NO_FINDING)

Row = dict[str, Any]


def _why_no_readings(stratum: Stratum, pair: Pair, followed: Array) -> tuple[str, str]:
    """For each baseline, why follow-up cannot supply its reading, or an empty string."""
    design, why = stratum.design, ""
    empty = [dose for dose in pair if not stratum.at_risk[stratum.doses.index(dose), 0]]
    if empty:
        why = f"nobody is enrolled in {stratum.cohort(empty[0])}"
    elif not followed.any():
        why = no_overlap(stratum)
    elif design.anchor >= design.n_weeks:
        why = "follow-up ends before the anchor week"
    elif not followed[design.report]:
        why = "a cohort dies out, or is no longer followed, before the report week"
    if not why and np.count_nonzero(followed[design.late_weeks]) < MIN_WEEKS:
        return "", f"fewer than {MIN_WEEKS} quiet weeks are followed after the report week"
    return why, why


def cause_reading(stratum: Stratum, pair: Pair, sums: Array | None) -> Row:
    """The reading `other_causes`, from the sums of `causes.cause_terms`."""
    if sums is None:
        return {"reading": "other_causes", "note": "the data gives no deaths by cause"}
    if stratum.design.params.round_counts and odds_are_blurred(stratum, pair):
        return {"reading": "other_causes", "note": TOO_BLURRED}
    why = "no week up to the report week has marked deaths in one cohort and others in the other"
    row, odds = (ratio_row(draws, why) for draws in cause_ratios(sums))
    names = {"ratio": "odds_ratio", "low": "odds_ratio_low", "high": "odds_ratio_high"}
    return {"reading": "other_causes"} | row | {names[k]: odds[k] for k in names if k in odds}


def _too_few_deaths(stratum: Stratum, pair: Pair, deaths: Array) -> str:
    """Which cohort has too few deaths in which baseline, or an empty string."""
    baseline, cohort = np.unravel_index(deaths.argmin(), deaths.shape)
    if deaths.min() >= (needed := deaths_needed(stratum)):
        return ""
    died = counted(int(deaths.min()), "death")
    weeks = periods(stratum.design)[1 + baseline]
    if deaths.min() < stratum.deaths[stratum.rows(pair)[cohort], weeks].sum():
        died = counted(int(deaths.min()), "comparable death")  # the others have no counterpart
    rounded = ", after rounding," if stratum.design.params.round_counts else ""
    return (
        f"{stratum.cohort(pair[cohort])} has {died}{rounded} in the "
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
    draws, lacking = sums.readings, _why_no_readings(stratum, pair, sums.followed)
    in_period, *in_baselines = ratio_is_blurred(stratum, pair, periods(stratum.design).T)
    rows = []
    for (name, words), values, why, blurred in zip(
        BASELINES.items(), draws, lacking, in_baselines, strict=True
    ):
        if not why and (blurred or in_period):
            why = f"{TOO_BLURRED} in the {words}" if blurred else TOO_BLURRED
        no_deaths = f"a cohort has no deaths in the {words} or by the report week"
        rows.append({"reading": name} | ({"note": why} if why else ratio_row(values, no_deaths)))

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
    return rows, ends | {"finding": finding, "note": note}


def mixed(findings: Mapping[str, str], noun: str) -> Row:
    """What replaces a pooled finding where one part's is higher and another's lower.

    `findings` are those of the bands, or of one column's values, by name. `noun` says which.
    """
    sides = {
        side: [name for name, finding in findings.items() if finding == side]
        for side in ("higher", "lower")
    }
    if not all(sides.values()):
        return {}
    note = ", and ".join(f"{side} for {noun} {some_of(names)}" for side, names in sides.items())
    return {"finding": "mixed", "note": note}
