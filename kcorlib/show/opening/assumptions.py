"""What comes under the first screen and needs assumptions: the range, and the whole population.

Each figure here stands beside all of its conditions.
"""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from kcorlib.base.words import listing
from kcorlib.cohorts.strata import Stratum
from kcorlib.show.common.comparisons import NO_FINDING, finding_words
from kcorlib.show.common.elements import Group, Heading, Points, Prose, Table
from kcorlib.show.common.words import (
    bracketed,
    cause_name,
    dates,
    decimals,
    pair_text,
    pairs_heading,
)
from kcorlib.show.opening.comparison import Leading
from kcorlib.show.opening.first_screen import cautions_shown
from kcorlib.study import Study
from kcorlib.study.across_strata import Results
from kcorlib.trust.departures import MATTERS
from kcorlib.trust.population import clear_of_rounding, fits_prediction

_RANGE_HOLDS_IF = (
    "Differences in health moved the gap between the cohorts one way only.",
    "The exposure did nothing in either baseline. So an effect that is the same from the first "
    "week on cannot be seen.",
    "An epidemic would have hit both cohorts in proportion. If it hits the frailer cohort harder, "
    "a placebo reads as protective.",
)
_POOLED = (
    "The effect is alike at all ages. If not, this is an average that leans on the bands in which "
    "both cohorts are large."
)
_WHY_FEWER = (
    "Selection moves deaths between cohorts and adds none, so it predicts 1. The expected deaths "
    "are carried back from the later quiet weeks. A lasting harm would have raised those, and so "
    "it predicts fewer deaths than expected in the early weeks; a lasting benefit predicts more."
)
_CAN_FOOL = (
    "This test can be fooled by an epidemic in or just before the early weeks, by a trend that "
    "bends, and by people who leave the data or are missing from it."
)


def range_words(lead: Leading) -> Group:
    """The range and the finding of the comparison that the page opens with."""
    row, stratum = lead.row, lead.stratum
    if row.finding in NO_FINDING:
        return Group([Heading("The range"), Prose([f"There is no range: {row.finding_note}."])])
    show = decimals([row.range_low, row.range_high])
    own, reference = map(stratum.plain_name, lead.pair)
    finding = f"‘{finding_words(row.finding)}’"
    if row.finding == "mixed":
        finding += f": {row.finding_note}"
    text = (
        f"For {own} against {reference}, the two {lead.simulated}readings and their intervals span "
        f"{show(row.range_low)} to {show(row.range_high)}, where 1 is no change. The finding is "
        f"{finding}. That range holds the exposure’s effect on mortality only if all of these are "
        "true, which the counts cannot show:"
    )
    conditions = [*_RANGE_HOLDS_IF, _POOLED] if stratum.bands else _RANGE_HOLDS_IF
    return Group([Heading("The range"), Prose([text]), Points(conditions)])


def caution_table(strata: Sequence[tuple[Stratum, Results]], shown: Leading) -> Table:
    """The cautions against the reference that the first screen, which is of `shown`, lacks."""
    rows = []
    on_screen = cautions_shown(shown)
    for stratum, results in strata:
        for row in results.cautions.itertuples():
            repeated = stratum is shown.stratum and row in on_screen
            if row.reference_dose == stratum.pairs[0][1] and not repeated:
                pair = pair_text(row.dose, row.reference_dose)
                cells = {"Enrolled": stratum.enrollment} if len(strata) > 1 else {}
                rows.append(cells | {pairs_heading(stratum): pair, "Caution": row.note})
    return Table(pd.DataFrame(rows), "Further cautions: where a comparison is fragile")


def _distance(change: float) -> str:
    if abs(change - 1) < 0.01:
        return "within 1% of"
    return f"{abs(change - 1):.0%} {'above' if change > 1 else 'below'}"


def _change_tested(stratum: Stratum, changes: dict[str, float]) -> str:
    sizes = [
        f"{_distance(change)} its early value for {stratum.plain_name(dose)}"
        for dose, change in clear_of_rounding(stratum, changes).items()
    ]
    return (
        f"Carried back in the same way, KCOR’s ratio to {stratum.plain_name(stratum.pairs[0][1])} "
        f"lies {listing(sizes)}."
    )


def _verdict(row: Any) -> str:
    fits_selection = row.low <= 1 <= row.high
    selection = f"The deaths {'fit' if fits_selection else 'do not fit'} selection alone"
    if pd.isna(row.if_effect):
        return f"{selection}."
    if 1 / MATTERS < row.if_effect < MATTERS:
        return (
            f"{selection}. The two predictions are too close for this test to tell selection from "
            "an effect; one that grows steadily hides in the trend."
        )
    return {
        (True, True): "Within noise, the deaths fit both predictions, so this test cannot tell.",
        (True, False): f"{selection}, and not an effect of that size.",
        (False, True): "The deaths fit an effect of that size, and not selection alone.",
        (False, False): "The deaths fit neither selection alone nor an effect of that size.",
    }[bool(fits_selection), bool(fits_prediction(row))]


def population_words(study: Study, stratum: Stratum, results: Results) -> list[str]:
    """Paragraphs on the deaths of all cohorts together in the anchor weeks."""
    row, design = next(results.population.itertuples()), stratum.design
    if pd.isna(row.observed):
        return [f"The whole population cannot be tested: {row.note}."]
    deaths = "simulated deaths" if study.provenance.simulated else "deaths"
    if stratum.causes:
        deaths += f" not marked {' or '.join(map(cause_name, stratum.causes))}"
    observed = (
        f"In the early weeks ({dates(design, design.t[design.anchor_weeks])}), all cohorts "
        f"together had {bracketed(row.observed, row.low, row.high)} times the "
        f"{deaths} that their later trend and season lead one to expect."
    )
    if pd.isna(row.low):
        return [f"{observed} That has no interval, so it cannot tell selection from an effect."]
    if pd.isna(row.if_effect):
        why = row.note.partition("no if_effect: ")[2]
        test = f"There is no prediction for an effect, as {why}. {_verdict(row)}"
    else:
        prediction = bracketed(row.if_effect, row.if_effect_low, row.if_effect_high, ())
        test = (
            f"{_change_tested(stratum, results.changes)} Were that an effect, the prediction would "
            f"be {prediction}. {_verdict(row)}"
        )
    doubt = _CAN_FOOL
    if "censoring" in set(results.cautions.caution):
        doubt += " Here a fifth or more of a cohort left the data, so do not rely on it."
    return [observed, _WHY_FEWER, test, doubt]
