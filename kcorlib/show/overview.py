"""The index: what the data supports, and every stratum's headline figures."""

import pandas as pd

from kcorlib.base.words import listing
from kcorlib.show.common import later_doses
from kcorlib.show.common.comparisons import (
    LEGEND,
    NO_FINDING,
    PAIR,
    comparison_cells,
    comparison_rows,
    finding_words,
)
from kcorlib.show.common.elements import Group, Heading, Marked, Panels, Prose, Table
from kcorlib.show.common.words import against, pair_text
from kcorlib.show.opening.assumptions import caution_table, population_words, range_words
from kcorlib.show.opening.comparison import Leading, leading
from kcorlib.show.opening.first_screen import first_screen
from kcorlib.show.opening.range_figure import range_figure, range_panels
from kcorlib.show.ratio_figures import kcor_curves
from kcorlib.show.sentences import afterwards
from kcorlib.study import Study
from kcorlib.trust.readings import FINDINGS


def headlines(study: Study) -> pd.DataFrame:
    """Gather the headline figures of `study`.

    Returns a DataFrame with a row for each stratum and pair of doses. It holds the primary
    method's ratios at the report week, each check's verdict, the readings and the finding.
    """
    return pd.DataFrame([row for s in study.strata for row in comparison_rows(s, study.results(s))])


def _tally(rows: pd.DataFrame) -> Prose:
    """The findings in strata that share no people within an enrollment."""
    apart = rows if rows.pooled.all() else rows[~rows.pooled]
    counts = apart[apart.leads].finding.value_counts()
    if counts.sum() < 2:
        return Prose()
    found = [f"‘{finding_words(name)}’ in {counts[name]}" for name in FINDINGS if name in counts]
    text = (
        f"The first screen has the comparison with the most data. Stratum by stratum, there are "
        f"{counts.sum()} with the reference. The finding is {listing(found)}."
    )
    return Prose([text])


def opening(study: Study, rows: pd.DataFrame) -> Prose:
    """The index's first screen, from the `rows` that `headlines` gives for `study`.

    Returns two figures and four answers about the comparison with the most data, and any cautions.
    """
    lead = Leading(study, leading(rows), on_index=True)
    return first_screen(lead, afterwards(study, lead.stratum, study.provenance.warnings))


def assumptions(study: Study, rows: pd.DataFrame) -> Group:
    """Give the range and the whole population that go with the first screen, with their conditions.

    `rows` are those that `headlines` gives for `study`.
    """
    lead = Leading(study, leading(rows), on_index=True)
    alike = [(s, study.results(s)) for s in study.strata if s.label == lead.stratum.label]
    population = Prose(population_words(study, lead.stratum, lead.results))
    cautions = caution_table(alike, lead)
    return Group([range_words(lead), cautions, Heading("The whole population"), population])


def _repeated(rows: pd.DataFrame) -> pd.Series:
    """Marks the rows for all ages whose range and finding are those of a standardized row."""
    return rows.pooled & rows.unadjusted & (rows.pooled & ~rows.unadjusted).any()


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
        return Group([_tally(rows), _by_enrollment(rows, LEGEND)])
    bands: dict[str, dict[str, object]] = {}
    for _, part in rows[~rows.pooled | _repeated(rows)].groupby("page", sort=False):
        row = leading(part)
        text = f"{pair_text(row.dose, row.reference_dose)}: {finding_words(row.finding)}"
        link = Marked("KCOR, not adjusted for age" if row.pooled else text, href=row.page)
        bands.setdefault(row.group, {"Stratum": row.group})[f"Enrolled {row.enrollment}"] = link
    directory = Table(pd.DataFrame(bands.values()), "Each band's page, and what it opens with")
    tables = _by_enrollment(rows[rows.pooled & ~_repeated(rows)], LEGEND)
    return Group([_tally(rows), tables, directory])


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
    rows = rows[rows.leads & ~_repeated(rows)]
    for (enrollment, *pair), part in rows.groupby(["enrollment", *PAIR], sort=False):
        title = f"Enrolled {enrollment}: {against(study.strata[0], tuple(pair))}"
        figures.append(range_figure(part, list(part.group), title))
    more = "For all ages, the range is made within bands, and KCOR is not adjusted for age."
    return range_panels(figures, rows, more if (rows.unadjusted & rows.pooled).any() else "")
