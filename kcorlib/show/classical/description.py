"""Tables of rates, risks, survival and life expectancy."""

from typing import Any

import pandas as pd

from kcorlib.classical.curves import curve_table
from kcorlib.classical.rates import RADIX, probability
from kcorlib.classical.sample import Sample
from kcorlib.show.classical.cells import chi_cells, duration, interval, percent
from kcorlib.show.elements import MISSING, Group, Prose, Table, number, with_interval

_MOST_ROWS = 30


def _grouped(sample: Sample, rows: list[dict], ratios: tuple[str, ...] = ()) -> pd.DataFrame:
    """With no group, there is no column for it and there are no ratios."""
    table = pd.DataFrame(rows)
    if not sample.params.group:
        return table.drop(columns=["Group", *ratios])
    table.loc[0, list(ratios)] = "reference"
    return table


def _by(sample: Sample) -> str:
    return f", by {sample.params.group}" if sample.params.group else ""


def rates_table(sample: Sample, rates: pd.DataFrame) -> Table:
    rows = [
        {
            "Group": row.group,
            "Rows": row.rows,
            "Events": row.events,
            "Time at risk": row.time_at_risk,
            "Rate": interval(row, "rate", show=lambda rate: number(1000 * rate)),
            "Rate ratio": interval(row, "rate_ratio"),
        }
        for row in rates.itertuples()
    ]
    unit = sample.params.time_unit or f"units of {sample.params.time}"
    legend = {
        "Rate": f"events per 1,000 {unit} at risk, with an exact Poisson interval.",
        "Rate ratio": "unadjusted; there is none for a group with no events.",
    }
    return Table(_grouped(sample, rows, ("Rate ratio",)), f"Average rates{_by(sample)}", legend)


def risks_table(sample: Sample, risks: pd.DataFrame, rates: pd.DataFrame) -> Table:
    horizon = risks.horizon[0]
    span = max(horizon - sample.follow.start.min(), 0)
    rows = [
        {
            "Group": row.group,
            "Events": row.events,
            "Risk": interval(row, "risk", show=percent),
            "From the rate": percent(q) if q < 1 else MISSING,
            "Relative risk": interval(row, "relative_risk"),
            "Odds ratio": interval(row, "odds_ratio"),
        }
        for row, q in zip(risks.itertuples(), probability(rates.rate, span), strict=True)
    ]
    legend = {
        "Risk": "one minus Kaplan–Meier survival; a dash if the group's follow-up ends sooner.",
        "From the rate": "q from the average rate, a fair guide only if the hazard is "
        "low and steady.",
        "Odds ratio": "further from 1 than the relative risk, and close to it only for "
        "rare events. "
        "A risk of 0 gives neither ratio, and one of 100% no odds ratio.",
    }
    table = _grouped(sample, rows, ("Relative risk", "Odds ratio"))
    return Table(table, f"Risk by {duration(sample, horizon)}{_by(sample)}", legend)


def survival_table(sample: Sample) -> Table:
    steps = min(max(48 // len(sample.groups), 3), 10)
    table = curve_table(sample.groups, sample.params.times or None, steps)
    if not sample.params.times:
        table = table[table.at_risk > 0]
    rows = [
        {
            "Group": row.group,
            "Time": f"{row.time:,.6g}",
            "At risk": row.at_risk,
            "Kaplan–Meier": with_interval(row.survival, row.low, row.high, percent),
            "SE": percent(row.se),
            "Nelson–Aalen": with_interval(
                row.cumulative_hazard, row.hazard_low, row.hazard_high, number
            ),
            "exp(−H)": percent(row.survival_na),
        }
        for row in table.itertuples()
    ]
    legend = {
        "SE": "Greenwood's standard error.",
        "Nelson–Aalen": "the cumulative hazard H.",
        "exp(−H)": "the survival that H implies. curves.csv has more times.",
    }
    return Table(
        _grouped(sample, rows) if rows else pd.DataFrame(), f"Survival{_by(sample)}", legend
    )


def _median(row: Any) -> str:
    if pd.isna(row.median):
        return "not reached"
    if pd.notna(row.median_low) and pd.isna(row.median_high):
        return f"{number(row.median)} ({number(row.median_low)} or more)"
    return interval(row, "median", show=number)


def averages_table(sample: Sample, averages: pd.DataFrame) -> Table:
    rows = [
        {
            "Group": row.group,
            "Median": _median(row),
            "SE of median": row.median_se,
            "Mean": row.mean,
            "SE of mean": row.mean_se,
        }
        for row in averages.itertuples()
    ]
    until = duration(sample, float(f"{averages.until[0]:.3g}"))
    legend = {
        "Median": "with the times at which the curve's band crosses one half.",
        "SE of median": "needs a curve that passes from above 55% to below 45%.",
        "Mean": f"the area under the curve up to {until}, so it ignores any survival beyond that.",
    }
    return Table(_grouped(sample, rows), f"Median and mean survival time{_by(sample)}", legend)


def rank_tests_table(sample: Sample, tests: pd.DataFrame) -> Table | Prose:
    if tests.empty:
        return Prose(["No group was named, so no curves are compared. Name one with --group."])
    rows = {
        name: {"Test": name}
        | chi_cells(part.iloc[0])
        | ({"p within strata": chi_cells(part.iloc[1])["p"]} if len(part) > 1 else {})
        for name, part in tests.groupby("test", sort=False)
    }
    legend = {
        "p": "a dash means that the groups are never at risk together when an event happens.",
        "p within strata": f"comparing only people of the same {', '.join(sample.params.strata)}.",
    }
    if tests.p.notna().all():
        del legend["p"]
    caption = f"Tests of equal survival across {sample.params.group}"
    return Table(pd.DataFrame(rows.values()), caption, legend)


def _whole(value: float) -> str:
    return MISSING if pd.isna(value) else f"{value:,.0f}"


def life_table(sample: Sample, tables: pd.DataFrame) -> Group:
    """Everyone's abridged table, and each group's life expectancy from both kinds."""
    abridged = tables[(tables.table == "abridged") & (tables.group == tables.group[0])]
    rows = [
        {
            "Interval": f"{r.start:,.6g}" + (" on" if pd.isna(r.end) else f" to {r.end:,.6g}"),
            "Events": r.events,
            "Rate": r.rate,
            "q": r.q,
            **{name: _whole(getattr(r, name)) for name in ("l", "d", "L", "T")},
            "e": r.e,
        }
        for r in abridged.head(_MOST_ROWS).itertuples()
    ]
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
    return Group(
        [
            Table(pd.DataFrame(rows), "Abridged life table, for everyone", legend),
            Table(
                summary,
                "Life expectancy" + (f", in {u}" if (u := sample.params.time_unit) else ""),
                meaning,
            ),
        ]
    )
