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
from kcorlib.classical.sample import Sample
from kcorlib.lifetimes.times import is_dated
from kcorlib.show.classical.cells import (
    p_phrase,
)
from kcorlib.show.elements import Prose, number
from kcorlib.show.lifetimes import (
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
    who = counted(len(follow), "row")
    if params.id:
        who = f"{counted(sample.people, 'person', 'people')} in {who}"
    elif params.weight_type == "frequency":
        who = counted(sample.people, "person", "people")
    marks = " or ".join(sample.event_labels)
    if marks == "1" and not pd.api.types.is_numeric_dtype(sample.table[params.event]):
        marks = "true"
    text = (
        f"This report describes {who} of {sample.source}, with {counted(follow.events, 'event')} "
        f"(where {params.event} is {marks}); the other "
        f"{follow.heads[~follow.event].sum():,.0f} {'rows ' if params.id else ''}are censored."
    )
    if not np.isnan(median := median_follow_up(follow)):
        unit = f" {params.time_unit}" if params.time_unit else ""
        text += f" Median follow-up, by reverse Kaplan–Meier, is {number(median)}{unit}."
    return text if sample.missing.dropped else f"{text} No row has a missing value."


def _cautions(sample: Sample, cox: Cox, found: Diagnostics | None) -> list[str]:
    events, cautions = sample.follow.events, list(sample.warnings)
    if sample.follow.event.all():
        cautions.append(f"Every row ends in an event. Check the coding of {sample.params.event}.")
    if infinite := sample.fit().infinite:
        cautions.append(
            f"The ordinary estimate for {listing(infinite)} is infinite (monotone likelihood), so "
            "the model is fitted with Firth's correction."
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
    paragraphs = [_CREDIT, _rows(sample)] if sample.source == EXAMPLE else [_rows(sample)]
    params = sample.params
    paragraphs += how_read(params, sample.follow, is_dated(sample.table[params.time]))
    if len(tests) and pd.notna(tests.p[0]):
        paragraphs.append(
            f"The {tests.test[0].lower()} test of equal survival across the {len(sample.groups)} "
            f"levels of {params.group} gives {p_phrase(tests.p[0])}."
        )
    return Prose(paragraphs, _cautions(sample, cox, found))


def write_tables(out: str | None, tables: Mapping[str, pd.DataFrame | None]) -> None:
    """Save tables as `out/tables/NAME.csv`. Only `cox` is written when it has no rows."""
    for name, table in tables.items():
        if out and table is not None and (len(table) or name == "cox"):
            write_csv(table, Path(out, "tables", f"{name}.csv"))
