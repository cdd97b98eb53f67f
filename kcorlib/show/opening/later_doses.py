"""Who took a further dose after their cohort was fixed."""

import numpy as np

from kcorlib.base.arrays import Array, divide
from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.readers.source import DOSED_SINCE
from kcorlib.show.common import style
from kcorlib.show.common.elements import Panels, Prose
from kcorlib.show.common.words import dose_name, month
from kcorlib.show.opening.answers import among
from kcorlib.study import Study

_UNKNOWN = "Later doses are unknown: the data does not say who had another after enrollment."
_HARDLY_ANY = 0.005


def _shares(stratum: Stratum) -> Array:
    """Of those at risk, shaped (doses, weeks)."""
    return divide(stratum.column(DOSED_SINCE), stratum.at_risk)


def sentences(study: Study, stratum: Stratum, pair: Pair) -> list[str]:
    """The pair's shares at the report week, and what they do to the comparison."""
    if DOSED_SINCE not in stratum.counts:
        return [_UNKNOWN]
    design, who = stratum.design, among(study, stratum)
    own, reference = _shares(stratum)[list(stratum.rows(pair)), design.report]
    when = f"by {month(design, design.report)}"
    if np.isnan(own + reference):
        return []
    if max(own, reference) < _HARDLY_ANY:
        return [f"{who}, hardly anybody in either cohort had a further dose {when}."]
    return [
        f"{who}, {own:.0%} of the living at {dose_name(pair[0])} and {reference:.0%} at "
        f"{dose_name(pair[1])} had had a further dose {when}.",
        "People stay in their first cohort, so later doses can blur an effect or add their own.",
    ]


@style.styled()
def figure(strata: list[Stratum]) -> Panels | Prose:
    """A panel for each of `strata`, which are one stratum in one or more enrollments."""
    if DOSED_SINCE not in strata[0].counts:
        return Prose([_UNKNOWN])
    figures = []
    for stratum in strata:
        whose = f"Enrolled {stratum.enrollment}: share" if len(strata) > 1 else "Share"
        axes = style.panel(f"{whose} who had a further dose", "% of those at risk", height=2.6)
        for dose, share in zip(stratum.doses, _shares(stratum), strict=True):
            colour = style.dose_colour(dose, stratum.legend_doses)
            axes.plot(100 * share, color=colour, label=f"Dose {dose}")
        axes.axvline(stratum.design.report, color="#777777", linestyle=":")
        axes.set_ylim(-2, 102)
        style.calendar(axes, stratum.design)
        figures.append(style.figure_of(axes))
    caption = "Each line is a cohort, named for its doses at enrollment."
    return Panels(figures, f"{caption} The dotted line is the report week. {style.SHADING}")
