"""The weekly course of the cohorts' mortality, and of the whole population's."""

from operator import itemgetter

import numpy as np
from matplotlib.figure import Figure

from kcorlib.base.words import listing
from kcorlib.cohorts.strata import Stratum
from kcorlib.methods import METHODS
from kcorlib.show import style
from kcorlib.show.elements import Group, Panels, Prose, ratio, with_interval
from kcorlib.study import Study
from kcorlib.trust import weekly
from kcorlib.trust.causes import other_deaths
from kcorlib.trust.population import pooled_counts, usual_rate

_PER = 100_000
_SMOOTHED = (
    f"Smoothed over about {2 * weekly.SMOOTHING_WEEKS} weeks to each side, with a gap where deaths "
    "are too few."
)


def _whole_weeks(study: Study, stratum: Stratum) -> int:
    """How many weeks come before deaths are incomplete."""
    design = stratum.design
    tail = study.provenance.tails.get(design.enrollment, design.enrollment + design.n_weeks)
    return int(np.clip(tail - design.enrollment, 1, design.n_weeks))


def _marked(stratum: Stratum) -> str:
    return listing([f"‘{cause.removesuffix('_deaths')}’" for cause in stratum.causes])


@style.styled()
def hazard_ratios(study: Study, stratum: Stratum) -> Panels | Prose:
    """Each dose's weekly ratio to the reference dose: for all deaths, and by cause."""
    outcomes: dict[str, weekly.Outcome] = {"All deaths": itemgetter("deaths")}
    if stratum.causes:
        outcomes[f"Deaths marked {_marked(stratum)}"] = lambda c: c["deaths"] - other_deaths(c)
        outcomes["Other deaths"] = other_deaths
    reference, n_weeks = stratum.pairs[0][1], _whole_weeks(study, stratum)
    figures: list[Figure] = []
    for name, outcome in outcomes.items():
        ratios = {
            pair[0]: weekly.weekly_ratio(stratum, pair, outcome, n_weeks)
            for pair in stratum.pairs
            if pair[1] == reference
        }
        ratios = {dose: values for dose, values in ratios.items() if np.isfinite(values).any()}
        if not ratios:
            continue
        width = 4.6 if figures else 9
        axes = style.panel(f"{name}, against dose {reference}", "ratio of hazards", width=width)
        for dose, (middle, low, high) in ratios.items():
            colour = style.dose_colour(dose, stratum.legend_doses)
            axes.plot(middle, color=colour, label=f"Dose {dose}")
            axes.fill_between(np.arange(n_weeks), low, high, color=colour, alpha=0.18, linewidth=0)
        style.ratio_axis(axes, ratios.values())
        style.calendar(axes, stratum.design)
        figures.append(style.figure_of(axes))
    if not figures:
        return Prose(["There are too few deaths to draw a weekly ratio."])
    return Panels(figures, f"{_SMOOTHED} Bands are pointwise 95% intervals. {style.SHADING}")


def _population(study: Study, stratum: Stratum) -> Prose:
    row = next(study.results(stratum).population.itertuples())
    if np.isnan(row.observed):
        return Prose([f"The anchor weeks cannot be set against the usual rate: {row.note}."])
    observed = with_interval(row.observed, row.low, row.high)
    text = (
        f"In the anchor weeks, the whole population had {observed} "
        f"times the deaths{' from other causes' if stratum.causes else ''} that the trend and the "
        "season of the quiet weeks predict. Selection alone would give 1."
    )
    if not np.isnan(row.if_effect):
        text += (
            f" If the change since the anchor weeks that KCOR "
            f"({METHODS[study.params.primary_method].title}) finds were an effect of the doses, it "
            f"would be {ratio(row.if_effect)}."
        )
        if not np.isnan(row.low):
            held = tuple(row.low <= value <= row.high for value in (1, row.if_effect))
            text += {
                (True, True): " The interval holds both, so this cannot tell them apart.",
                (True, False): f" The interval holds 1, and not {ratio(row.if_effect)}.",
                (False, True): f" The interval holds {ratio(row.if_effect)}, and not 1.",
                (False, False): " The interval holds neither.",
            }[held]
    return Prose([f"{text} There is {row.note}." if row.note else text])


@style.styled()
def death_rates(study: Study, stratum: Stratum) -> Group:
    """Each cohort's death rate beside the whole population's, and what the latter suggests."""
    deaths, at_risk = pooled_counts(stratum)
    if not deaths.any():
        return Group([_population(study, stratum)])
    usual, n_weeks = usual_rate(deaths, at_risk, stratum.design), _whole_weeks(study, stratum)
    season = 1 if isinstance(usual, str) else usual.season
    title = f"Deaths not marked {_marked(stratum)}" if stratum.causes else "All deaths"
    title += (
        ", with the season left in" if isinstance(usual, str) else ", with the season taken out"
    )
    axes = style.panel(title, "per 100,000 a week", height=3.4, width=9)
    rates = _PER * weekly.cohort_rates(stratum, stratum.doses, other_deaths, n_weeks, season)[0]
    for dose, rate in zip(stratum.doses, rates, strict=True):
        if np.isfinite(rate).any():
            colour = style.dose_colour(dose, stratum.legend_doses)
            axes.plot(rate, color=colour, linewidth=1.1, label=f"Dose {dose}")
    whole = _PER * weekly.smoothed(deaths[:n_weeks], (at_risk * season)[:n_weeks])[0]
    whole[whole < np.nanmax(whole) / 100] = np.nan
    axes.plot(whole, color="black", linewidth=2, label="Everybody")
    if not isinstance(usual, str):
        axes.plot(_PER * usual.trend, "--", color="black", linewidth=1, label="Quiet weeks' trend")
    style.log_axis(axes, [rates, whole])
    style.calendar(axes, stratum.design)
    figure = Panels([style.figure_of(axes)], f"{_SMOOTHED} The scale is logarithmic.")
    return Group([figure, _population(study, stratum)])
