"""Tables of rates, risks, survival and life expectancy."""

from typing import Any

import pandas as pd

from kcorlib.classical.curves import curve_table
from kcorlib.classical.rates import RADIX, probability
from kcorlib.classical.sample import Sample
from kcorlib.show.classical.cells import (
    chi_columns,
    duration,
    interval_column,
    p_value,
)
from kcorlib.show.elements import MISSING, Group, Prose, Table, number, with_interval
from kcorlib.show.lifetimes import percent, time_text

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


def rates_table(sample: Sample, rates: pd.DataFrame) -> Table:
    columns = {
        "Rows": rates.rows,
        "Events": rates.events,
        "Time at risk": rates.time_at_risk,
        "Rate": interval_column(rates, "rate", lambda rate: number(1000 * rate)),
        "Rate ratio": interval_column(rates, "rate_ratio"),
    }
    unit = sample.params.time_unit or f"units of {sample.params.time}"
    legend = {
        "Rate": f"events per 1,000 {unit} at risk, with an exact Poisson interval.",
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
        "SE": "Greenwood's standard error.",
        "Nelson–Aalen": "the cumulative hazard H.",
        "exp(−H)": "the survival that H implies. curves.csv has more times.",
    }
    return Table(_grouped(sample, table, columns), f"Survival{_by(sample)}", legend)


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
    }
    until = duration(sample, float(f"{averages.until[0]:.3g}"))
    legend = {
        "Median": "with the times at which the curve's band crosses one half.",
        "SE of median": "needs a curve that passes from above 55% to below 45%.",
        "Mean": f"the area under the curve up to {until}, so it ignores any survival beyond that.",
    }
    frame = _grouped(sample, averages, columns)
    return Table(frame, f"Median and mean survival time{_by(sample)}", legend)


def rank_tests_table(sample: Sample, tests: pd.DataFrame) -> Table | Prose:
    if tests.empty:
        return Prose(["No group was named, so no curves are compared. Name one with --group."])
    pooled, within = tests[~tests.stratified], tests[tests.stratified]
    frame = pd.DataFrame({"Test": pooled.test, **chi_columns(pooled)})
    if len(within):
        frame["p within strata"] = list(map(p_value, within.p))
    legend = {}
    if tests.p.isna().any():
        legend["p"] = "a dash means that the groups are never at risk together at an event."
    legend["p within strata"] = f"among people of the same {', '.join(sample.params.strata)}."
    caption = f"Tests of equal survival across {sample.params.group}"
    return Table(frame, caption, legend)


def _whole(value: float) -> str:
    return MISSING if pd.isna(value) else f"{value:,.0f}"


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
            }
        )
    summary = pd.DataFrame(expectancy)
    if summary["From"].equals(summary["Abridged, from"]):
        summary = summary.drop(columns="Abridged, from")
    meaning = {
        "Complete table": "a dash means no events, or an interval with no one at risk.",
        "Open interval": "the share of the complete table's figure that comes from its last "
        "interval, whose rate is assumed to hold for ever. If it is large, the figure is mostly "
        "extrapolation.",
    }
    if summary["Complete table"].notna().all():
        del meaning["Complete table"]
    unit = f", in {sample.params.time_unit}" if sample.params.time_unit else ""
    everyone = Table(pd.DataFrame(columns), "Abridged life table, for everyone", legend)
    return Group([everyone, Table(summary, f"Life expectancy{unit}", meaning)])
