"""The page on death rates by current dose. Its notebook takes the steps."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from kcorlib.base.words import listing
from kcorlib.cohorts.simulated.records import selection_tables, table_of_records, what_was_simulated
from kcorlib.readers.records.current_dose import KEYS
from kcorlib.show.common import style
from kcorlib.show.common.elements import Panels, Prose, Table, with_interval
from kcorlib.show.common.words import cause_name
from kcorlib.study import Study

_EVERYBODY = "everybody"
_OUTCOMES = {"deaths": "All deaths", "marked": "Marked deaths", "other": "Other deaths"}
_MOST_TICKS = 6
_HEADROOM = 1.5


def counts(study: Study) -> pd.DataFrame:
    """Give the table `current_dose` of `study`.

    With no data it is simulated, and with no records it is empty.
    """
    table = table_of_records("current_dose", study.provenance, study.all_strata)
    if table is not None:
        return table
    kinds = dict(zip(KEYS, [str, str, str, bool], strict=True))
    kinds |= dict.fromkeys(study.params.cell_columns, str)
    kinds |= {"person_weeks": float, "deaths": int}
    return pd.DataFrame(columns=list(kinds)).astype(kinds)


def simulations(study: Study) -> dict[str, pd.DataFrame]:
    """Simulate two small populations, from the seed of `study`, in which doses do nothing.

    Returns the table `current_dose` of each, under a name that says who takes the doses.
    """
    return selection_tables(study.params.seed)


def opening(study: Study, table: pd.DataFrame) -> Prose:
    """Say who is followed in the `table` that `counts` gives for `study`, and what remains."""
    if table.empty:
        return Prose(
            [
                "There is nothing to show. This page needs records with dose dates, and "
                "current_dose: true in the params file."
            ]
        )
    sex = "sex, " if table.stratum.str.contains(" ").any() else ""
    columns = "".join(f"{column}, " for column in study.params.cell_columns if column in table)
    age = "age, " if table.stratum.str.match(r"\d").any() else ""
    paragraphs = [
        f"This page follows {table.deaths.sum():,} deaths from {table.week.min()} to "
        f"{table.week.max()}, each under the dose that the person had had by then.",
        f"Its rate ratios take out {age}{sex}{columns}season and later doses. They do not take out "
        "selection: those who take a dose differ in health from those who do not. So they measure "
        "neither benefit nor harm.",
    ]
    if study.params.cohorts_by == "product":
        paragraphs.append("On this page, doses are not split by product.")
    if study.provenance.simulated:
        paragraphs.insert(0, what_was_simulated(study.provenance))
    warnings = [] if age else ["The records give no age, so nothing here is adjusted for it."]
    return Prose(paragraphs, warnings)


def _date_axis(axes: Axes, months: pd.PeriodIndex) -> None:
    step = next((n for n in (1, 3, 6, 12, 24, 60) if len(months) / n <= _MOST_TICKS), 120)
    ticks = [i for i, month in enumerate(months) if month.ordinal % step == 0]
    axes.set_xticks(ticks, [months[i].strftime("%b ’%y") for i in ticks])
    axes.set_xlim(-0.5, len(months) - 0.5)


@style.styled()
def rates(monthly: pd.DataFrame, shares: pd.DataFrame) -> Panels:
    """Draw the standardized death rates, and each dose's share of the people.

    `monthly` is indexed by dose, or `everybody`, and month. It has `rate`, `low` and `high` per
    100,000 person-years, and whether the point is `drawn`. `shares` has a row for each month and a
    column for each dose.
    """
    if shares.empty:
        return Panels([], "")
    months = pd.period_range(shares.index.min(), shares.index.max())
    doses, x = tuple(sorted(shares.columns, key=int)), np.arange(len(months))
    size: dict[str, Any] = {"width": 9.2, "left": 0.85}
    axes = style.panel(
        "Death rate by current dose, standardized for age",
        "deaths per 100,000 person-years",
        height=3.8,
        **size,
    )
    shown, hidden = monthly[monthly.drawn], []
    for dose in (*doses, _EVERYBODY):
        if dose not in shown.index:
            hidden += [dose] * (dose != _EVERYBODY)
            continue
        points = shown.loc[dose].reindex(months)
        if dose == _EVERYBODY:
            axes.plot(x, points.rate, "--", color="black", linewidth=1.1, label="Everybody")
            continue
        colour = style.dose_colour(dose, doses)
        axes.fill_between(x, points.low, points.high, color=colour, alpha=0.15, lw=0)
        axes.plot(x, points.rate, ".-", color=colour, markersize=4, label=f"Dose {dose}")
    # One wide interval must not flatten every line.
    axes.set_ylim(0, min(axes.get_ylim()[1], _HEADROOM * shown.rate.max()) or None)
    axes.yaxis.set_major_formatter("{x:,.0f}")
    _date_axis(axes, months)
    figures = [] if shown.empty else [style.figure_of(axes)]

    axes = style.panel("Share of the people at each dose", "% of those alive", height=2.4, **size)
    layers = 100 * shares.reindex(months)[list(doses)].fillna(0).T.to_numpy()
    colours = [style.dose_colour(dose, doses) for dose in doses]
    axes.stackplot(x, layers, colors=colours, labels=[f"Dose {dose}" for dose in doses], lw=0)
    axes.set_ylim(0, 100)
    _date_axis(axes, months)
    caption = (
        "Shading is a 95% interval for each month alone. A rate is drawn only where the dose has "
        "enough people of the ages at which most deaths occur, whatever its own deaths. Ages at "
        "which it has only a handful of people are left out."
    )
    if hidden:
        caption += f" That holds in no month for dose {listing(hidden)}."
    if shown.empty:
        caption = "People are too few for a monthly death rate, even for everybody together."
    return Panels([*figures, style.figure_of(axes)], caption)


def ratios(study: Study, table: pd.DataFrame, found: pd.DataFrame) -> Table | Prose | None:
    """Tabulate the rate ratios that a notebook has `found` in the `table` of `study`.

    `found` has `dose`, `when`, `outcome`, `ratio`, `low` and `high`. Returns a table with a column
    for each outcome, or says why there is none.
    """
    if table.empty:
        return None
    if not (table.dose == "0").any() or found.empty:
        return Prose(
            ["There is no ratio, as the records do not hold people both with and without a dose."]
        )
    lines = []
    for (dose, when), rows in found.groupby(["dose", "when"], sort=False):
        cells = {
            _OUTCOMES.get(row.outcome, row.outcome): with_interval(row.ratio, row.low, row.high)
            for row in rows.itertuples()
        }
        lines.append({"Dose": dose, "Time since it": when, **cells})
    causes = listing([cause_name(c) for c in table if c.endswith("_deaths")])
    why = "A dash means that one side has no deaths in the weeks that the two share."
    if study.params.round_counts:
        why = "A dash means that the deaths are too few for rounded counts."
    legend = {
        "All deaths": f"the rate at this dose over that of the unvaccinated. {why}",
        "Marked deaths": f"those marked {causes}. Marking may itself differ by dose.",
        "Other deaths": "the rest. If a dose does nothing to these, their ratio shows selection.",
    }
    caption = "Rate ratios to the unvaccinated, with 95% intervals. They are no measure of effect"
    return Table(pd.DataFrame(lines), caption, legend)


@style.styled()
def selection(found: dict[str, pd.DataFrame]) -> Panels:
    """Draw the rate ratios that a notebook has `found` in each of the `simulations`.

    Each DataFrame has `dose`, `ratio`, `low` and `high`.
    """
    title = "Simulated people, whose doses do nothing"
    axes = style.panel(title, xlabel="rate ratio to the unvaccinated", height=2.6)
    for i, (name, rows) in enumerate(found.items()):
        y, colour = np.arange(len(rows))[::-1] + 0.12 - 0.24 * i, ("#555555", "#D55E00")[i % 2]
        axes.hlines(y, rows.low, rows.high, color=colour)
        axes.plot(rows.ratio, y, "os"[i % 2], color=colour, markersize=4, label=name)
    style.row_labels(axes, [f"Dose {dose}" for dose in rows.dose[::-1]])
    style.ratio_axis(axes, [rows[["low", "high"]] for rows in found.values()], "x")
    return Panels(
        [style.figure_of(axes)],
        "This figure is a simulation, and uses none of this report's data. The true ratio is 1 in "
        "every row. Lines are 95% intervals.",
    )
