"""Who took a further dose after their cohort was fixed."""

from kcorlib.base.arrays import divide
from kcorlib.cohorts.strata import Stratum
from kcorlib.readers.source import DOSED_SINCE
from kcorlib.show.common import style
from kcorlib.show.common.elements import Panels, Prose
from kcorlib.show.common.words import cohort_title


@style.styled()
def figure(strata: list[Stratum]) -> Panels | Prose:
    """A panel for each of `strata`, which are one stratum in one or more enrollments."""
    what = "dose" if strata[0].counts_doses else "exposure"
    if DOSED_SINCE not in strata[0].counts:
        return Prose([f"The data does not say who had a further {what} after enrollment."])
    figures = []
    for stratum in strata:
        whose = f"Enrolled {stratum.enrollment}: share" if len(strata) > 1 else "Share"
        axes = style.panel(f"{whose} who had a further {what}", "% of those at risk", height=2.6)
        shares = divide(stratum.column(DOSED_SINCE), stratum.at_risk)
        for dose, share in zip(stratum.doses, shares, strict=True):
            colour = style.dose_colour(dose, stratum.legend_doses)
            axes.plot(100 * share, color=colour, label=cohort_title(stratum, dose))
        axes.axvline(stratum.design.report, color="#777777", linestyle=":")
        axes.set_ylim(-2, 102)
        style.calendar(axes, stratum.design)
        figures.append(style.figure_of(axes))
    caption = (
        f"People stay in the cohort that they were enrolled in, so a further {what} can blur an "
        "effect or add its own. The dotted line is the report week."
    )
    return Panels(figures, caption)
