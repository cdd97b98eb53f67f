"""Products that were given in the same month, beside KCOR's ratios."""

from typing import Any

import pandas as pd

from kcorlib.cohorts.strata import Stratum
from kcorlib.show.common.comparisons import PAIR, comparison_cells, comparison_rows
from kcorlib.show.common.elements import Group, Marked, Prose, Table, ratio, with_interval
from kcorlib.show.common.words import RATIO_LEGEND, pair_text
from kcorlib.study import Study
from kcorlib.trust.products import of_stratum, product_ratios, weekly_counts

_NEEDS = (
    "Comparing products that were given in the same month needs records with the date and product "
    "of each dose, and cohorts_by: product in the params file."
)
_LEGEND = RATIO_LEGEND | {
    "Any month": "the ratio of death rates from the end of the skipped weeks to the report week, "
    "within band, calendar week, any recorded sex and any column of adjust_for.",
    "Same month": "that ratio among people who had their last dose in the same month, with its "
    "95% interval. Where it differs from ‘Any month’, timing plays a part. Other differences "
    "between those who got each product remain in both.",
}
_ROUNDED = (
    " With rounded counts, both leave out a cohort's people of one band, sex and month where they "
    "are fewer than {}."
)


def counts(study: Study, stratum: Stratum) -> dict[str, pd.DataFrame]:
    """Count the cohorts of `stratum` from the end of the skipped weeks to the report week.

    Returns a DataFrame for each dose that is compared, with `at_risk` and `deaths` by `band`,
    `sex`, any column of `adjust_for`, `month` of the last dose and week `t`. There are none unless
    `study` was read from records with `cohorts_by: product`.
    """
    if "by_month" not in study.provenance.tables:
        return {}
    tables = weekly_counts(study.provenance.tables["by_month"], stratum)
    as_text = dict.fromkeys(["band", "sex", *study.params.cell_columns, "month"], str)
    return {dose: of_stratum(rows, stratum).astype(as_text) for dose, rows in tables.items()}


def _cells(row: Any) -> dict[str, str]:
    usual = comparison_cells(row)
    return {name: usual[name] for name in ("Doses", *RATIO_LEGEND)} | {
        "Any month": ratio(row.crude),
        "Same month": with_interval(row.ratio, row.low, row.high),
    }


def _table(study: Study, lines: list[dict[str, Any]], caption: str) -> Table:
    step = study.params.round_counts
    legend = dict(_LEGEND)
    if step:
        legend["Same month"] += _ROUNDED.format(step)
    return Table(pd.DataFrame(lines), caption, legend)


def beside_kcor(study: Study, stratum: Stratum, ratios: list[dict[str, Any]]) -> Group | Prose:
    """Tabulate a notebook's `ratios` beside KCOR's, for one `stratum` of `study`.

    `ratios` has `dose`, `reference_dose`, `crude`, `ratio`, `low` and `high` for each pair.
    Returns the table, with the reason for each number that is missing.
    """
    if "by_month" not in study.provenance.tables:
        return Prose([_NEEDS])
    rows = pd.DataFrame(comparison_rows(stratum, study.results(stratum)))
    rows = rows.merge(pd.DataFrame(ratios), on=PAIR)
    notes = product_ratios(study.provenance.tables["by_month"], [stratum]).set_index(PAIR).note
    lacking: dict[str, list[str]] = {}
    for pair in rows.loc[rows.ratio.isna(), PAIR].itertuples(index=False, name=None):
        lacking.setdefault(notes[pair], []).append(pair_text(*pair))
    reasons = [
        f"There is no ratio for the same month for {'; '.join(pairs)}: {note}."
        for note, pairs in lacking.items()
        if note
    ]
    lines = [_cells(row) for row in rows.itertuples()]
    caption = f"Products at the report week: {stratum.title}"
    return Group([_table(study, lines, caption), Prose(reasons)])


def headline_table(study: Study, rows: pd.DataFrame) -> Table | Prose | None:
    """Tabulate the table `products` beside KCOR's ratios, for the index.

    `rows` are those that `overview.headlines` gives for `study`. Returns the age-standardized
    comparisons, or all of them if there are none such, and None without `cohorts_by: product`.
    """
    if study.params.cohorts_by != "product":
        return None
    if "by_month" not in study.provenance.tables:
        return Prose([_NEEDS])
    standardized = rows.pooled & ~rows.unadjusted
    rows = rows[standardized] if standardized.any() else rows
    ratios = study.table("products").rename(columns={"stratum": "label"}).drop(columns="note")
    rows = rows.merge(ratios, on=["enrollment", "label", *PAIR])
    lines = [
        {"Stratum": Marked(f"{row.group}, {row.enrollment}", href=row.page)} | _cells(row)
        for row in rows[rows.crude.notna()].itertuples()
    ]
    if not lines:
        return Prose(["Deaths are too few to compare products that were given in the same month."])
    caption = "Products, whenever they were given and in the same month"
    if len(lines) < len(rows):
        caption += ". Pairs with too few deaths for either ratio are left out"
    return _table(study, lines, caption)
