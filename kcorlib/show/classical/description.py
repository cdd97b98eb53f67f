"""Tables of rates, risks, survival and life expectancy."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from kcorlib.base.words import listing
from kcorlib.classical.curves import curve_table, why_fragile
from kcorlib.classical.logrank import as_designed
from kcorlib.classical.rates import MOST_EXTRAPOLATED, RADIX, probability
from kcorlib.classical.sample import EVERYONE, Sample
from kcorlib.lifetimes.chisquare import NOT_INDEPENDENT
from kcorlib.lifetimes.levels import in_order
from kcorlib.show.classical.cells import duration, interval_column
from kcorlib.show.common.elements import MISSING, Group, Marked, Prose, Table, number, with_interval
from kcorlib.show.common.lifetimes import chi_columns, noted, p_value, percent, time_text

_MOST_ROWS = 30


def _grouped(sample: Sample, table: pd.DataFrame, columns: dict, *ratios: str) -> pd.DataFrame:
    """The groups in reading order. With no group, there is no column for it, and no ratios."""
    frame = pd.DataFrame({"Group": table.group, **columns})
    if not sample.params.group:
        return frame.drop(columns=["Group", *ratios])
    frame.loc[frame.index[:1], list(ratios)] = "reference"
    return _by_group(frame)


def _by_group(frame: pd.DataFrame) -> pd.DataFrame:
    place = {level: k for k, level in enumerate(in_order(frame.Group))} | {EVERYONE: -1}
    return frame.sort_values("Group", key=lambda groups: groups.map(place), kind="stable")


def _with_notes(cells: Iterable[str], notes: Iterable[str]) -> list[str | Marked]:
    """Each number with any warning in the same cell, so that neither is quoted alone."""
    pairs = zip(cells, notes, strict=True)
    return [Marked(f"{cell}: {note}", "warn") if note else cell for cell, note in pairs]


def _by(sample: Sample) -> str:
    return f", by {sample.params.group}" if sample.params.group else ""


def _weighted(sample: Sample, *columns: str) -> dict[str, str]:
    """A legend for the columns that are sums of sampling weights."""
    return dict.fromkeys(columns, "weighted.") if sample.follow.sampled else {}


def rates_table(sample: Sample, rates: pd.DataFrame) -> Table:
    """A table of the rate in each of the `sample`'s groups; `rates` is from `rates.rates`."""
    columns = {
        "Rows": rates.rows,
        "Events": rates.events,
        "Time at risk": rates.time_at_risk,
        "Rate": interval_column(rates, "rate", lambda rate: number(1000 * rate)),
        "Rate ratio": interval_column(rates, "rate_ratio"),
    }
    unit = sample.params.time_unit or "units of time"
    kind = "a robust" if sample.follow.robust else "an exact Poisson"
    legend = {
        **_weighted(sample, "Events", "Time at risk"),
        "Rate": f"events per 1,000 {unit} at risk, with {kind} interval.",
        "Rate ratio": "unadjusted; there is none for a group with no events.",
    }
    frame = _grouped(sample, rates, columns, "Rate ratio")
    return Table(frame, f"Average rates{_by(sample)}", legend)


def risks_table(sample: Sample, risks: pd.DataFrame, rates: pd.DataFrame) -> Table:
    """A table of the risk in each of the `sample`'s groups, beside that which its rate implies.

    `risks` is from `rates.risks`, and `rates` from `rates.rates`.
    """
    horizon = risks.horizon[0]
    span = max(horizon - sample.follow.start.min(), 0)
    notes = pd.Series(map(why_fragile, sample.groups.values())).where(risks.risk > 0, "")
    columns = {
        "Events": risks.events,
        "Risk": _with_notes(interval_column(risks, "risk", percent), notes),
        "From the rate": [percent(q) if q < 1 else MISSING for q in probability(rates.rate, span)],
        "Relative risk": interval_column(risks, "relative_risk"),
        "Odds ratio": interval_column(risks, "odds_ratio"),
    }
    legend = {
        **_weighted(sample, "Events"),
        "Risk": "one minus Kaplan–Meier survival; a dash outside the group's follow-up.",
        "From the rate": "q from the average rate, a fair guide only if the hazard is "
        "low and steady.",
        "Odds ratio": "further from 1 than the relative risk, and close to it only for "
        "rare events. A risk of 0 gives neither ratio, and one of 100% no odds ratio.",
    }
    table = _grouped(sample, risks, columns, "Relative risk", "Odds ratio")
    return Table(table, f"Risk by {duration(sample, horizon)}{_by(sample)}", legend)


def survival_table(sample: Sample) -> Table:
    """A table of survival and cumulative hazard in the `sample`'s groups, at the key `times`."""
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
    if pd.notna(row.median_low) and pd.isna(row.median_high):
        return f"{_reached(row.median)} ({number(row.median_low)} or more)"
    if pd.isna(row.median):
        return "not reached"
    return with_interval(row.median, row.median_low, row.median_high, number)


def averages_table(sample: Sample, averages: pd.DataFrame) -> Table:
    """A table of the `sample`'s medians and restricted means; `averages` is `mean_and_median`'s."""
    # A standard error of 0 says only that the curve gives nothing to estimate one from.
    certain = averages.mean_se < 1e-9 * averages.until.abs()
    notes = averages.note.mask(certain & (averages.note == ""), "no events before the limit")
    differences = averages.copy()
    differences.loc[certain | certain.iloc[0], "mean_difference_low"] = float("nan")
    columns = {
        "Median": [
            Marked(_median(row), "warn" if row.note else "") for row in averages.itertuples()
        ],
        "SE of median": averages.median_se,
        "Mean": _with_notes(map(number, averages["mean"]), notes),
        "SE of mean": averages.mean_se.mask(certain),
        "Difference in mean": interval_column(differences, "mean_difference", number),
        "Follow-up": [_reached(time) for time in averages.median_follow_up],
    }
    until = duration(sample, averages.until[0])
    legend = {
        "Median": "with the times at which the curve's band crosses one half.",
        "SE of median": "needs a curve that passes from above 55% to below 45%.",
        "Mean": f"the area under the curve up to {until}, so it ignores any survival beyond that.",
        "Difference in mean": "from the reference group's, unadjusted, with a 95% interval where "
        "both means have a standard error.",
        "Follow-up": "the median time under observation, by reverse Kaplan–Meier.",
    }
    if averages["mean"].isna().any():
        legend["Mean"] += " A group whose follow-up ends sooner has none."
    frame = _grouped(sample, averages, columns, "Difference in mean")
    return Table(frame, f"Median survival time, and the mean up to {until}{_by(sample)}", legend)


def rank_tests_table(sample: Sample, tests: pd.DataFrame) -> Table | Prose:
    """A table of the `sample`'s rank `tests`, from `compare_groups`, within any strata.

    With no group, the result is a sentence.
    """
    if tests.empty:
        return Prose(["No group was named, so no curves are compared. Name one with --group."])
    legend = {"p ignoring strata": "with everyone pooled, as in the curves above."}
    if sample.follow.robust:
        tests = tests[tests.note != NOT_INDEPENDENT]
        legend["Test"] = (
            "the robust score test of a Cox model of the groups. Each of the usual tests is left "
            f"out: {NOT_INDEPENDENT}."
        )
    asked, pooled = as_designed(tests), tests[~tests.stratified].reset_index()
    columns = {"Test": asked.test, **chi_columns(asked)}
    caption = f"Tests of equal survival across {sample.params.group}"
    if asked.stratified[0]:
        columns["p ignoring strata"] = pooled.p.map(p_value)
        caption += f", within strata of {listing(sample.params.strata)}"
    elif sample.params.strata:
        caption += ", ignoring the strata, within which they cannot be compared"
    return Table(noted(columns, asked.note), caption, legend)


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


def _abridged(table: pd.DataFrame) -> Table:
    """One group's abridged table, less whatever rests on carrying its last rate on."""
    known = table.assign(**{name: table[name].mask(table.extrapolated) for name in ("T", "e")})
    known["L"] = table.L.mask(table.extrapolated & table.end.isna())
    known = known.head(_MOST_ROWS)
    ends = [" on" if pd.isna(end) else f" to {time_text(end)}" for end in known.end]
    columns = {
        "Interval": known.start.map(time_text) + ends,
        "Events": known.events,
        "Rate": known.rate,
        "q": known.q,
        **known[["l", "d", "L", "T"]].map(_whole),
        "e": known.e,
    }
    legend = {
        "Rate": "events per unit of time at risk.",
        "q": "the probability of the event in the interval, by Kaplan–Meier.",
        "l": f"how many of {RADIX:,} reach it.",
        "d": "their events in it.",
        "L": "the time they live in it. life_table.csv has the complete tables.",
        "T": "in it and after it.",
        "e": "the expected time still to live; a dash where the data do not reach far enough.",
    }
    frame = pd.DataFrame(columns).drop(columns=["T", "e"] if known.e.isna().all() else [])
    return Table(frame, "Abridged life table, for everyone", legend)


def _expectancy(table: pd.DataFrame) -> float | Marked:
    return Marked("beyond the data", "quiet") if table.extrapolated.iloc[0] else table.e.iloc[0]


def life_table(sample: Sample, tables: pd.DataFrame) -> Group:
    """Tables of everyone's abridged life table, and of each group's life expectancy.

    `tables` is from `life_tables` of the `sample`, with everyone as the first group. A life
    expectancy that is mostly extrapolated is not shown.
    """
    groups = {EVERYONE: sample.follow} | sample.groups
    fragile = {name: why_fragile(follow) for name, follow in groups.items()}
    rows = []
    for name, both in tables.groupby("group", sort=False):
        full, short = both[both.table == "complete"], both[both.table == "abridged"]
        note = _why_no_expectancy(full) or _why_no_expectancy(short) or fragile.get(name, "")
        rows.append(
            {
                "Group": name,
                "From": time_text(full.start.iloc[0]),
                "Complete table": _expectancy(full),
                "Abridged, from": time_text(short.start.iloc[0]),
                "Abridged table": _expectancy(short),
                "Last interval": " and ".join(percent(t.open_share.iloc[0]) for t in (full, short)),
                "Note": note,
            }
        )
    summary = _by_group(pd.DataFrame(rows))
    if summary["From"].equals(summary["Abridged, from"]):
        summary = summary.drop(columns="Abridged, from")
    if not summary.Note.any():
        summary = summary.drop(columns="Note")
    legend = {"Last interval": "the share of each table's figure that its last interval supplies."}
    unit = f", in {sample.params.time_unit}" if sample.params.time_unit else ""
    parts: list[Any] = [
        _abridged(tables[(tables.table == "abridged") & (tables.group == tables.group[0])])
    ]
    firsts = tables.drop_duplicates(["table", "group"])
    if firsts.extrapolated.any():
        text = (
            f"No life expectancy is given where over {MOST_EXTRAPOLATED:.0%} of it would come from "
            "the last interval of either table, whose rate is assumed to hold for ever. "
        )
        if firsts.extrapolated.all():
            text += "That is so throughout here. "
        parts.append(Prose([text + "The restricted mean, above, uses only the observed time."]))
    if not firsts.extrapolated.all():
        parts.append(Table(summary, f"Life expectancy{unit}", legend))
    return Group(parts)
