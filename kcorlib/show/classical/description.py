"""Tables of rates, risks, survival and life expectancy."""

from typing import Any

import pandas as pd

from kcorlib.classical.curves import curve_table
from kcorlib.classical.rates import RADIX, probability
from kcorlib.classical.sample import Sample
from kcorlib.lifetimes.chisquare import NOT_INDEPENDENT
from kcorlib.show.classical.cells import (
    duration,
    interval_column,
)
from kcorlib.show.elements import MISSING, Group, Prose, Table, number, with_interval
from kcorlib.show.lifetimes import (
    chi_columns,
    noted,
    p_value,
    percent,
    time_text,
)

_MOST_ROWS = 30


def _grouped(sample: Sample, table: pd.DataFrame, columns: dict, *ratios: str) -> pd.DataFrame:
    """With no group, there is no column for it and there are no ratios."""
    frame = pd.DataFrame({"Group": table.group, **columns})
    if not sample.params.group:
        return frame.drop(columns=["Group", *ratios])
    frame.loc[frame.index[:1], list(ratios)] = "reference"
    return frame


def _by(sample: Sample) -> str:
    return f", by {sample.params.group}" if sample.params.group else ""


def _weighted(sample: Sample, *columns: str) -> dict[str, str]:
    """A legend for the columns that are sums of sampling weights."""
    return dict.fromkeys(columns, "weighted.") if sample.follow.sampled else {}


def rates_table(sample: Sample, rates: pd.DataFrame) -> Table:
    columns = {
        "Rows": rates.rows,
        "Events": rates.events,
        "Time at risk": rates.time_at_risk,
        "Rate": interval_column(rates, "rate", lambda rate: number(1000 * rate)),
        "Rate ratio": interval_column(rates, "rate_ratio"),
    }
    unit = sample.params.time_unit or f"units of {sample.params.time}"
    kind = "a robust" if sample.follow.robust else "an exact Poisson"
    legend = {
        **_weighted(sample, "Events", "Time at risk"),
        "Rate": f"events per 1,000 {unit} at risk, with {kind} interval.",
        "Rate ratio": "unadjusted; there is none for a group with no events.",
    }
    frame = _grouped(sample, rates, columns, "Rate ratio")
    return Table(frame, f"Average rates{_by(sample)}", legend)


def risks_table(sample: Sample, risks: pd.DataFrame, rates: pd.DataFrame) -> Table:
    horizon = risks.horizon[0]
    span = max(horizon - sample.follow.start.min(), 0)
    columns = {
        "Events": risks.events,
        "Risk": interval_column(risks, "risk", percent),
        "From the rate": [percent(q) if q < 1 else MISSING for q in probability(rates.rate, span)],
        "Relative risk": interval_column(risks, "relative_risk"),
        "Odds ratio": interval_column(risks, "odds_ratio"),
    }
    legend = {
        **_weighted(sample, "Events"),
        "Risk": "one minus Kaplan–Meier survival; a dash if the group's follow-up ends sooner.",
        "From the rate": "q from the average rate, a fair guide only if the hazard is "
        "low and steady.",
        "Odds ratio": "further from 1 than the relative risk, and close to it only for "
        "rare events. A risk of 0 gives neither ratio, and one of 100% no odds ratio.",
    }
    table = _grouped(sample, risks, columns, "Relative risk", "Odds ratio")
    return Table(table, f"Risk by {duration(sample, horizon)}{_by(sample)}", legend)


def survival_table(sample: Sample) -> Table:
    steps = min(max(48 // len(sample.groups), 3), 10)
    table = curve_table(sample.groups, sample.params.times or None, steps)
    if not sample.params.times:
        table = table[table.at_risk > 0]
    names = {"low": "survival_low", "high": "survival_high", "cumulative_hazard": "hazard"}
    table = table.rename(columns=names)
    columns = {
        "Time": table.time.map(time_text),
        "At risk": table.at_risk,
        "Kaplan–Meier": interval_column(table, "survival", percent),
        "SE": table.se.map(percent),
        "Nelson–Aalen": interval_column(table, "hazard", number),
        "exp(−H)": table.survival_na.map(percent),
    }
    legend = {
        **_weighted(sample, "At risk"),
        "SE": "robust." if sample.follow.robust else "Greenwood's standard error.",
        "Nelson–Aalen": "the cumulative hazard H.",
        "exp(−H)": "the survival that H implies. curves.csv has more times.",
    }
    return Table(_grouped(sample, table, columns), f"Survival{_by(sample)}", legend)


def _reached(time: float) -> str:
    return "not reached" if pd.isna(time) else number(time)


def _median(row: Any) -> str:
    if pd.isna(row.median):
        return "not reached"
    if pd.notna(row.median_low) and pd.isna(row.median_high):
        return f"{number(row.median)} ({number(row.median_low)} or more)"
    return with_interval(row.median, row.median_low, row.median_high, number)


def averages_table(sample: Sample, averages: pd.DataFrame) -> Table:
    columns = {
        "Median": list(map(_median, averages.itertuples())),
        "SE of median": averages.median_se,
        "Mean": averages["mean"],
        "SE of mean": averages.mean_se,
        "Difference in mean": interval_column(averages, "mean_difference", number),
        "Follow-up": [_reached(time) for time in averages.median_follow_up],
    }
    until = duration(sample, float(f"{averages.until[0]:.3g}"))
    legend = {
        "Median": "with the times at which the curve's band crosses one half.",
        "SE of median": "needs a curve that passes from above 55% to below 45%.",
        "Mean": f"the area under the curve up to {until}, so it ignores any survival beyond that.",
        "Difference in mean": "from the reference group's, unadjusted, with a 95% interval.",
        "Follow-up": "the median time under observation, by reverse Kaplan–Meier.",
    }
    if averages["mean"].isna().any():
        legend["Mean"] += " A group whose follow-up ends sooner has none."
    frame = _grouped(sample, averages, columns, "Difference in mean")
    return Table(frame, f"Median and mean survival time{_by(sample)}", legend)


def rank_tests_table(sample: Sample, tests: pd.DataFrame) -> Table | Prose:
    if tests.empty:
        return Prose(["No group was named, so no curves are compared. Name one with --group."])
    legend = {"p within strata": f"among people of the same {', '.join(sample.params.strata)}."}
    if sample.follow.robust:
        tests = tests[tests.note != NOT_INDEPENDENT]
        legend["Test"] = (
            "the robust score test of a Cox model of the groups. Each of the usual tests is left "
            f"out: {NOT_INDEPENDENT}."
        )
    pooled, within = (tests[tests.stratified == flag].reset_index() for flag in (False, True))
    columns, notes = {"Test": pooled.test, **chi_columns(pooled)}, pooled.note
    if len(within):
        columns["p within strata"] = within.p.map(p_value)
        notes = notes.where((notes != "") | (within.note == ""), "within strata, " + within.note)
    frame = noted(columns, notes)
    caption = f"Tests of equal survival across {sample.params.group}"
    return Table(frame, caption, legend)


def _whole(value: float) -> str:
    return MISSING if pd.isna(value) else f"{value:,.0f}"


def _why_no_expectancy(table: pd.DataFrame) -> str:
    if pd.notna(table.e.iloc[0]):
        return ""
    if not table.events.any():
        return "there are no events"
    if len(empty := table.start[table.time_at_risk <= 0]):
        return f"nobody is at risk in the interval from {time_text(empty.iloc[0])}"
    return "the last interval has no events"


def life_table(sample: Sample, tables: pd.DataFrame) -> Group:
    """Everyone's abridged table, and each group's life expectancy from both kinds."""
    abridged = tables[(tables.table == "abridged") & (tables.group == tables.group[0])]
    abridged = abridged.head(_MOST_ROWS)
    ends = [" on" if pd.isna(end) else f" to {time_text(end)}" for end in abridged.end]
    columns = {
        "Interval": abridged.start.map(time_text) + ends,
        "Events": abridged.events,
        "Rate": abridged.rate,
        "q": abridged.q,
        **abridged[["l", "d", "L", "T"]].map(_whole),
        "e": abridged.e,
    }
    legend = {
        "Rate": "events per unit of time at risk.",
        "q": "the probability of the event in the interval.",
        "l": f"how many of {RADIX:,} reach it.",
        "d": "their events in it.",
        "L": "the time they live in it.",
        "T": "in it and after it.",
        "e": "the expected time still to live. life_table.csv has the complete tables.",
    }
    expectancy = []
    for name, both in tables.groupby("group", sort=False):
        full, short = both[both.table == "complete"], both[both.table == "abridged"]
        expectancy.append(
            {
                "Group": name,
                "From": f"{full.start.iloc[0]:,.6g}",
                "Complete table": full.e.iloc[0],
                "Abridged, from": f"{short.start.iloc[0]:,.6g}",
                "Abridged table": short.e.iloc[0],
                "Open interval": percent(full["T"].iloc[-1] / full["T"].iloc[0]),
                "Note": _why_no_expectancy(full) or _why_no_expectancy(short),
            }
        )
    summary = pd.DataFrame(expectancy)
    if summary["From"].equals(summary["Abridged, from"]):
        summary = summary.drop(columns="Abridged, from")
    meaning = {
        "Open interval": "the share of the complete table's figure that comes from its last "
        "interval, whose rate is assumed to hold for ever. If it is large, the figure is mostly "
        "extrapolation.",
    }
    if not summary.Note.any():
        summary = summary.drop(columns="Note")
    unit = f", in {sample.params.time_unit}" if sample.params.time_unit else ""
    everyone = Table(pd.DataFrame(columns), "Abridged life table, for everyone", legend)
    return Group([everyone, Table(summary, f"Life expectancy{unit}", meaning)])
