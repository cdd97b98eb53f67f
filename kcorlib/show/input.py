"""The data page: what became of every input row, and where the counts fall short."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from kcorlib.base.arrays import Array
from kcorlib.base.weeks import week_label
from kcorlib.base.words import counted, natural_order, share_text
from kcorlib.cohorts.cells import CellCounts
from kcorlib.cohorts.strata import Stratum, by_enrollment
from kcorlib.readers.source import FILE
from kcorlib.show.common import style
from kcorlib.show.common.elements import Group, Panels, Prose, Table
from kcorlib.show.common.words import EMPTY_VALUE, cohort_heading
from kcorlib.show.sentences import simulation
from kcorlib.study import Study
from kcorlib.study.adjusted import MOST_VALUES


def _total(strata: list[Stratum], column: str) -> Array:
    """A count summed over strata, shaped (all doses, weeks)."""
    return np.sum([stratum.counts[column] for stratum in strata], axis=0)


def opening(study: Study) -> Prose:
    """Say what the input of `study` is, and list the warnings that reading it raised."""
    source = study.provenance
    if study.params.round_counts:
        text = (
            f"The layout of {source.name} is “{source.layout}”. What reading it revealed is exact, "
            "so that went to the terminal. Anything here comes from the rounded counts."
        )
        return Prose([*simulation(study), text], source.warnings)
    text = (
        f"The layout of {source.name} is “{source.layout}”. Of its "
        f"{counted(sum(source.account.values()), 'row')}, {source.account.get('used', 0):,} went "
        "into the cohorts."
    )
    calm = [] if source.warnings else ["Reading it raised no warning."]
    return Prose([*simulation(study), " ".join([text, *calm])], source.warnings)


def account(study: Study) -> Group:
    """Tabulate every row of the input of `study`, by what became of it."""
    if study.params.round_counts:
        left_out = pd.DataFrame(study.provenance.account.items(), columns=["Left out", "Rows"])
        note = (
            "The exact account went to the terminal. Records that were left out are given here, "
            "unless they round to 0."
        )
        return Group([Table(left_out, "Rows that were left out, rounded"), Prose([note])])
    rows, total = study.provenance.account, sum(study.provenance.account.values())
    names = {reason: "Used" if reason == "used" else f"Left out: {reason}" for reason in rows}
    lines = [*((names[reason], n) for reason, n in rows.items()), ("All rows", total)]
    frame = pd.DataFrame(
        [(name, n, share_text(n, total)) for name, n in lines], columns=["Outcome", "Rows", "Share"]
    )
    return Group([Table(frame, "Rows below the header"), Prose(study.provenance.notes)])


def cohorts(study: Study) -> Table | Group:
    """Tabulate the people and deaths of `study` by enrollment and dose, and any with no band."""
    unknown = {(week, dose): n for week, dose, n in study.provenance.unknown_birth}
    rows = []
    for week, strata in by_enrollment(study.all_strata).items():
        at_risk, deaths = (_total(strata, name) for name in ("at_risk", "deaths"))
        doses = dict(zip(strata[0].all_doses, zip(at_risk, deaths, strict=True), strict=True))
        nobody = np.zeros(1, int), np.zeros(1, int)
        for dose in dict.fromkeys([*doses, *(dose for e, dose in unknown if e == week)]):
            (alive, died), lost = doses.get(dose, nobody), unknown.get((week, dose), 0)
            rows.append(
                {
                    "Enrollment": week_label(week),
                    cohort_heading(strata[0]): dose,
                    "Enrolled": int(alive[0]),
                    "Deaths": int(died.sum()),
                    "Left alive": int(np.maximum(alive[:-1] - died[:-1] - alive[1:], 0).sum()),
                    "No birth year": lost,
                    "Share": share_text(lost, lost + int(alive[0])),
                }
            )
    frame = pd.DataFrame(rows)
    unused = [] if frame["Left alive"].any() else ["Left alive"]
    unused += [] if frame["No birth year"].any() else ["No birth year", "Share"]
    legend = {
        "Enrolled": "people in a stratum at the start of the enrollment week.",
        "Left alive": "those who stopped being at risk without a death, as by censoring.",
        "No birth year": "further people, who are in no stratum and in no estimate.",
        "Share": "those with no birth year, among them and the enrolled together.",
    }
    table = Table(frame.drop(columns=unused), "All strata together", legend)
    return Group([table, _values(study)]) if study.params.adjust_for else table


def _values(study: Study) -> Table:
    """The people of the first enrollment, by their value in each column of `adjust_for`."""
    week, strata = next(iter(by_enrollment(study.all_strata).items()))
    cells = CellCounts.of_bands([stratum.cells for stratum in strata])
    people, rows = pd.Series(cells.counts["at_risk"][..., 0].sum(axis=1)), []
    for column, values in cells.values.items():
        by_value = people.groupby(values).sum()
        empty = by_value.pop("") if "" in by_value else 0
        shown = sorted(by_value.nlargest(MOST_VALUES).index, key=natural_order)
        lines = [(value, by_value[value]) for value in shown]
        if len(others := by_value.drop(shown)):
            lines.append((f"({counted(len(others), 'other value')})", others.sum()))
        if column not in ("sex", FILE):
            lines.append((EMPTY_VALUE, empty))
        rows += [(column, value, int(n), share_text(n, people.sum())) for value, n in lines]
    frame = pd.DataFrame(rows, columns=["Column", "Value", "Enrolled", "Share"])
    legend = {
        "Value": "people are compared only with others of the same value. An empty value is one of "
        "its own"
        + (", and so is a sex that is not recorded (O)." if "sex" in cells.values else ".")
    }
    caption = (
        f"The columns of adjust_for, which make {counted(len(cells), 'cell')} in {week_label(week)}"
    )
    return Table(frame, caption, legend)


def _deaths_panel(strata: list[Stratum], tail: int | None) -> Figure:
    design = strata[0].design
    enrolled = f"enrolled {week_label(design.enrollment)}"
    deaths = style.panel(f"Deaths, {enrolled}", "deaths a week")
    total = _total(strata, "deaths").sum(axis=0)
    deaths.plot(total, color="black", linewidth=1.1, label="All cohorts")
    if tail is not None:
        t = design.t[max(tail - design.enrollment, 0) :]
        deaths.plot(t, total[t], ".-", color=style.PALETTE[3], label="Looks incomplete")
    deaths.axvline(design.report, color="#777777", linestyle=":", label="Report week")
    deaths.set_ylim(bottom=0)
    deaths.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    deaths.yaxis.set_major_formatter("{x:,.0f}")
    style.calendar(deaths, design)
    return style.figure_of(deaths)


@style.styled()
def weekly_deaths(study: Study) -> Panels:
    """Draw all the deaths of `study` by week, with any incomplete tail marked."""
    tails, figures = study.provenance.tails, {}
    for week, strata in by_enrollment(study.all_strata).items():
        if (ending := (week + strata[0].design.n_weeks, tails.get(week))) not in figures:
            figures[ending] = _deaths_panel(strata, tails.get(week))
    return Panels(
        list(figures.values()),
        "All strata together. An enrollment that ends as an earlier one does is not drawn. "
        + style.SHADING,
    )
