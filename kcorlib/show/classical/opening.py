"""The top of the survival report, and its files."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from kcorlib.base.spreadsheets import write_csv
from kcorlib.base.words import counted, listing
from kcorlib.classical.cox import Cox
from kcorlib.classical.curves import median_follow_up
from kcorlib.classical.diagnostics import Diagnostics
from kcorlib.classical.loading import EXAMPLE
from kcorlib.classical.logrank import as_designed
from kcorlib.classical.sample import Sample
from kcorlib.lifetimes.levels import readable
from kcorlib.lifetimes.times import is_dated
from kcorlib.show.classical.cells import (
    p_phrase,
)
from kcorlib.show.common.elements import Prose, number
from kcorlib.show.common.lifetimes import (
    how_read,
)

_CREDIT = (
    "No file was given, so this is an example: the Veterans' Administration trial of two "
    "chemotherapies for lung cancer (Kalbfleisch and Prentice), from R's survival package. "
    "The event is death. trt is the treatment, karno the Karnofsky score of fitness (100 is best), "
    "diagtime the months since diagnosis, and prior any earlier therapy."
)


def _rows(sample: Sample) -> str:
    params, follow = sample.params, sample.follow
    who, censored = (
        counted(len(follow), "row"),
        follow.heads[~follow.event & follow.last_rows].sum(),
    )
    rest = f"the other {censored:,.0f} are censored"
    if params.id or follow.person is not None:
        who = f"{counted(sample.people, 'person', 'people')} in {who}"
        rest = f"{censored:,.0f} {'rows' if follow.person is None else 'people'} end in censoring"
    elif params.weight_type == "frequency":
        who = counted(sample.people, "person", "people")
    marks = " or ".join(sample.event_labels)
    if marks == "1" and not pd.api.types.is_numeric_dtype(sample.table[params.event]):
        marks = "true"
    text = (
        f"This report describes {who} of {sample.source}, with {counted(follow.events, 'event')} "
        f"(where {params.event} is {marks}); {rest}."
    )
    if follow.sampled:
        text += " These counts are without the weights."
    if not np.isnan(median := median_follow_up(follow)):
        unit = f" {params.time_unit}" if params.time_unit else ""
        since = " from entry" if follow.start.any() else ""
        text += f" Median follow-up{since}, by reverse Kaplan–Meier, is {number(median)}{unit}."
    return text if sample.missing.dropped else f"{text} No row has a missing value."


def _rank_test(sample: Sample, tests: pd.DataFrame) -> list[str]:
    """The first rank test, under the strata, clusters, weights and entries that were asked for."""
    if tests.empty or pd.isna((test := as_designed(tests).iloc[0]).p):
        return []
    params, strata = sample.params, listing(sample.params.strata)
    how = f", within strata of {strata}," if test.stratified else ""
    what = "event rates" if sample.recurrent else "survival"
    text = (
        f"The {test.test.lower()} test of equal {what} across the {len(sample.groups)} "
        f"levels of {params.group}{how} gives {p_phrase(test.p)}"
    )
    if strata and not test.stratified:
        text += f"; it ignores {strata}, within which the levels cannot be compared"
    if set(sample.coding.names) - {params.group}:
        text += ", with no adjustment for the other covariates"
    pooled = " The curves, rates and risks below pool the strata." if strata else ""
    return [f"{text}.{pooled}"]


def _cautions(sample: Sample, cox: Cox, found: Diagnostics | None) -> list[str]:
    events, cautions = sample.follow.events, list(sample.warnings)
    if sample.follow.event.all():
        cautions.append(f"Every row ends in an event. Check the coding of {sample.params.event}.")
    if infinite := sample.fit().infinite:
        cautions.append(
            f"The ordinary estimate for {readable(listing(infinite))} is infinite (monotone "
            "likelihood), so the model is fitted with Firth's correction."
        )
    if events < 10 * len(cox.terms):
        cautions.append(
            f"The model has {counted(len(cox.terms), 'coefficient')} and "
            f"{counted(events, 'event')}. With under ten events for each, estimates are unstable."
        )
    p = found.proportional_hazards.p.iloc[:-1] if found else pd.Series()
    if doubtful := list(p.index[p < 0.05]):
        rough = ", by a test that takes rows as independent" if cox.robust else ""
        cautions.append(
            f"Proportional hazards is in doubt for {listing(doubtful)} (p < 0.05{rough}). A single "
            "hazard ratio is then an average over time."
        )
    return cautions


def summary(sample: Sample, tests: pd.DataFrame, cox: Cox, found: Diagnostics | None) -> Prose:
    """The report's first paragraphs and its warnings.

    `tests` is from `compare_groups`, `cox` is the `sample`'s model, and `found` is from `diagnose`.
    """
    paragraphs = [_CREDIT, _rows(sample)] if sample.source == EXAMPLE else [_rows(sample)]
    params = sample.params
    paragraphs += how_read(params, sample.follow, is_dated(sample.table[params.time]))
    paragraphs += _rank_test(sample, tests)
    return Prose(paragraphs, _cautions(sample, cox, found))


def write_tables(out: str | None, tables: Mapping[str, pd.DataFrame | None]) -> None:
    """Save `tables`, which maps names to DataFrames, as `tables/NAME.csv` in the folder `out`.

    Only `cox` is written when it has no rows. If `out` is None, nothing is written.
    """
    for name, table in tables.items():
        if out and table is not None and (len(table) or name == "cox"):
            write_csv(table, Path(out, "tables", f"{name}.csv"))
