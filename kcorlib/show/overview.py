"""The index: what the data supports, and every stratum's headline figures."""

import pandas as pd

from kcorlib.base.words import counted, listing
from kcorlib.show import answer
from kcorlib.show.comparisons import (
    LEGEND,
    NO_FINDING,
    PAIR,
    RANGE_CAPTION,
    comparison_cells,
    comparison_rows,
    finding_words,
    range_figure,
)
from kcorlib.show.elements import Group, Marked, Panels, Prose, Table
from kcorlib.show.sentences import simulation
from kcorlib.show.words import pair_text, versus, window_text
from kcorlib.study import Study

_MOST_ROWS = 8  # of the opening figure, so that it fits on the first screen

_TALLY = {
    "higher": "higher against both baselines in {}",
    "lower": "lower against both baselines in {}",
    "depends_on_baseline": "dependent on the baseline in {}",
    "no_change_seen": "no change seen in {}",
    "too_few_deaths": "too few deaths in {}",
    "not_estimable": "not estimable in {}",
}


def headlines(study: Study) -> pd.DataFrame:
    """A row per stratum and pair: the primary method's ratios, their checks, and the finding."""
    return pd.DataFrame([row for s in study.strata for row in comparison_rows(s, study.results(s))])


def _tally(rows: pd.DataFrame) -> str:
    """The findings in strata that share no people within an enrollment."""
    apart = rows if rows.pooled.all() else rows[~rows.pooled]
    apart = apart[apart.leads]
    if len(apart) < 2:
        return ""
    counts = apart.finding.value_counts()
    found = listing([text.format(counts[name]) for name, text in _TALLY.items() if name in counts])
    return (
        f" Stratum by stratum there are {len(apart)} comparisons with the reference dose, and the "
        f"finding is: {found}."
    )


def _opening_figure(rows: pd.DataFrame, first: pd.Series) -> Panels:
    """The comparisons with the reference dose that are of the same kind as the leading one."""
    alike = rows[rows.leads & (rows.pooled == first.pooled) & (rows.unadjusted == first.unadjusted)]
    largest = alike.assign(lacking=alike.finding.isin(NO_FINDING)).sort_values(
        ["lacking", "fewer_deaths"], ascending=[True, False], kind="stable"
    )
    shown = largest[:_MOST_ROWS].sort_index().sort_values("lacking", kind="stable")
    title, labels = "Each dose against the reference dose", []
    if shown.group.nunique() == 1:
        title += f": {first.group}"
    for row in shown.itertuples():
        words = [f"Dose {pair_text(row.dose, row.reference_dose)}"]
        words += [getattr(row, key) for key in ("group", "enrollment") if shown[key].nunique() > 1]
        labels.append(", ".join(words))
    caption = RANGE_CAPTION
    if len(shown) < len(alike):
        caption += f" These are the {len(shown)} of {len(alike)} with the most deaths."
    return Panels([range_figure(shown, labels, title, wide=True)], caption)


def opening(study: Study, rows: pd.DataFrame) -> Prose:
    """The finding of the comparison with the most data, a figure, and what to beware of."""
    first = answer.leading(rows)
    stratum = study.stratum(first.enrollment, first.label)
    scope = (
        f"This report makes {counted(len(rows), 'comparison')} between doses in "
        f"{counted(len(study.strata), 'stratum', 'strata')}, and opens with the one that has the "
        f"most data. The figures are for {listing([str(t) for t in sorted(set(rows.t))])} weeks "
        f"after enrollment, and the quiet window is {window_text(study.params.quiet_window)}."
    )
    return answer.Answer(
        [answer.finding(study, stratum, first), answer.kcor_ratios(study, first) + _tally(rows)],
        study.provenance.warnings,
        _opening_figure(rows, rows.loc[first.Index]),
        [*simulation(study), scope],
    )


def _by_enrollment(rows: pd.DataFrame, legend: dict[str, str]) -> Group:
    """A table per enrollment, with the reference dose first and the lack of a finding last."""
    rows = rows.assign(lacking=rows.finding.isin(NO_FINDING), follows=~rows.leads)
    parts, tables = list(rows.groupby(["enrollment", "week"])), []
    for i, ((start, week), part) in enumerate(parts, 1):
        cells = []
        for row in part.sort_values(["lacking", "follows"], kind="stable").itertuples():
            name = f"{row.group} (not adjusted)" if row.unadjusted else row.group
            cells.append({"Stratum": Marked(name, href=row.page)} | comparison_cells(row))
        caption = f"Enrolled {start}, at {week}"
        tables.append(Table(pd.DataFrame(cells), caption, legend if i == len(parts) else {}))
    return Group(tables)


def headline_tables(rows: pd.DataFrame) -> Group:
    """The strata that span all ages, and the way to each band; or else every stratum."""
    if rows.pooled.all() or not rows.pooled.any():
        return _by_enrollment(rows, LEGEND)
    bands: dict[str, dict[str, object]] = {}
    for _, part in rows[~rows.pooled].groupby("page", sort=False):
        row = answer.leading(part)
        link = Marked(f"dose {row.dose}: {finding_words(row.finding)}", href=row.page)
        bands.setdefault(row.group, {"Stratum": row.group})[f"Enrolled {row.enrollment}"] = link
    directory = Table(pd.DataFrame(bands.values()), "Each band's page, and what it opens with")
    return Group([*_by_enrollment(rows[rows.pooled], LEGEND).parts, directory])


def band_tables(rows: pd.DataFrame) -> Group | Prose:
    if rows.pooled.all() or not rows.pooled.any():
        return Prose(["Every stratum is in the headline table."])
    return _by_enrollment(rows[~rows.pooled], {})


def forest(study: Study, rows: pd.DataFrame) -> Panels:
    """For each enrollment and each dose against the reference, every stratum's figures."""
    figures = []
    for (enrollment, *pair), part in rows[rows.leads].groupby(["enrollment", *PAIR], sort=False):
        part = part.sort_values("finding", key=lambda found: found.isin(NO_FINDING), kind="stable")
        title = f"Enrolled {enrollment}: {versus(*pair)}"
        figures.append(range_figure(part, list(part.group), title, wide=False))
    return Panels(figures, RANGE_CAPTION)
