"""The weekly course of the cohorts' mortality, and of the whole population's."""

import numpy as np
from matplotlib.figure import Figure

from kcorlib.base.words import listing
from kcorlib.cohorts.strata import Stratum
from kcorlib.show.common import later_doses, style
from kcorlib.show.common.comparisons import complete_weeks
from kcorlib.show.common.elements import Group, Panels, Prose
from kcorlib.show.common.words import causes, cohort_title
from kcorlib.show.opening.assumptions import population_words
from kcorlib.show.ratio_figures import kcor_curves
from kcorlib.study import Study
from kcorlib.trust import weekly
from kcorlib.trust.causes import marked_deaths, other_deaths
from kcorlib.trust.population import pooled_counts
from kcorlib.trust.rounding_noise import all_deaths

_PER = 100_000
_SMOOTHED = (
    f"Smoothed over about {2 * weekly.SMOOTHING_WEEKS} weeks to each side, with a gap where too "
    "few deaths are to be expected."
)


def kcor(study: Study, stratum: Stratum) -> Panels | Prose:
    """Draw the primary method's plain and anchored KCOR over time, for `stratum` of `study`."""
    return kcor_curves([(stratum, study.results(stratum))])


def further_doses(stratum: Stratum) -> Panels | Prose:
    """Draw the share of each cohort of `stratum` that has had a further dose, if that is known."""
    return later_doses.figure([stratum])


@style.styled()
def hazard_ratios(study: Study, stratum: Stratum) -> Panels | Prose:
    """Draw each dose's weekly ratio to the reference dose, for all deaths and by cause.

    Returns the figures for `stratum` of `study`, or a sentence where deaths are too few.
    """
    outcomes: dict[str, weekly.Outcome] = {"All deaths": all_deaths}
    if stratum.causes:
        outcomes[f"Deaths marked {causes(stratum)}"] = marked_deaths
        outcomes["Other deaths"] = other_deaths
    reference, n_weeks = stratum.pairs[0][1], complete_weeks(study, stratum)
    figures: list[Figure] = []
    missing: list[str] = []
    for name, outcome in outcomes.items():
        ratios = {
            pair[0]: weekly.weekly_ratio(stratum, pair, outcome, n_weeks)
            for pair in stratum.pairs
            if pair[1] == reference
        }
        blank = [dose for dose, values in ratios.items() if np.isnan(values).all()]
        missing = blank if name == "All deaths" else missing
        ratios = {dose: values for dose, values in ratios.items() if dose not in blank}
        if not ratios:
            continue
        axes = style.panel(f"{name}, against {stratum.cohort(reference)}", "ratio of death rates")
        for dose, (middle, low, high) in ratios.items():
            colour = style.dose_colour(dose, stratum.legend_doses)
            axes.plot(middle, color=colour, label=cohort_title(stratum, dose))
            axes.fill_between(np.arange(n_weeks), low, high, color=colour, alpha=0.18, linewidth=0)
        # A week with next to no deaths runs off the axis, and does not stretch it.
        style.ratio_axis(axes, [np.clip(v, v[2] / 20, v[1] * 20) for v in ratios.values()])
        style.calendar(axes, stratum.design)
        figures.append(style.figure_of(axes))
    if not figures:
        return Prose(["There are too few deaths to draw a weekly ratio."])
    caption = f"{_SMOOTHED} Bands are pointwise 95% intervals. {style.SHADING}"
    if columns := stratum.design.params.adjust_for:
        within = ["bands of birth years", *columns] if stratum.bands else columns
        caption += f" Cohorts are compared within {listing(within)}, and their changes pooled."
    elif stratum.bands:
        caption += " Cohorts are compared within bands of birth years, and their changes pooled."
    if missing:
        caption += (
            f" There are too few deaths to draw {listing(list(map(stratum.cohort, missing)))}."
        )
    return Panels(figures, caption)


@style.styled()
def death_rates(study: Study, stratum: Stratum) -> Group:
    """Draw each cohort's death rate beside the whole population's, and say what that suggests.

    Returns the figure for `stratum` of `study`, where it has enough deaths, and the sentences.
    """
    results, n_weeks = study.results(stratum), complete_weeks(study, stratum)
    words = Prose(population_words(study, stratum, results))
    usual, t = results.usual_rate, np.arange(n_weeks)
    if isinstance(usual, str) or results.population.observed.isna().all():
        return Group([words])
    season = usual.season(t)
    deaths, at_risk = (values[:n_weeks] for values in pooled_counts(stratum))
    whole = _PER * weekly.smoothed_rate([(1, deaths, at_risk * season)], stratum.rounding_variance)
    if np.isnan(whole).all():
        return Group([words])

    title = "Deaths with no marked cause" if stratum.causes else "All deaths"
    title += ", with the season taken out"
    axes = style.panel(title, "per 100,000 a week", height=3.4, width=9)
    rates = _PER * weekly.cohort_rates(stratum, other_deaths, n_weeks, season)
    for dose, rate in zip(stratum.doses, rates, strict=True):
        if np.isfinite(rate).any():
            colour = style.dose_colour(dose, stratum.legend_doses)
            axes.plot(rate, color=colour, linewidth=1.1, label=cohort_title(stratum, dose))
    axes.plot(whole, color="black", linewidth=2, label="Everybody")
    axes.plot(_PER * usual.trend(t), "--", color="black", linewidth=1, label="Quiet weeks' trend")
    lines = [line for line in (*rates, whole) if np.isfinite(line).any()]
    style.log_axis(axes, [np.maximum(line, np.nanmean(line) / 10) for line in lines])
    style.calendar(axes, stratum.design)
    return Group([words, Panels([style.figure_of(axes)], f"{_SMOOTHED} The scale is logarithmic.")])
