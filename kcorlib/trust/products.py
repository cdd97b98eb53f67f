"""Death rates of two products, among people who had their last dose in the same month."""

from itertools import product

import numpy as np
import pandas as pd

from kcorlib.cohorts.design import Design
from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.readers.source import EVENTS
from kcorlib.trust.mantel_haenszel import group_terms, pooled_ratio
from kcorlib.trust.rounding_noise import TOO_BLURRED

COLUMNS = [
    *("enrollment", "stratum", "dose", "reference_dose"),
    *("crude", "ratio", "low", "high", "note"),
]


def weekly_counts(by_month: pd.DataFrame, stratum: Stratum) -> dict[str, pd.DataFrame]:
    """By dose, the counts of the stratum's whole enrollment, up to the report week.

    Each has `at_risk` and `deaths` by `band`, `sex`, any further column of `adjust_for`, `month` of
    the last dose and week `t`, from the end of the skipped weeks.
    """
    design, tables = stratum.design, {}
    events = by_month[(by_month.enrollment == design.enrollment) & (by_month.t <= design.report)]
    events = events.rename(columns={"stratum": "band"})
    labels = ["band", "sex", *design.params.cell_columns, "month"]
    for dose in stratum.doses:
        rows = events[events.dose == dose]
        groups = rows.groupby(labels, observed=True)
        people = np.zeros((len(EVENTS), groups.ngroups, design.report + 1), int)
        position = pd.Index(EVENTS).get_indexer(rows.event), groups.ngroup(), rows.t
        np.add.at(people, position, rows.people)
        enrolled, died, censored = people
        at_risk = np.cumsum(enrolled - died - censored, axis=-1) + died + censored
        group, t = np.nonzero(at_risk * design.report_weeks[: design.report + 1])
        table = groups.size().index.take(group).to_frame(index=False)
        tables[dose] = table.assign(t=t, at_risk=at_risk[group, t], deaths=died[group, t])
    return tables


def of_stratum(rows: pd.DataFrame, stratum: Stratum) -> pd.DataFrame:
    """Those of the `rows` whose `band` and `sex` are the stratum's."""
    inside = rows.band.isin([band.name for band in stratum.bands or (stratum,)])
    return rows[inside & (rows.sex == stratum.sex) if stratum.sex else inside]


def _why_none(design: Design, pair: Pair, shared: bool) -> str:
    if "0" in pair:
        return "the unvaccinated have no month of a last dose"
    if not design.report_weeks.any():
        return "follow-up ends within the skipped weeks"
    if design.params.round_counts:  # which may also have hidden a month that they share
        return f"{TOO_BLURRED} in the months that the two share"
    if not shared:
        return "the cohorts share no band, sex and month of the last dose"
    return "a cohort has no deaths in the months that the two share"


def product_ratios(by_month: pd.DataFrame, strata: list[Stratum]) -> pd.DataFrame:
    """The table `products`: a row for each pair of each of `strata`."""
    rows = []
    for enrollment in dict.fromkeys(stratum.enrollment for stratum in strata if stratum.pairs):
        own = [stratum for stratum in strata if stratum.enrollment == enrollment]
        counts, params = weekly_counts(by_month, own[0]), own[0].design.params
        within, step = ["band", "sex", *params.cell_columns, "t"], params.round_counts
        terms = {
            (dose, reference): [
                group_terms(counts[dose], counts[reference], columns, step=step)
                for columns in (within, [*within, "month"])
            ]
            for dose, reference in own[0].pairs
        }
        for stratum, (pair, both) in product(own, terms.items()):
            any_month, same_month = (of_stratum(one, stratum) for one in both)
            row = {"crude": pooled_ratio(any_month, step)["ratio"]} | pooled_ratio(same_month, step)
            why = _why_none(stratum.design, pair, same_month.shared.any())
            rows.append((*stratum.key, *pair, *row.values(), why if np.isnan(row["ratio"]) else ""))
    return pd.DataFrame(rows, columns=COLUMNS)
