"""KCOR 7.6: gamma frailty on a Gompertz baseline, fitted to weekly hazards in several windows.

With s = t − skip, the model is h(s) = b(s) / (1 + θ X(s)). The baseline b grows with age from the
level k of the first four weeks. The exposure X is its sum, plus a step for each wave that lies
between two runs of quiet weeks. docs/explanation/method.md gives every rule.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import poch

from kcorlib.base.arrays import Array, accumulate, divide, increments, reasons
from kcorlib.base.weeks import parse_windows
from kcorlib.base.words import counted, listing
from kcorlib.cohorts.design import Design
from kcorlib.cohorts.params import Params
from kcorlib.methods.base import Description, Method, Normalized, Wording
from kcorlib.methods.gamma import FRAILTY_WORK, invert

LEVEL_WEEKS = 4
LARGEST_THETA = 100.0
PASSES = 25

# Each way out of the fit: the original program's status, and the cause in words.
EXITS = {
    "short": ("NOT_IDENTIFIED", "follow-up has fewer than 3 quiet weeks"),
    "no level": ("NOT_IDENTIFIED", "the cohort has no deaths in the four weeks that set k"),
    "few deaths": ("INSUFFICIENT_DEATHS", "there are fewer than 30 deaths in the quiet weeks"),
    "short run": ("NOT_IDENTIFIED", "the first run of quiet weeks is shorter than 3 weeks"),
    "no wave": ("INSUFFICIENT_SIGNAL", "deaths up to a later quiet window show no excess"),
    "few weeks": ("NOT_IDENTIFIED", "fewer than 6 weeks are fitted"),
    "flat": ("NOT_IDENTIFIED", "the cumulative baseline rises by under 0.0001"),
    "bound": ("INSUFFICIENT_SIGNAL", "the fit reaches its upper bound, 100"),
    "empty week": ("INSUFFICIENT_SIGNAL", "a week that is fitted has no deaths"),
    "unsettled": ("NOT_IDENTIFIED", f"the fit does not settle in {PASSES} passes"),
}


def quiet_weeks(design: Design) -> Array:
    return design.within(parse_windows(design.params.gamma7_windows)) & (design.t >= design.skip)


def _level_weeks(design: Design) -> Array:
    return (design.t >= design.skip) & (design.t < design.skip + LEVEL_WEEKS)


def _ageing(design: Design) -> Array:
    """The baseline for k = 1. The original's year has 52 weeks."""
    return np.exp(design.params.gamma7_growth_per_year / 52 * (design.t - design.skip))


def _runs(quiet: Array) -> Array:
    """The first week of each run of quiet weeks, and the week after its last; shaped (runs, 2)."""
    return np.flatnonzero(np.diff(quiet, prepend=False, append=False)).reshape(-1, 2)


def least_squares(hazard: Array, baseline: Array, exposure: Array, start: Array) -> Array:
    """For each row, the θ in [0, 100] that minimizes Σ (hazard − baseline / (1 + θ exposure))².

    Newton's method runs from `start`, and halves its bracket where a step would leave it.
    """
    optimum, rows = start.copy(), np.arange(len(start))
    theta, low, high = start, np.full(len(start), -np.inf), np.full(len(start), np.inf)
    for _ in range(100):
        kept = 1 / (1 + theta[:, None] * exposure)
        fitted, pull = baseline * kept, exposure * kept
        fall, residual = fitted * pull, hazard - fitted
        slope, gauss = np.vecdot(residual, fall), np.vecdot(fall, fall)
        curvature = gauss - 2 * np.vecdot(residual * pull, fall)
        low, high = np.where(slope < 0, theta, low), np.where(slope > 0, theta, high)
        step = slope / np.maximum(curvature, 0.1 * gauss + 1e-300)
        trial = np.clip(theta - step, 0, LARGEST_THETA)
        # Newton's error is about the square of its last step.
        moving = np.abs(trial - theta) > 1e-6 * (1 + theta)
        outside = moving & ((trial <= low) | (trial >= high))
        trial[outside] = (low[outside] + high[outside]) / 2
        optimum[rows] = theta = trial
        if not moving.any():
            break
        if not moving.all():
            rows, theta, low, high = rows[moving], theta[moving], low[moving], high[moving]
            hazard, baseline, exposure = hazard[moving], baseline[moving], exposure[moving]
    return optimum


@dataclass(frozen=True)
class _Waves:
    """What turns a θ into the exposure X of some weeks. It is the same for every cohort."""

    gaps: slice
    """The weeks from s = 0 up to the last e, the week before the last run."""
    before: Array
    """Shaped (those weeks, waves): 1 for a week that comes before the wave's e."""
    at_ends: Array
    """B at each e, for k = 1."""
    passed: Array
    """Shaped (waves, weeks wanted): 1 for a week that comes after the wave's e."""
    summed: Array
    """B in the weeks wanted, for k = 1."""

    @classmethod
    def of(cls, design: Design, weeks: Array) -> Self:
        ageing = _ageing(design) * (design.t >= design.skip)
        summed, ends = np.cumsum(ageing) - ageing, _runs(quiet_weeks(design))[1:, 0] - 1
        gaps = slice(design.skip, ends.max(initial=0))
        before, passed = design.t[gaps, None] < ends, ends[:, None] < design.t[weeks]
        return cls(gaps, 1.0 * before, summed[ends], 1.0 * passed, summed[weeks])

    def steps(self, hazard: Array, k: Array, theta: Array) -> Array:
        """Each wave's excess d, from R(s + 1) = R(s) + h(s) (1 + θR(s)) in closed form.

        That recurrence makes 1 + θR the product of 1 + θh over the earlier weeks.
        """
        theta = np.maximum(theta, 1e-100)[..., None]
        with np.errstate(over="ignore"):
            growth = np.expm1(np.minimum(np.log1p(theta * hazard) @ self.before, 200))
        return increments(growth / theta - k[..., None] * self.at_ends)

    def exposure(self, steps: Array, k: Array) -> Array:
        return k[..., None] * self.summed + np.maximum(steps, 0) @ self.passed


def _iterate(
    hazard: Array, k: Array, design: Design, used: Array, first_run: slice
) -> tuple[Array, dict[str, Array]]:
    """For rows of hazards, the θ that the passes end at, and which rows take each later exit."""
    waves, baseline = _Waves.of(design, used), k[:, None] * _ageing(design)[used]
    between, seen = hazard[:, waves.gaps], hazard[:, used]
    first = np.isin(design.t[used], design.t[first_run])
    theta = least_squares(
        seen[:, first], baseline[:, first], k[:, None] * waves.summed[first], np.zeros(len(k))
    )
    steps = waves.steps(between, k, theta)
    no_wave = (steps <= 0).any(axis=1)
    rows = np.flatnonzero(~no_wave)
    for _ in range(PASSES):
        if not rows.size:
            break
        old, exposure = theta[rows], waves.exposure(steps[rows], k[rows])
        theta[rows] = least_squares(seen[rows], baseline[rows], exposure, old)
        rows = rows[np.abs(theta[rows] - old) >= 1e-8]
        steps[rows] = waves.steps(between[rows], k[rows], theta[rows])

    exposure = waves.exposure(steps, k)
    misfit = (seen - baseline / (1 + theta[:, None] * exposure)) / (seen + 1e-12)
    return theta, {
        "no wave": no_wave,
        "few weeks": np.full(len(k), used.sum() < 6),
        "flat": exposure[:, -1] - exposure[:, 0] < 1e-4,
        "bound": theta >= 99.9,
        "empty week": np.sqrt(np.mean(misfit**2, axis=1)) > 1e5,
        "unsettled": np.bincount(rows, minlength=len(k)) > 0,
    }


def _fell_back(exits: dict[str, Array]) -> Array:
    """Too few weeks, or too flat a baseline, changes the status and leaves θ as it is."""
    return np.any([exits[name] for name in EXITS if name not in ("few weeks", "flat")], axis=0)


def fit(hazard: Array, k: Array, deaths: Array, design: Design) -> tuple[Array, dict[str, Array]]:
    """Fit KCOR 7's θ in the windows of `design`.

    `hazard` and `deaths` are weekly, shaped (..., cohorts, weeks), and the level `k` is shaped
    (..., cohorts). Returns the θ to apply, and for each way in which the fit can end early, the
    cohorts for which it did. Those arrays are shaped like `k`.
    """
    hazard = np.where(np.isnan(hazard), 0, hazard)  # with nobody at risk there are no deaths
    quiet = quiet_weeks(design)
    used, runs = quiet | _level_weeks(design), _runs(quiet)
    exits = {name: np.zeros(k.shape, bool) for name in EXITS}
    exits["short"] |= quiet.sum() < 3
    exits["no level"] |= k <= 1e-12
    exits["few deaths"] |= deaths[..., quiet].sum(axis=-1) < 30
    exits["short run"] |= (np.diff(runs[:1]) < 3).any()
    theta, tried = np.zeros(k.shape), ~np.any(list(exits.values()), axis=0)
    if tried.any():
        theta[tried], later = _iterate(hazard[tried], k[tried], design, used, slice(*runs[0]))
        for name, taken in later.items():
            exits[name][tried] = taken
    theta[_fell_back(exits) | (theta < 1e-10)] = 0
    return theta, exits


def wave_weeks(design: Design) -> Array:
    """Which weeks of `design` are corrected for a wave.

    Returns truth values shaped (weeks,). None is true without `wave_alpha`, or for all ages.
    """
    wanted = design.params.wave_alpha is not None and not design.pooled
    return design.within(parse_windows(design.params.wave_window)) & wanted


def correct_wave(curve: Array, k: Array, theta: Array, design: Design) -> Array:
    """Shrink a wave's excess over the baseline, as if it struck in proportion to frailty^α."""
    weeks, rows = np.flatnonzero(wave_weeks(design)), theta > 0
    if not weeks.size:
        return curve
    alpha, corrected, later = design.params.wave_alpha, curve.copy(), curve[rows, weeks[0] :]
    inside, ageing = later[:, : len(weeks)], _ageing(design)[weeks]
    path = inside[:, :1] + k[rows, None] * (np.cumsum(ageing) - ageing[0])
    variance = theta[rows, None] / (1 + theta[rows, None] * inside)
    # Pochhammer's symbol is Γ(1/v + α) / Γ(1/v), and stays exact where 1/v is huge.
    factor = variance**alpha * poch(1 / variance, alpha)
    shrunk = np.where(inside - path > 1e-12, path + (inside - path) / factor, inside)
    shrunk = np.maximum.accumulate(shrunk, axis=1)
    later[:, len(weeks) :] += shrunk[:, -1:] - inside[:, -1:]
    inside[:] = shrunk
    corrected[rows, weeks[0] :] = later
    return corrected


def normalize(deaths: Array, at_risk: Array, design: Design) -> Normalized:
    """Fit θ on the quiet windows, or fall back to θ = 0, and invert the observed curve.

    `deaths` and `at_risk` are weekly counts, shaped (..., cohorts, weeks) like the curves returned.
    `design` gives the windows, the growth rate and the wave correction. The fit holds `k`, the
    `theta` applied and the `status`, each shaped (..., cohorts).

    >>> from kcorlib import load_study
    >>> stratum = load_study().stratum()
    >>> normalize(stratum.deaths, stratum.at_risk, stratum.design).fit["status"].tolist()
    ['INSUFFICIENT_SIGNAL', 'OK', 'OK']
    """
    hazard = -np.log1p(-np.minimum(divide(deaths, at_risk), 0.999))
    observed = accumulate(hazard, design.skip)
    level = _level_weeks(design)
    k = np.nan_to_num(hazard[..., level]) @ (1 / _ageing(design)[level]) / max(level.sum(), 1)

    theta, exits = fit(hazard, k, deaths, design)
    fell_back = _fell_back(exits)

    highest = np.fmax.reduce(observed, axis=-1, initial=1e-300)
    curve = correct_wave(invert(observed, np.minimum(theta, 80 / highest)), k, theta, design)
    status = reasons(*((exits[name], EXITS[name][0]) for name in EXITS), (np.array(True), "OK"))
    remark = reasons(
        *(
            (exits[n] & fell_back, f"{s}, so θ = 0 is used ({why})")
            for n, (s, why) in EXITS.items()
        ),
        *((exits[n], f"{s}, though θ is applied ({why})") for n, (s, why) in EXITS.items()),
    )
    estimates = {"k": np.where(exits["no level"], np.nan, k), "theta": theta, "status": status}
    used, failure = (
        np.broadcast_to(quiet_weeks(design) | level, hazard.shape),
        np.full_like(remark, ""),
    )
    return Normalized(observed, curve, used, estimates, failure, remark, remark != "", fell_back)


def fitted_rate(result: Normalized, design: Design) -> Array:
    k, theta = result.fit["k"], result.fit["theta"]
    waves = _Waves.of(design, design.t)
    hazard = np.nan_to_num(increments(result.observed))[..., waves.gaps]
    exposure = waves.exposure(waves.steps(hazard, k, theta), k)
    return k[..., None] * _ageing(design) / (1 + theta[..., None] * exposure)


def _choices(design: Design) -> dict[str, tuple[Any, ...]]:
    growth = {"gamma7_growth_per_year": (0.07, 0.085, 0.1)}
    # At α = 1 the correction changes nothing.
    return growth if design.params.wave_alpha is None else growth | {"wave_alpha": (1, 1.18)}


def _describe(design: Design) -> Description:
    params, quiet = design.params, quiet_weeks(design)
    text = (
        f"In this run the baseline grows at the rate {params.gamma7_growth_per_year:g} a year, and "
        f"follow-up holds {counted(quiet.sum(), 'quiet week')} in "
        f"{counted(len(_runs(quiet)), 'run')}. "
    )
    if (weeks := design.t[wave_weeks(design)]).size:
        text += (
            f"The wave from {design.weeks[weeks[0]]} to {design.weeks[weeks[-1]]} is corrected, "
            f"with α = {params.wave_alpha:g}."
        )
    elif params.wave_alpha is None:
        text += "No wave is corrected, since wave_alpha is not set."
    elif design.pooled:
        text += "No wave is corrected, since this stratum pools all ages."
    else:
        text += "No wave is corrected, since wave_window lies outside the follow-up."
    if design.covers(parse_windows(params.gamma7_windows)):
        return Description([text])
    return Description([f"{text} Follow-up covers gamma7_windows only in part."])


def _wording(params: Params) -> Wording:
    windows = listing(params.gamma7_windows.replace(":", " to ").split(","))
    settings = (
        f"It was fitted to the weekly hazards, −log(1 − m), of {windows}, with a baseline that "
        f"grew at the rate {params.gamma7_growth_per_year:g} a year. Where that fit failed, the "
        "variance of frailty was taken as 0."
    )
    varied = "the baseline's growth"
    if params.wave_alpha is not None:
        settings += (
            f" The wave of {params.wave_window.replace(':', ' to ')} was corrected with the "
            f"exponent {params.wave_alpha:g}, except where all ages were fitted together."
        )
        varied += ", and the wave's exponent"
    return Wording("the gamma-frailty model of KCOR 7", settings, [FRAILTY_WORK], varied)


METHOD = Method(
    "gamma7",
    "KCOR 7",
    normalize,
    ("k", "theta"),
    fitted_rate,
    quiet_weeks,
    window_key="gamma7_windows",
    choices=_choices,
    columns={
        "k": ("k", "the weekly hazard in the first four weeks after those skipped."),
        "theta": ("θ", "the variance of frailty that is applied; 0 leaves the curve as observed."),
        "status": ("Status", "how the fit ended, in the original program's words."),
    },
    describe=_describe,
    wording=_wording,
)
