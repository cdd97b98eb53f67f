"""The bootstrap: draw each cohort's people again, and repeat the whole normalization."""

from dataclasses import dataclass, field

import numpy as np

from kcorlib.base.arrays import Array, divide
from kcorlib.base.rounding import with_rounding_noise
from kcorlib.cohorts.design import Design
from kcorlib.cohorts.draws import resample_people, stream
from kcorlib.cohorts.strata import Stratum
from kcorlib.methods.base import Method, Normalized
from kcorlib.trust.intervals import sort_replicates
from kcorlib.trust.rounding_noise import replicate_variance
from kcorlib.trust.weekly import kernel

_SMOOTHING_WEEKS = 4
"""The standard deviation of the kernel that smooths a hazard; seasons survive it."""

_MOST_PARTS = 8
"""A sum of more rounded totals than this is hardly any smoother."""

_BLOCK = 250  # replicates normalized at once, few enough to stay in the processor's cache


@dataclass(frozen=True)
class Estimate:
    result: Normalized
    t: Array
    curves: Array
    """In the weeks `t`, shaped (1 + replicates, doses, weeks): the estimate, then replicates."""
    parameters: dict[str, Array] = field(default_factory=dict)
    """Each fitted parameter's replicates, shaped (replicates, doses)."""


def smoothed_risk(deaths: Array, at_risk: Array, weeks: Array) -> Array:
    """The weekly risk, with `weeks` replaced by a moving average over those weeks."""
    t = np.flatnonzero(weeks)
    weights = kernel(t, _SMOOTHING_WEEKS)
    risk = divide(deaths, at_risk)
    risk[t] = np.where(at_risk[t] > 0, divide(weights @ deaths[t], weights @ at_risk[t]), 0)
    return risk


def _median(draws: Array) -> Array:
    """The median of the replicates that did not fail, along the first axis."""
    ordered = sort_replicates(draws)
    middle = (~np.isnan(ordered)).sum(axis=-1, keepdims=True) // 2
    return np.take_along_axis(ordered, middle, axis=-1)[..., 0]


@dataclass
class Bootstrap:
    """One stratum's replicates, drawn once and shared by every method and setting."""

    stratum: Stratum
    deaths: Array
    """The deaths that count as events; people who die otherwise just leave the risk set."""
    outcome: str = "all causes"
    _draws: dict[bytes, tuple[Array, Array]] = field(default_factory=dict)

    def draws(self, smooth: Array | None = None) -> tuple[Array, Array]:
        """Deaths and numbers at risk, shaped (replicates, doses, weeks).

        In the weeks `smooth`, they are drawn from a smoothed hazard. Where the counts were
        rounded, so is each replicate, which gives it the noise of rounding too.
        """
        if not self.stratum.design.params.replicates:
            return np.empty((0, *self.deaths.shape)), np.empty((0, *self.deaths.shape))
        if smooth is None:
            smooth = np.zeros(self.deaths.shape[-1], bool)
        if smooth.tobytes() not in self._draws:
            stratum, params, cohorts = self.stratum, self.stratum.design.params, []
            # A sum of weeks feels only the variance of rounding. A median also feels its lumps.
            totals = (1 + len(stratum.causes)) * len(stratum.cells.step)
            parts = min(totals, _MOST_PARTS) if smooth.any() else 1
            for dose, deaths, at_risk in zip(
                stratum.doses, self.deaths, stratum.at_risk, strict=True
            ):
                rng = stream(params.seed, "bootstrap", *stratum.key, dose, self.outcome)
                risk = smoothed_risk(deaths, at_risk, smooth)
                died, people = resample_people(deaths, at_risk, risk, params.replicates, rng)
                died = with_rounding_noise(died, replicate_variance(stratum, dose), rng, parts)
                cohorts.append((np.minimum(died, people), people))
            # With each cohort's weeks side by side in memory, the methods run faster.
            both = np.empty((2, params.replicates, *self.deaths.shape))
            deaths, at_risk = np.stack(cohorts, axis=2, out=both)
            self._draws[smooth.tobytes()] = deaths, at_risk
        return self._draws[smooth.tobytes()]

    def estimate(self, method: Method, design: Design, weekly: bool = True) -> Estimate:
        """Without `weekly`, only the curves at the anchor and the report week are resampled."""
        result = method.normalize(self.deaths, self.stratum.at_risk, design)
        replicates = design.params.replicates
        t = design.t if weekly else np.intersect1d(design.t, [design.anchor, design.report])
        curves = np.empty((1 + replicates, len(self.deaths), len(t)))
        curves[0] = result.curve[:, t]
        names = method.parameters if weekly else ()
        parameters = {name: np.empty((replicates, len(self.deaths))) for name in names}
        if not replicates:
            return Estimate(result, t, curves, parameters)

        deaths, at_risk = self.draws(method.window(design) & method.smooth_bootstrap)
        for start in range(0, replicates, _BLOCK):
            block = slice(start, start + _BLOCK)
            if not weekly:
                curves[1:][block] = method.curve_at(deaths[block], at_risk[block], design, t)
                continue
            again = method.normalize(deaths[block], at_risk[block], design)
            curves[1:][block] = again.curve
            for name, draws in parameters.items():
                draws[block] = again.fit[name]
        if method.smooth_bootstrap:
            # Smoothed replicates have the right spread, but gather round the smoothed hazard's
            # own fit. Move them on to the estimate.
            with np.errstate(over="ignore", invalid="ignore"):
                curves[1:] *= np.nan_to_num(divide(curves[0], _median(curves[1:])), nan=1.0)
            for name, draws in parameters.items():
                draws += result.fit[name] - _median(draws)
                np.maximum(draws, 0 if name in method.nonnegative else -np.inf, out=draws)
        if method.rounding_errors and design.params.round_counts:
            rng = stream(design.params.seed, "rounding", *self.stratum.key, self.outcome)
            factors, shifts = method.rounding_errors(self.deaths, result, design, rng)
            curves[1:] *= factors[..., t]
            for name in shifts.keys() & parameters.keys():
                parameters[name] += shifts[name]
        return Estimate(result, t, curves, parameters)
