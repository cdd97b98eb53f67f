"""What the data say against the assumptions of the two models."""

import json
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from kcorlib.base.arrays import Array
from kcorlib.base.words import listing
from kcorlib.competing.cohort import Cohort
from kcorlib.competing.empty import Empty, empty_levels, levels_of
from kcorlib.competing.sample import Histories
from kcorlib.competing.time_steps import Recording
from kcorlib.lifetimes import rsurvival
from kcorlib.lifetimes.chisquare import chi_square
from kcorlib.lifetimes.followup import FollowUp

_LEVEL = 0.01
"""Of the tests that follow-up is alike, shared among the covariates."""
_GAP = 0.15
"""The least gap in the chance of being under observation that is worth a warning. It is taken
between the 5th and 95th percentiles of a covariate's effect, up to the time of 90% of events."""


def _depends_on(sample: Histories, follow: FollowUp, times: Array) -> list[str]:
    """The covariates on which the events of `follow` depend, clearly and by much at some `times`.

    Each is judged alone, by a Cox model's score test and its first Newton step, which unlike the
    estimate is finite where a level has none of these events.
    """
    if not follow.event.any():
        return []
    x, blocks = (sample.x - sample.x.mean(axis=0)) / sample.x.std(axis=0), sample.coding.blocks
    curve = rsurvival.kaplan_meier(replace(follow, cluster=None))
    observed = np.append(1, curve.survival)[curve.time.searchsorted(times)]
    null = rsurvival.cox(follow, x, "breslow", np.zeros(x.shape[1]))
    information, names = np.linalg.pinv(null.var, hermitian=True), []
    for name, columns in blocks.items():
        score = null.gradient[columns]
        step = np.linalg.pinv(information[np.ix_(columns, columns)], hermitian=True) @ score
        if chi_square(score @ step, len(columns)).p < _LEVEL / len(blocks):
            low, high = np.exp(np.quantile(x[:, columns] @ step, [0.05, 0.95]).clip(-20, 20))
            if (observed**low - observed**high).max() > _GAP:
                names.append(name)
    return names


def uneven_follow_up(sample: Histories) -> list[str]:
    """A warning if censoring or entry depends on a covariate, within any censoring groups."""
    if len(sample.causes) == 1 or not sample.coding.names:
        return []
    follow = replace(sample.follow, strata=sample.censoring_group)
    times = np.quantile(sample.exit[follow.event], [0.1, 0.25, 0.5, 0.75, 0.9])
    leaving = replace(follow, event=~follow.event & follow.last_rows)
    # With time reversed, entering is an event among those who are under observation.
    late = follow.first_rows & (sample.entry > sample.entry.min())
    entering = replace(follow, time=-sample.entry, event=late, entry=-sample.exit)
    names = _depends_on(sample, leaving, times) + _depends_on(sample, entering, -times)
    if not (names := list(dict.fromkeys(names))):
        return []
    remedy = "Cut it into a few levels in a new column, and name that with --censoring-group."
    if levelled := [name for name in names if levels_of(sample, name)]:
        remedy = f"Add {','.join(levelled)} to --censoring-group, for weights within each level."
    return [
        f"Follow-up differs by {listing(names)}. The Fine–Gray weights take it to be alike, so "
        "that model's ratios may be biased, as may Aalen–Johansen over everyone; the "
        f"cause-specific model is not affected. {remedy}"
    ]


def off_step(recordings: Mapping[str, Recording], given: Mapping[str, float]) -> list[str]:
    """A warning for each cause whose times mostly share a step. `given` are those set so far."""
    warnings = []
    for cause, (step, usual_step, off, events) in recordings.items():
        if not off:
            continue
        observed = (
            f"Of the {events:,} events of cause '{cause}', {events - off:,} lie on steps of "
            f"{usual_step:.6g}."
        )
        if step == usual_step:
            warnings.append(f"{observed} That step is taken for them all.")
            continue
        taken = f"as recorded in steps of {step:.6g}" if step else "as exact"
        setting = json.dumps({**given, cause: float(f"{usual_step:.6g}")}, ensure_ascii=False)
        warnings.append(
            f"{observed} That is too few to take the step for them all, so their times are taken "
            f"{taken}, which can bias the models. If the event is seen only at such intervals, as "
            f"at visits, set `resolution: {setting}` in a params file."
        )
    return warnings


def without_events(cohort: Cohort) -> list[str]:
    """A warning for each cause that some level has no events of."""
    sample, warnings = cohort.sample, []
    for cause, levels in zip(sample.causes, empty_levels(sample), strict=True):
        if not levels:
            continue
        text = (
            f"For {cohort.cause_name(cause)}, there are {Empty(levels).reason}. The models give "
            "such a level a hazard of 0 and no hazard ratio, and their intervals do not allow for "
            "its true hazard being higher."
        )
        if any(sample.coding[v.name].levels[:1] == (v.label,) for v in levels):
            text += " To compare the other levels, choose one of them with `reference`."
        warnings.append(text)
    return warnings
