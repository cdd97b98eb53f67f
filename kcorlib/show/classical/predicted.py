"""Figures and tables of the survival that a Cox model predicts."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from kcorlib.base.arrays import Array
from kcorlib.base.words import counted, listing
from kcorlib.classical.cox import Cox
from kcorlib.classical.prediction import Prediction, predictions
from kcorlib.classical.profiles import Profile, typical_values
from kcorlib.classical.sample import Sample
from kcorlib.lifetimes.cautions import late_entry
from kcorlib.lifetimes.covariates import MAX_GROUPS
from kcorlib.lifetimes.followup import FEWEST_SHOWN, FollowUp, round_step
from kcorlib.lifetimes.levels import in_order, readable
from kcorlib.show.classical.cells import duration
from kcorlib.show.classical.curve_figures import curve_look, draw_steps
from kcorlib.show.classical.models import NO_MODEL
from kcorlib.show.common import style
from kcorlib.show.common.elements import MISSING, Group, Panels, Prose, Table, number, with_interval
from kcorlib.show.common.lifetimes import in_batches, time_name

_STEPS = 120
"""A curve with more events than this is drawn at this many of their times."""
_PANELS = 4


def _drawn_times(follow: FollowUp) -> Array:
    """Event times, half evenly among the events and half along the axis, and the last time."""
    times = np.unique(follow.time[follow.event])
    if len(times) > _STEPS:
        evenly = times.searchsorted(np.linspace(times[0], times[-1], _STEPS // 2))
        times = times[np.union1d(evenly, np.linspace(0, len(times) - 1, _STEPS // 2).astype(int))]
    return np.union1d(times, follow.time.max())


def _stratum_name(prediction: Prediction, stratum: int) -> str:
    """The stratum's label, less the group where that is told by the curves' own labels."""
    sample, label = prediction.sample, prediction.sample.stratum_label(stratum)
    if prediction.kind == "group" and sample.params.group not in sample.coding.names:
        (level,) = (p.label for p in prediction.profiles if stratum in p.strata)
        padded = f", {label}, ".replace(f", {sample.params.group}={level}, ", ", ")
        label = padded.removeprefix(", ").removesuffix(", ")
    return readable(label)


def _in_reading_order(prediction: Prediction) -> list[Profile]:
    by_label = {profile.label: profile for profile in prediction.profiles}
    labels = in_order(by_label) if prediction.kind == "group" else by_label
    return [by_label[label] for label in labels]


def _value_text(sample: Sample, name: str, value: str) -> str:
    if not sample.coding[name].levels and float(value) % 1:
        spread = sample.table[name].std()
        value = number(float(value), 3 + int(np.log10(max(abs(float(value)) / spread, 1))))
    return readable(f"{name}={value}")


def _about(prediction: Prediction) -> Prose:
    """Who the curves are of."""
    sample, profiles = prediction.sample, prediction.profiles
    group = sample.params.group if prediction.kind == "group" else None
    if prediction.cox is None:
        what = f"adjusted curves by {group}" if group else "predicted curves"
        return Prose([f"There are no {what}: {prediction.why_none}."])
    typical, sentences = typical_values(sample), []
    given = [{group}] if group else [set(profile) for profile in sample.params.profiles or [{}]]
    held = [name for name in typical if any(name not in names for names in given)]
    if values := listing([_value_text(sample, name, typical[name]) for name in held]):
        opening = "Where a profile does not say otherwise, its curve"
        if group or not sample.params.profiles:
            opening = f"Each curve by {group}" if group else "The curve"
        sentences.append(
            f"{opening} is for a person with {values}: the whole sample's mean or, for a category "
            "or a column of two values, the commonest. It is not the average of people's curves."
        )
    if group and group not in typical:
        how = "" if group in sample.params.strata else ", in a second fit of the same covariates"
        sentences.append(f"Each level of {group} has a baseline of its own{how}.")
    elif group and not sample.coding[group].levels:
        means = [_value_text(sample, group, p.values[group]) for p in _in_reading_order(prediction)]
        sentences.append(f"Its levels are taken at {listing(means)}.")
    if not (group or sample.params.profiles):
        sentences.append("For other people, set `profiles` in a params file, or name a --group.")
    if sample.follow.start.any():
        where = " into their stratum" if sample.strata else ""
        sentences.append(
            f"A curve is for someone who is free of the event at the first entry{where}, and whose "
            "covariates do not change."
        )
    if small := len(prediction.asked_strata) - len(prediction.strata):
        sentences.append(
            f"There is no curve for {counted(small, 'stratum', 'strata')} of under {FEWEST_SHOWN} "
            "people, as it could identify them."
        )
    warnings = [
        f"The profile {readable(p.label)} lies outside the data's range of "
        f"{listing(p.extrapolated)}, so its curve rests on the model's form alone."
        for p in profiles
        if p.extrapolated
    ]
    codes = sorted(prediction.strata)
    follow = {sample.stratum_label(code): sample.follow.in_stratum(code) for code in codes}
    warnings += late_entry(follow, "these curves")
    return Prose([" ".join(sentences)] if sentences else [], warnings)


class _Drawn(NamedTuple):
    place: int
    """Among the profiles, so that one has the same colour in every panel."""
    label: str
    start: float
    curve: pd.DataFrame


def _panel(sample: Sample, title: str, curves: Sequence[_Drawn], end: float) -> Figure:
    axes = style.panel(title, "predicted survival", time_name(sample.params), height=3.3)
    for place, label, start, curve in curves:
        known = curve[(curve.time >= start) & curve.survival.notna()]
        look = curve_look(place % MAX_GROUPS, label)
        draw_steps(axes, known, ("survival", "low", "high"), (start, 1), **look)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    bottom = max(axes.get_ylim()[0], 0)
    axes.set_ylim(bottom, 1 + 0.05 * (1 - bottom))
    axes.set_xlim(right=end + 0.03 * (end - sample.follow.start.min()))
    return style.figure_of(axes)


def _tabled_times(sample: Sample) -> Array:
    """Those of the key `times`, or round ones by which a quarter, half and most events occur."""
    if sample.params.times:
        return np.array(sample.params.times)
    first, event_times = sample.follow.start.min(), sample.follow.time[sample.follow.event]
    quantiles = np.quantile(event_times, [0.25, 0.5, 0.9])
    step = round_step(quantiles[-1] - first, 30) if quantiles[-1] > first else 1
    multiples = np.floor(quantiles / step + 1e-9).clip(first // step + 1)
    return np.unique(np.round(multiples * step, 12))


def _share(survival: float) -> str:
    if 0 <= survival < 0.0005:
        return "<0.1%"
    if 0.9995 <= survival < 1:
        return ">99.9%"
    return MISSING if np.isnan(survival) else f"{survival:.1%}"


def _curves(prediction: Prediction) -> list[Panels | Table]:
    """A panel for each of the strata with most events, and the same curves at a few times."""
    sample, profiles = prediction.sample, _in_reading_order(prediction)
    names = {stratum: _stratum_name(prediction, stratum) for stratum in prediction.strata}
    panels = list(dict.fromkeys(names.values()))
    follow = {s: sample.follow.in_stratum(s) for s in sorted(names) if names[s] in panels[:_PANELS]}
    tabled, end = _tabled_times(sample), max(own.time.max() for own in follow.values())
    curves = prediction.curves({s: np.union1d(_drawn_times(f), tabled) for s, f in follow.items()})

    labels = [readable(profile.label) for profile in profiles]
    heading, subject = "Group", f"Adjusted survival by {sample.params.group}"
    if prediction.kind == "profiles":
        heading, subject = "Profile", "Predicted survival"
        if len(labels) > 1:  # a legend cuts long labels short
            labels = [f"({place}) {label}" for place, label in enumerate(labels, 1)]
    figures, rows = [], []
    for name in dict.fromkeys(names[stratum] for stratum in follow):
        drawn = [
            _Drawn(place, labels[place], follow[stratum].start.min(), curves[profile, stratum])
            for place, profile in enumerate(profiles)
            for stratum in follow
            if names[stratum] == name and (profile, stratum) in curves
        ]
        title = f"{subject}, {name}" if name else subject
        figures += [_panel(sample, title, batch, end) for batch in in_batches(drawn, MAX_GROUPS)]
        for one in drawn:
            cells = one.curve.set_index("time").loc[tabled, ["survival", "low", "high"]].to_numpy()
            texts = [with_interval(value, low, high, _share) for value, low, high in cells]
            rows.append([name, one.label, *texts])

    kind = "robust " if sample.follow.robust else ""
    caption = f"Survival from the Cox model, with {kind}pointwise 95% bands."
    if len(panels) > _PANELS:
        caption += (
            f" Of {len(panels)} strata, the {_PANELS} with most events are shown; "
            "predicted_survival.csv has them all."
        )
    headings = [f"At {duration(sample, time)}" for time in tabled]
    frame = pd.DataFrame(rows, columns=["Stratum", heading, *headings])
    frame = frame if frame.Stratum.any() else frame.drop(columns="Stratum")
    unseen = "before the first entry or " if sample.follow.start.any() else ""
    legend = dict.fromkeys(
        headings[:1],
        f"no interval before the first event, and a dash {unseen}past the end of follow-up.",
    )
    table = Table(frame, f"{subject}, with 95% intervals", legend)
    return [Panels(figures, caption), table]


@style.styled()
def predicted_curves(sample: Sample, cox: Cox) -> Group:
    """Panels and tables of the curves of `prediction.predicted_survival`, and whose they are.

    `cox` is the `sample`'s model.
    """
    parts: list[Any] = []
    for prediction in predictions(sample, cox):
        parts.append(_about(prediction))
        if prediction.cox is not None:
            parts += _curves(prediction)
    return Group(parts or [NO_MODEL])
