"""The report's sentences that depend on the data."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from kcorlib.base.words import listing
from kcorlib.competing.cohort import Cohort
from kcorlib.competing.model import Model
from kcorlib.competing.results import AALEN_JOHANSEN, OUTSIDE
from kcorlib.lifetimes.cautions import FEW_AT_RISK
from kcorlib.show.competing.names import MODELS, cause_name
from kcorlib.show.elements import Prose, number
from kcorlib.show.lifetimes import how_read, percent, time_name, time_text

_FEW_EVENTS = 10
_FEW_TIMES = 10


def _cautions(cohort: Cohort) -> list[str]:
    sample, cautions = cohort.sample, []
    people = sample.follow.heads
    for code, cause in enumerate(sample.causes, 1):
        own, name = sample.cause == code, cause_name(cohort, cause)
        if (events := people[own].sum()) < _FEW_EVENTS * max(sample.x.shape[1], 1):
            cautions.append(
                f"Events of {name} number {events:,.0f}, under {_FEW_EVENTS} for each term. Its "
                "estimates are rough, and their intervals may be too narrow."
            )
        elif not cohort.resolution and (distinct := len(np.unique(sample.exit[own]))) < _FEW_TIMES:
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
    step = time_text(cohort.resolution)
    how = "as `resolution` says" if cohort.params.resolution else "as found from the data"
    return (
        f"Times are recorded in steps of {step} ({time_name(cohort.params)}), {how}. The models "
        "take each time as the interval that ends at it, so they assume that times were rounded "
        "up. Someone censored in an interval is at risk for about half of it; Aalen–Johansen "
        "counts all of it, and so runs lower where many are censored. Curves between the recorded "
        "times come from smoothing alone. Set `resolution: 0` to take the times as exact."
    )


def strays(incidence: pd.DataFrame, name: Callable[[str], str]) -> list[str]:
    """A warning if any model's incidence lies outside the Aalen–Johansen interval."""
    places = []
    keys = [key for key in ("model", "cause", "group") if key in incidence]
    for (kind, cause, *group), rows in incidence[incidence.note == OUTSIDE].groupby(
        keys, sort=False
    ):
        times = ", ".join(map(time_text, rows.time[:5])) + (", …" if len(rows) > 5 else "")
        places.append(", ".join([f"{MODELS[kind]} model", name(cause), *group]) + f" by {times}")
    if not places:
        return []
    more = f"; and {len(places) - 6} more" if len(places) > 6 else ""
    return [f"A model's incidence lies {OUTSIDE}: {'; '.join(places[:6])}{more}."]


def opening(cohort: Cohort) -> Prose:
    sample, params = cohort.sample, cohort.params
    origin, end = map(time_text, cohort.span)
    terms = [
        f"{c.name} (against {c.levels[0]})" if c.levels else c.name
        for c in sample.coding.covariates
    ]
    setup = f"Time ({time_name(cohort.params)}) runs from {origin} to {end}. "
    setup += f"The models use {listing(terms)}." if terms else "The models have no covariates."
    if params.time_varying:
        setup += f" The effect of {listing(params.time_varying)} may change with time."
    paragraphs = [("These data are simulated. " if cohort.simulated else "") + cohort.about, setup]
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
    return Prose(paragraphs, [*cohort.warnings, *_cautions(cohort)])


def failures(cohort: Cohort, models: Sequence[Model]) -> Prose:
    return Prose(
        warnings=[
            f"{MODELS[model.kind]} model of {cause_name(cohort, cause)}: no estimates, as {reason}"
            for model in models
            for cause, reason in model.failures.items()
        ]
    )


def agreement(cohort: Cohort, incidence: pd.DataFrame) -> Prose:
    wide = incidence.pivot(index=["cause", "time"], columns="model", values="cif")
    gaps = wide.drop(columns=AALEN_JOHANSEN).sub(wide[AALEN_JOHANSEN], axis=0).abs()
    parts = []
    for kind, gap in gaps.dropna(axis=1, how="all").items():
        cause, time = gap.idxmax()
        parts.append(
            f"{number(100 * gap.max(), 2)} percentage points for the {MODELS[kind]} model "
            f"({cause_name(cohort, cause)} by {time_text(time)})".replace("Cause-s", "cause-s", 1)
        )
    text = f"In the table, the largest gap from Aalen–Johansen is {listing(parts)}."
    totals = incidence[incidence.model == "subdistribution"].groupby("time").cif.sum()
    excess = [
        f"The Fine–Gray incidences add up to more than 100% by time {time_text(time)}. Each cause "
        "is fitted alone, so nothing prevents that; prefer the cause-specific model there."
        for time in totals.index[totals > 1][:1]
    ]
    outside = strays(incidence, partial(cause_name, cohort))
    return Prose([text] if parts else [], [*outside, *excess])


def overstatement(cohort: Cohort, net: pd.DataFrame, incidence: pd.DataFrame) -> Prose:
    """The cause for which 1 − exp(−H) is furthest from the incidence, at the last time."""
    both = net.merge(incidence, on=["model", "cause", "time"]).dropna(subset=["net_risk", "cif"])
    both = both[(both.time == both.time.max()) & (both.cif > 0)]
    if both.empty or len(cohort.sample.causes) == 1:
        return Prose()
    row = both.loc[(both.net_risk / both.cif).idxmax()]
    return Prose(
        [
            f"Here, for {cause_name(cohort, row.cause)} by time {time_text(row.time)}, "
            f"1 − exp(−H) is {percent(row.net_risk)}, and the same fit's incidence is "
            f"{percent(row.cif)}."
        ]
    )


def constant_effects(cohort: Cohort) -> Prose:
    names, varying = cohort.sample.coding.names, cohort.params.time_varying
    if not names:
        return Prose(["There are no covariates, and so no hazard ratios."])
    if not varying:
        return Prose()
    return Prose([f"There is no single ratio for {listing(varying)}: see the next section."])


def varying_effects(cohort: Cohort, models: Sequence[Model]) -> Prose:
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
