"""The index: what the data supports, and every stratum's headline figures."""

import pandas as pd

from kcorlib.base.words import counted, listing
from kcorlib.show.common.comparisons import (
    LEGEND,
    NO_FINDING,
    PAIR,
    comparison_cells,
    comparison_rows,
    finding_words,
)
from kcorlib.show.common.elements import Group, Marked, Panels, Prose, Table
from kcorlib.show.common.words import pair_text, versus, window_text
from kcorlib.show.opening import later_doses
from kcorlib.show.opening.first_screen import first_screen, leading
from kcorlib.show.opening.range_figure import range_figure, range_panels
from kcorlib.show.stratum.ratio_figures import kcor_curves
from kcorlib.show.stratum.sentences import simulation, stratum_warnings
from kcorlib.study import Study
from kcorlib.trust.readings import FINDINGS

_MOST_ROWS = 8  # of the opening figure, so that it fits on the first screen


def headlines(study: Study) -> pd.DataFrame:
    """Gather the headline figures of `study`.

    Returns a DataFrame with a row for each stratum and pair of doses. It holds the primary
    method's ratios at the report week, each check's verdict, the readings and the finding.
    """
    return pd.DataFrame([row for s in study.strata for row in comparison_rows(s, study.results(s))])


def _tally(rows: pd.DataFrame) -> str:
    """The findings in strata that share no people within an enrollment."""
    apart = rows if rows.pooled.all() else rows[~rows.pooled]
    counts = apart[apart.leads].finding.value_counts()
    if counts.sum() < 2:
        return ""
    found = [f"‘{finding_words(name)}’ in {counts[name]}" for name in FINDINGS if name in counts]
    return (
        f" Stratum by stratum, it makes {counts.sum()} comparisons with the reference dose. The "
        f"finding is {listing(found)}."
    )


def _opening_figure(rows: pd.DataFrame, first: pd.Series) -> Panels:
    """The comparisons with the reference dose that are of the same kind as the leading one."""
    alike = rows[rows.leads & (rows.pooled == first.pooled) & (rows.unadjusted == first.unadjusted)]
    largest = alike.assign(lacking=alike.finding.isin(NO_FINDING)).sort_values(
        ["lacking", "fewer_deaths"], ascending=[True, False], kind="stable"
    )
    shown = largest[:_MOST_ROWS].sort_index()
    references, labels = shown.reference_dose.unique(), []
    for row in shown.itertuples():
        doses = row.dose if len(references) == 1 else pair_text(row.dose, row.reference_dose)
        words = [getattr(row, key) for key in ("group", "enrollment") if shown[key].nunique() > 1]
        labels.append(", ".join([f"Dose {doses}", *words]))
    title = f"Against dose {references[0]}" if len(references) == 1 else "Against the reference"
    if shown.group.nunique() == 1:
        title += f": {first.group}"
    more = "Each row names its week of enrollment. " if shown.enrollment.nunique() > 1 else ""
    if len(shown) < len(alike):
        more += f"These are the {len(shown)} of {len(alike)} comparisons with the most deaths."
    return range_panels([range_figure(shown, labels, title)], shown, more)


def opening(study: Study, rows: pd.DataFrame) -> Prose:
    """The index's first screen, from the `rows` that `headlines` gives for `study`.

    Returns four answers about the comparison with the most data, a figure, and any warnings.
    """
    first = leading(rows)
    stratum = study.stratum(first.enrollment, first.label)
    scope = (
        f"This report has {counted(len(study.strata), 'stratum', 'strata')}, and opens with the "
        f"comparison that has the most data.{_tally(rows)} The quiet window is "
        f"{window_text(study.params.quiet_window)}."
    )
    warnings = [*study.provenance.warnings, *stratum_warnings(study, stratum, [first.dose])]
    figure = _opening_figure(rows, rows.loc[first.Index])
    return first_screen(study, first, figure, [*simulation(study), scope], warnings)


def curves(study: Study, rows: pd.DataFrame) -> Panels | Prose:
    """Draw KCOR over time for the stratum that the index opens with, in each enrollment.

    `rows` are those that `headlines` gives for `study`.
    """
    label = leading(rows).label
    return kcor_curves([(s, study.results(s)) for s in study.strata if s.label == label])


def further_doses(study: Study, rows: pd.DataFrame) -> Panels | Prose:
    """Draw who had a further dose in the stratum that the index opens with, if that is known.

    `rows` are those that `headlines` gives for `study`.
    """
    label = leading(rows).label
    return later_doses.figure([stratum for stratum in study.strata if stratum.label == label])


def _by_enrollment(rows: pd.DataFrame, legend: dict[str, str]) -> Group:
    """A table per enrollment, with the reference dose first and the lack of a finding last."""
    rows = rows.assign(lacking=rows.finding.isin(NO_FINDING), follows=~rows.leads)
    parts, tables = list(rows.groupby(["enrollment", "week"])), []
    for i, ((start, week), part) in enumerate(parts, 1):
        cells = []
        for row in part.sort_values(["lacking", "follows"], kind="stable").itertuples():
            name = f"{row.group} (KCOR not adjusted)" if row.unadjusted else row.group
            cells.append({"Stratum": Marked(name, href=row.page)} | comparison_cells(row))
        caption = f"Enrolled {start}, at {week}"
        tables.append(Table(pd.DataFrame(cells), caption, legend if i == len(parts) else {}))
    return Group(tables)


def headline_tables(rows: pd.DataFrame) -> Group:
    """Tabulate the `rows` that `headlines` gives, with a link to each stratum's page.

    Where there are bands of birth years, the tables hold the strata that span all ages, and a
    directory of the bands follows.
    """
    if rows.pooled.all() or not rows.pooled.any():
        return _by_enrollment(rows, LEGEND)
    bands: dict[str, dict[str, object]] = {}
    for _, part in rows[~rows.pooled].groupby("page", sort=False):
        row = leading(part)
        link = Marked(f"dose {row.dose}: {finding_words(row.finding)}", href=row.page)
        bands.setdefault(row.group, {"Stratum": row.group})[f"Enrolled {row.enrollment}"] = link
    directory = Table(pd.DataFrame(bands.values()), "Each band's page, and what it opens with")
    return Group([*_by_enrollment(rows[rows.pooled], LEGEND).parts, directory])


def band_tables(rows: pd.DataFrame) -> Group | Prose:
    """Tabulate those of the `rows` from `headlines` that `headline_tables` leaves out."""
    if rows.pooled.all() or not rows.pooled.any():
        return Prose(["Every stratum is in the headline table."])
    return _by_enrollment(rows[~rows.pooled], {})


def forest(study: Study, rows: pd.DataFrame) -> Panels:
    """Draw every stratum's range and ratios, from the `rows` that `headlines` gives for `study`.

    Returns a figure for each enrollment and dose, with the bands in order of age.
    """
    figures = []
    for (enrollment, *pair), part in rows[rows.leads].groupby(["enrollment", *PAIR], sort=False):
        title = f"Enrolled {enrollment}: {versus(*pair)}"
        figures.append(range_figure(part, list(part.group), title))
    more = "For all ages, the range is made within bands, and KCOR is not adjusted for age."
    return range_panels(figures, rows, more if (rows.unadjusted & rows.pooled).any() else "")
