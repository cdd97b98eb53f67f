"""Survival as a Cox model predicts it: S(t, x) = S₀(t) ^ exp(x′β)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError
from kcorlib.base.words import listing
from kcorlib.classical.baseline import baselines
from kcorlib.classical.cox import Cox
from kcorlib.classical.curves import round_times
from kcorlib.classical.extensions import MAX_STRATA
from kcorlib.classical.profiles import (
    Profile,
    given_profiles,
    group_profiles,
    in_words,
    strata_of,
)
from kcorlib.classical.sample import Sample
from kcorlib.lifetimes.followup import FEWEST_SHOWN


def _is_shown(sample: Sample, stratum: int) -> bool:
    """Whether a stratum is large enough to get a baseline.

    Each step of a baseline is one over the risk scores of those at risk, so that of a tiny stratum
    would give away its people's covariates as well as their times.
    """
    follow = sample.follow
    return not sample.strata or follow.in_stratum(stratum).people >= FEWEST_SHOWN


@dataclass(frozen=True, eq=False)
class Prediction:
    """Some profiles, and the model that gives their curves."""

    kind: str
    """The params key that asks for them: `group` or `profiles`."""
    sample: Sample
    cox: Cox | None
    profiles: Sequence[Profile]
    why_none: str = ""

    def curves(self, times: dict[int, Array]) -> dict[tuple[Profile, int], pd.DataFrame]:
        """Each profile's curve in each of its strata for which `times` has an entry."""
        if self.cox is None:
            return {}
        by_stratum = baselines(self.sample, self.cox, times)
        return {
            (profile, stratum): by_stratum[stratum].at(profile.x)
            for profile in self.profiles
            for stratum in sorted(set(times) & set(profile.strata))
        }

    @cached_property
    def asked_strata(self) -> set[int]:
        """Those of any profile."""
        return {code for profile in self.profiles for code in profile.strata}

    @cached_property
    def strata(self) -> list[int]:
        """Those of them that get curves, with the most events first."""
        if self.cox is None:
            return []
        asked = (code for code in strata_of(self.sample) if code in self.asked_strata)
        return [code for code in asked if _is_shown(self.sample, code)]


def _prediction(kind: str, sample: Sample, cox: Cox, profiles: Sequence[Profile]) -> Prediction:
    prediction = Prediction(kind, sample, cox, profiles)
    if (count := len(prediction.asked_strata)) > MAX_STRATA:
        why = (
            f"there are {count:,} strata, each with a baseline of its own, and curves are given "
            f"for up to {MAX_STRATA}. For the curves of one with {FEWEST_SHOWN} or more people, "
            "name it in `profiles`"
        )
    elif not prediction.strata:
        why = (
            f"each would rest on a stratum of under {FEWEST_SHOWN} people, and could identify them"
        )
    else:
        return prediction
    return replace(prediction, cox=None, why_none=why)


def _of_groups(sample: Sample, cox: Cox) -> Prediction:
    """A group that the model lacks gets a baseline for each level, in a fit of its own."""
    if (stratified := sample.stratified_by_group) is not sample:
        try:
            cox = stratified.model()
        except InputError:
            problem = stratified.fit().why_blank() or "Firth's fit did not converge"
            why = f"within the levels of {sample.params.group}, {problem}"
            return Prediction("group", stratified, None, (), why)
    return _prediction("group", stratified, cox, group_profiles(stratified))


def predictions(sample: Sample, cox: Cox) -> list[Prediction]:
    """For the levels of the `sample`'s group, and for its profiles; `cox` is its model."""
    if not cox.terms:
        return []
    asked = [_of_groups(sample, cox)] if sample.params.group else []
    if profiles := given_profiles(sample):
        asked.append(_prediction("profiles", sample, cox, profiles))
    return asked


def _table_times(sample: Sample, times: ArrayLike | None) -> Array:
    """The `times`, or those of the key `times`, or else up to 50 round ones."""
    if times is None:
        times = sample.params.times or round_times([sample.follow], 50)
    return np.atleast_1d(np.asarray(times, float))


def baseline_hazard(sample: Sample, cox: Cox, times: ArrayLike | None = None) -> pd.DataFrame:
    """The baseline of `cox`, the `sample`'s model: its curve where every term is 0.

    `times` are by default those of the key `times`, or up to 50 round ones. Returns a row for each
    `stratum` and `time`: `cumulative_hazard`, and its log, which stays exact where 0 lies far from
    the data; and `survival` with `se`, `low` and `high`. They are NaN before a stratum's first
    entry and past its follow-up. A stratum of under five people is left out. The table is empty
    with no covariates, or with over 50 strata.

    >>> from kcorlib.classical.loading import load_sample
    >>> sample = load_sample(None, {"covariates": ["karno"]})
    >>> baseline_hazard(sample, sample.model(), [30, 90]).cumulative_hazard.round(3).tolist()
    [2.312, 5.781]
    """
    if not cox.terms or len(sample.strata) > MAX_STRATA:
        return pd.DataFrame()
    if not (shown := [code for code in sorted(strata_of(sample)) if _is_shown(sample, code)]):
        return pd.DataFrame()
    wanted = dict.fromkeys(shown, _table_times(sample, times))
    parts = {
        sample.stratum_label(code): baseline.at(np.zeros(len(cox.terms)))
        for code, baseline in baselines(sample, cox, wanted).items()
    }
    table = pd.concat(parts, names=["stratum"]).reset_index(0).reset_index(drop=True)
    log = table.log_cumulative_hazard
    beyond_floats = np.isfinite(log) & ~table.cumulative_hazard.between(1e-300, 1e300)
    table.loc[beyond_floats, "cumulative_hazard"] = np.nan
    table["log_cumulative_hazard"] = log.where(np.isfinite(log))
    return table


def predicted_survival(sample: Sample, cox: Cox, times: ArrayLike | None = None) -> pd.DataFrame:
    """The curves that `cox`, the `sample`'s model, gives to its `group` and to its `profiles`.

    A covariate that a curve does not set is at its mean, or at its commonest level. If the group is
    not in the model, its curves are from a fit that is stratified by it. `times` are by default
    those of the key `times`, or up to 50 round ones.

    Returns a row for each `kind` (`group` or `profiles`), `curve`, `stratum` and `time`: every
    covariate's value in `at`; `survival` with `se` and the log-log interval `low`, `high`;
    `cumulative_hazard`; and a `note`. The estimates are NaN before a stratum's first entry and past
    its follow-up. A stratum of under five people is left out.
    """
    times, parts = _table_times(sample, times), []
    for prediction in predictions(sample, cox):
        curves = prediction.curves(dict.fromkeys(prediction.strata, times))
        for (profile, code), curve in curves.items():
            stratum, at = prediction.sample.stratum_label(code), in_words(profile.values)
            keys = {"kind": prediction.kind, "curve": profile.label, "stratum": stratum, "at": at}
            outside = listing(profile.extrapolated)
            note = f"outside the data's range of {outside}" if outside else ""
            estimates = curve.drop(columns="log_cumulative_hazard")
            parts.append(pd.DataFrame({**keys, **estimates, "note": note}))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
