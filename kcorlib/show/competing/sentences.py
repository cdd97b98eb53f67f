"""The report's sentences that depend on the data."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from kcorlib.base.words import counted, listing
from kcorlib.competing import results
from kcorlib.competing.cohort import Cohort
from kcorlib.competing.model import Model
from kcorlib.competing.results import AALEN_JOHANSEN, OUTSIDE
from kcorlib.lifetimes.cautions import FEW_AT_RISK
from kcorlib.lifetimes.levels import readable
from kcorlib.show.common.elements import Group, Prose, number
from kcorlib.show.common.lifetimes import how_read, percent, time_scale, time_text
from kcorlib.show.competing import tables
from kcorlib.show.competing.names import MODELS

_FEW_EVENTS = 10
_FEW_TIMES = 10


def _cautions(cohort: Cohort) -> list[str]:
    sample, cautions = cohort.sample, []
    people = sample.follow.heads
    for code, cause in enumerate(sample.causes, 1):
        own, name = sample.cause == code, cohort.cause_name(cause)
        if (events := people[own].sum()) < _FEW_EVENTS * max(sample.x.shape[1], 1):
            cautions.append(
                f"Events of {name} number {events:,.0f}, under {_FEW_EVENTS} for each term. Its "
                "estimates are rough, and their intervals may be too narrow."
            )
        elif (
            not sample.resolution[code - 1]
            and (distinct := len(np.unique(sample.exit[own]))) < _FEW_TIMES
        ):
            cautions.append(
                f"Events of {name} fall at few different times ({distinct}). The models take "
                "times as exact, so times this coarse can bias them. If they are rounded up, set "
                "`resolution` to their step."
            )
    for time in cohort.times[cohort.times > cohort.span[0]]:
        if people[(sample.entry < time) & (sample.exit >= time)].sum() < FEW_AT_RISK:
            cautions.append(
                f"Fewer than {FEW_AT_RISK} people are at risk at time {time_text(time)}, so "
                "figures there rest on the models' shape more than on the data."
            )
            break
    return cautions


def _coarse(cohort: Cohort) -> str:
    steps = dict(zip(cohort.sample.causes, cohort.sample.resolution, strict=True))
    recorded = f"in steps of {time_text(cohort.resolution)}"
    if len(set(steps.values())) > 1:
        recorded = listing(
            [
                f"{f'in steps of {time_text(step)}' if step else 'exactly'} for {name}"
                for name, step in zip(map(cohort.cause_name, steps), steps.values(), strict=True)
            ]
        )
    how = "as `resolution` says" if cohort.params.resolution else "as found from the data"
    censored = ""
    if min(steps.values()):
        censored = (
            "Someone censored in an interval is at risk for about half of it; Aalen–Johansen "
            "counts all of it, and so runs lower where many are censored. "
        )
    return (
        f"Times are recorded {recorded} ({time_scale(cohort.params)}), {how}. The models take such "
        f"a step as the interval that ends at it, so they assume that times were rounded up. "
        f"{censored}Curves between the recorded times come from smoothing alone. If the times are "
        "in fact exact, set `resolution: 0`."
    )


def strays(incidence: pd.DataFrame, name: Callable[[str], str]) -> list[str]:
    """A warning if any model's incidence lies outside the Aalen–Johansen interval."""
    places = []
    keys = [key for key in ("model", "cause", "group") if key in incidence]
    for (kind, cause, *group), rows in incidence[incidence.note == OUTSIDE].groupby(
        keys, sort=False
    ):
        times = ", ".join(map(time_text, rows.time[:5])) + (", …" if len(rows) > 5 else "")
        places.append(
            ", ".join([f"{MODELS[kind]} model", name(cause), *map(readable, group)])
            + f" by {times}"
        )
    if not places:
        return []
    more = f"; and {len(places) - 6} more" if len(places) > 6 else ""
    return [f"A model's incidence lies {OUTSIDE}: {'; '.join(places[:6])}{more}."]


def _about(cohort: Cohort) -> str:
    return ("These data are simulated. " if cohort.simulated else "") + cohort.about


def summary(cohort: Cohort, models: Sequence[Model], incidence: pd.DataFrame) -> Group:
    """The top of the page: who was followed, the warnings, incidence by cause and hazard ratios.

    `models` are the `cohort`'s fits, and `incidence` is their table from `results.incidence`.
    """
    follow = cohort.sample.follow
    people, events = round(follow.heads[follow.last_rows].sum()), follow.events
    text = (
        f"Of {counted(people, 'person', 'people')}, {events:,} had an event, and "
        f"{people - events:,} were censored."
    )
    if follow.sampled:
        text += " These counts are without the weights."
    warnings = [*cohort.warnings, *_cautions(cohort), *failures(cohort, models).warnings]
    warnings += strays(incidence, cohort.cause_name)
    return Group(
        [
            Prose([f"{_about(cohort)} {text}"], warnings),
            tables.by_cause(cohort, incidence),
            tables.coefficients(cohort, results.coefficients(models)),
            tables.hazard_ratios(cohort, results.hazard_ratios(cohort, models)),
        ]
    )


def opening(cohort: Cohort, summarized: bool = False) -> Prose:
    """Paragraphs on the `cohort`'s data and how they were read, and its warnings.

    If the page is `summarized` already, what `summary` says is left out.
    """
    sample, params = cohort.sample, cohort.params
    origin, end = map(time_text, cohort.span)
    terms = [
        f"{c.name} (against {c.levels[0]})" if c.levels else c.name
        for c in sample.coding.covariates
    ]
    setup = f"Time ({time_scale(cohort.params)}) runs from {origin} to {end}. "
    setup += f"The models use {listing(terms)}." if terms else "The models have no covariates."
    if params.time_varying:
        setup += f" The effect of {listing(params.time_varying)} may change with time."
    if params.censoring_group:
        setup += (
            f" Fine–Gray weights are estimated within each level of "
            f"{listing(params.censoring_group)}; Aalen–Johansen over everyone pools those levels."
        )
    paragraphs = [setup] if summarized else [_about(cohort), setup]
    paragraphs += how_read(params, sample.follow, cohort.dated)
    if cohort.resolution:
        paragraphs.append(_coarse(cohort))
    if sample.entry.min() < cohort.span[0]:
        paragraphs.append("Rows that end at time 0 are kept, so incidence can start above 0.")
    if np.ptp(sample.entry):
        paragraphs.append(
            f"People enter at different times. Incidence is for those free of events at {origin}. "
            "The models average it over everyone's covariates, while Aalen–Johansen follows "
            "whoever is at risk, so the two can differ even where the models are right."
        )
    return Prose(paragraphs, [] if summarized else [*cohort.warnings, *_cautions(cohort)])


def failures(cohort: Cohort, models: Sequence[Model]) -> Prose:
    """A warning for each cause of the `cohort` that one of `models` could not fit."""
    return Prose(
        warnings=[
            f"{MODELS[model.kind]} model of {cohort.cause_name(cause)}: no estimates, as {reason}"
            for model in models
            for cause, reason in model.failures.items()
        ]
    )


def agreement(cohort: Cohort, incidence: pd.DataFrame) -> Prose:
    """A sentence on the models' largest gap from Aalen–Johansen, and warnings where they stray.

    `incidence` is the `cohort`'s table from `results.incidence`.
    """
    wide = incidence.pivot(index=["cause", "time"], columns="model", values="cif")
    gaps = wide.drop(columns=AALEN_JOHANSEN).sub(wide[AALEN_JOHANSEN], axis=0).abs()
    parts = []
    for kind, gap in gaps.dropna(axis=1, how="all").items():
        cause, time = gap.idxmax()
        parts.append(
            f"{number(100 * gap.max(), 2)} percentage points for the {MODELS[kind]} model "
            f"({cohort.cause_name(cause)} by {time_text(time)})".replace("Cause-s", "cause-s", 1)
        )
    text = f"In the table, the largest gap from Aalen–Johansen is {listing(parts)}."
    totals = incidence[incidence.model == "subdistribution"].groupby("time").cif.sum()
    excess = [
        f"The Fine–Gray incidences add up to more than 100% by time {time_text(time)}. Each cause "
        "is fitted alone, so nothing prevents that; prefer the cause-specific model there."
        for time in totals.index[totals > 1][:1]
    ]
    outside = strays(incidence, cohort.cause_name)
    return Prose([text] if parts else [], [*outside, *excess])


def overstatement(cohort: Cohort, net: pd.DataFrame, incidence: pd.DataFrame) -> Prose:
    """A sentence on the cause for which 1 − exp(−H) is furthest from the incidence.

    `net` and `incidence` are the `cohort`'s tables from `results.net_risk` and `results.incidence`.
    """
    both = net.merge(incidence, on=["model", "cause", "time"]).dropna(subset=["net_risk", "cif"])
    both = both[(both.time == both.time.max()) & (both.cif > 0)]
    if both.empty or len(cohort.sample.causes) == 1:
        return Prose()
    row = both.loc[(both.net_risk / both.cif).idxmax()]
    return Prose(
        [
            f"Here, for {cohort.cause_name(row.cause)} by time {time_text(row.time)}, "
            f"1 − exp(−H) is {percent(row.net_risk)}, and the same fit's incidence is "
            f"{percent(row.cif)}."
        ]
    )


def constant_effects(cohort: Cohort) -> Prose:
    """A sentence on the `cohort`'s covariates that have no single hazard ratio, if any."""
    names, varying = cohort.sample.coding.names, cohort.params.time_varying
    if not names:
        return Prose(["There are no covariates, and so no hazard ratios."])
    if not varying:
        return Prose()
    return Prose([f"There is no single ratio for {listing(varying)}: see the next section."])


def varying_effects(cohort: Cohort, models: Sequence[Model]) -> Prose:
    """A paragraph on which effects vary in `models`, the `cohort`'s from `results.with_checks`."""
    if not models[0].terms.varying:
        text = (
            "Every effect is held constant in this run. To see whether one changes, name it in "
            "`check_varying`; to let it change in every result, name it in `time_varying`."
        )
        return Prose([text])
    if not cohort.params.check_varying:
        return Prose()
    text = (
        "This section alone comes from a second pair of fits, which lets the effect of "
        f"{listing([v.name for v in models[0].terms.varying])} change. A curve that is far from "
        "level speaks against the constant ratio above."
    )
    return Prose([text], failures(cohort, models).warnings)


def limits(cohort: Cohort) -> Prose:
    """A paragraph on what the `cohort` cannot show if it is from a count table; else nothing."""
    if not cohort.counts:
        return Prose()
    return Prose(
        [
            "The cohorts chose their doses. They may differ in health, and within a "
            "stratum in age and sex, and nothing here adjusts or normalizes for that. A ratio "
            "far from 1 for deaths that a vaccine is not meant to prevent may reflect those "
            "differences, which then bear on the other causes too. The recorded cause of a death "
            "can also depend on who was tested."
        ]
    )
