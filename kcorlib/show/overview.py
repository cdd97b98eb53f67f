"""The index: every stratum's headline figures."""

import pandas as pd

from kcorlib.methods import METHODS
from kcorlib.run.names import stratum_page
from kcorlib.show import style
from kcorlib.show.elements import Group, Marked, Panels, Prose, Table
from kcorlib.show.sentences import simulation
from kcorlib.show.words import RATIO_LEGEND, counted, ratio_cells, versus, window_text
from kcorlib.study import Study


def headlines(study: Study) -> pd.DataFrame:
    """The primary method's ratios at the report week: a row per stratum and pair."""
    parts = []
    for stratum in study.strata:
        table = study.results(stratum).kcor
        rows = table[
            (table.t == stratum.design.report) & (table.method == study.params.primary_method)
        ]
        parts.append(
            rows.assign(
                enrollment=stratum.enrollment, group=stratum.group, page=stratum_page(*stratum.key)
            )
        )
    return pd.concat(parts, ignore_index=True)


def opening(study: Study, rows: pd.DataFrame) -> Prose:
    text = (
        f"This report makes {counted(len(rows), 'comparison')} between doses, by "
        f"{METHODS[study.params.primary_method].title.lower()} with the quiet window "
        f"{window_text(study.params.quiet_window)}."
    )
    return Prose([*simulation(study), text], study.provenance.warnings)


def headline_tables(rows: pd.DataFrame) -> Group:
    tables = []
    for enrollment, part in rows.groupby("enrollment"):
        table = [
            {
                "Stratum": Marked(row.group, href=row.page),
                "Doses": f"{row.dose} against {row.reference_dose}",
            }
            | ratio_cells(row)
            | {"Note": row.note}
            for row in part.itertuples()
        ]
        tables.append(Table(pd.DataFrame(table), f"Enrolled {enrollment}", RATIO_LEGEND))
    return Group(tables)


@style.styled()
def forest(rows: pd.DataFrame) -> Panels:
    figures = []
    for (enrollment, *pair), part in rows.groupby(["enrollment", "reference_dose", "dose"]):
        axes = style.panel(f"{enrollment}: {versus(*pair[::-1])}", xlabel="ratio", left=1.4)
        axes.plot(part.anchored, part.group, "o", label="Anchored")
        axes.plot(part.kcor, part.group, "x", label="Plain")
        style.ratio_axis(axes, [part.anchored, part.kcor], "x")
        figures.append(style.figure_of(axes))
    return Panels(figures, "Ratios at the report week, on a log scale.")
