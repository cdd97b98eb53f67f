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
from kcorlib.show.common.words import bracketed, causes, dates, decimals, pair_text, pairs_heading
from kcorlib.show.opening.comparison import Leading
from kcorlib.show.opening.first_screen import cautions_shown
from kcorlib.study import Study
from kcorlib.study.across_strata import Results
from kcorlib.trust.departures import MATTERS

_NARROW_MISS = 0.25
"""A prediction is only just missed if widening the interval by this share would take it in."""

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
    "bends, and by people who leave the data, or are missing from it, in one cohort more than in "
    "another."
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


def _holds(prediction: float, row: Any) -> str:
    """The verb for how the interval in the population's `row` stands to a prediction."""
    if row.low <= prediction <= row.high:
        return "holds"
    low, high = (end * (end / row.observed) ** _NARROW_MISS for end in (row.low, row.high))
    return "only just misses" if low <= prediction <= high else "misses"


def _change_tested(stratum: Stratum, changes: dict[str, float]) -> str:
    sizes = [
        f"{abs(change - 1):.0%} {'above' if change > 1 else 'below'} its early value for "
        f"{stratum.plain_name(dose)}"
        for dose, change in changes.items()
    ]
    return (
        f"Carried back in the same way, KCOR’s ratio to {stratum.plain_name(stratum.pairs[0][1])} "
        f"lies {listing(sizes)}."
    )


def _verdict(row: Any, prediction: str) -> str:
    of_selection, of_effect = _holds(1, row), _holds(row.if_effect, row)
    if 1 / MATTERS < row.if_effect < MATTERS:
        return (
            f"The interval {of_selection} 1. The two predictions are too close for this test to "
            "tell selection from an effect; one that grows steadily hides in the trend."
        )
    if of_selection == of_effect == "holds":
        return "The interval holds both predictions, so this test cannot tell them apart."
    return f"The interval {of_selection} 1, and {of_effect} {prediction}."


def population_words(study: Study, stratum: Stratum, results: Results) -> list[str]:
    """Paragraphs on the deaths of all cohorts together in the anchor weeks."""
    row, design = next(results.population.itertuples()), stratum.design
    if pd.isna(row.observed):
        return [f"The whole population cannot be tested: {row.note}."]
    deaths = "simulated deaths" if study.provenance.simulated else "deaths"
    if stratum.causes:
        deaths += f" not marked {causes(stratum)}"
    observed = (
        f"In the early weeks ({dates(design, design.t[design.anchor_weeks])}), all cohorts "
        f"together had {bracketed(row.observed, row.low, row.high, [1, row.if_effect])} times the "
        f"{deaths} that their later trend and season lead one to expect."
    )
    if pd.isna(row.low):
        return [f"{observed} That has no interval, so it cannot tell selection from an effect."]
    if pd.isna(row.if_effect):
        why = row.note.partition("no if_effect: ")[2]
        test = f"The interval {_holds(1, row)} 1. There is no prediction for an effect, as {why}."
    else:
        prediction = decimals([row.low, row.high], [1, row.if_effect])(row.if_effect)
        test = (
            f"{_change_tested(stratum, results.changes)} Were that an effect, the prediction would "
            f"be about {prediction}. {_verdict(row, prediction)}"
        )
    return [observed, _WHY_FEWER, test, _CAN_FOOL]
