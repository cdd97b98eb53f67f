"""The output tables. What cannot be estimated is empty, with the reason in `note`."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.competing import predict
from kcorlib.competing.cohort import Cohort
from kcorlib.competing.gray import gray_test
from kcorlib.competing.model import Model, NotEstimable
from kcorlib.competing.predict import Population
from kcorlib.lifetimes import rsurvival
from kcorlib.lifetimes.chisquare import NOT_INDEPENDENT, Test, chi_square

AALEN_JOHANSEN = "aalen_johansen"
OUTSIDE = "outside the Aalen–Johansen interval"
VARIES = "varies with time: see hazard_ratios.csv"

CURVE_PROFILES = 2000
"""A curve is averaged over a systematic sample of this many; a table, over everyone."""

_ROBUST_WORK = 1e9
"""Rows times events, beyond which Aalen–Johansen's robust variance takes too long."""
_TOO_MANY_ROWS = "no interval: too many rows for the robust variance"


def _by_cause(
    models: Sequence[Model],
    estimate: Callable[[Model, str], pd.DataFrame],
    name: str,
    **index: Array,
) -> pd.DataFrame:
    parts = []
    for model in models:
        for cause in model.causes:
            try:
                part = estimate(model, cause)
            except NotEstimable as error:
                empty = dict.fromkeys([name, "low", "high"], np.nan)
                part = pd.DataFrame({**index, **empty, "note": str(error)})
            labels = {"model": model.kind, "cause": cause}
            parts.append(pd.DataFrame({**labels, **part, "note": part.get("note", "")}))
    return pd.concat(parts, ignore_index=True)


def _aalen_johansen(cohort: Cohort, rows: Array, times: Array) -> pd.DataFrame:
    sample = cohort.sample
    follow, cause = sample.follow[rows], sample.cause[rows]
    leave, entry = follow.time, follow.start if np.ptp(follow.start) else None
    costly = follow.robust and len(cause) * np.count_nonzero(cause) > _ROBUST_WORK
    steps = pd.DataFrame(columns=["cause", "time", "cif", "se"], dtype=float)
    if cause.any():
        cluster = None if costly else follow.cluster
        steps = rsurvival.aalen_johansen(leave, cause, entry, follow.weight, cluster=cluster)
    beyond, parts = times > leave.max(), []
    for code, label in enumerate(sample.causes, 1):
        own = steps[steps.cause == code]
        last = np.searchsorted(own.time, times, side="right")
        cif, se = (np.where(beyond, np.nan, np.append(0, own[c])[last]) for c in ("cif", "se"))
        note = np.full(len(times), _TOO_MANY_ROWS if costly else "", object)
        note[cif == 0] = "no interval: no events yet"
        note[times < follow.start.min()] = "no interval: nobody has entered yet"
        note[beyond] = "nobody is followed this long"
        ends = {k: np.where(note, np.nan, v) for k, v in predict.risk_interval(cif, se).items()}
        labels = {"model": AALEN_JOHANSEN, "cause": label, "time": times}
        parts.append(pd.DataFrame({**labels, "cif": cif, **ends, "note": note}))
    return pd.concat(parts, ignore_index=True)


def _outside(cohort: Cohort, fitted: pd.DataFrame, rows: Array, times: Array) -> Array:
    """Which model incidences lie outside the Aalen–Johansen interval.

    Between two coarse times that estimate has yet to step, so the next one's upper end counts.
    """
    stepped = times + 0.9 * cohort.resolution
    both = _aalen_johansen(cohort, rows, np.append(times, stepped.clip(max=cohort.span[1])))
    ends = both[["low", "high"]].to_numpy(float).reshape(len(cohort.sample.causes), 2, -1, 2)
    copies = len(fitted) // ends[:, 0, :, 0].size
    low, high = (np.tile(end.ravel(), copies) for end in (ends[:, 0, :, 0], ends[:, 1, :, 1]))
    return (low < high) & ((fitted.cif < low) | (fitted.cif > high))


def incidence(
    cohort: Cohort, models: Sequence[Model], *, level: str | None = None, curves: bool = False
) -> pd.DataFrame:
    """Each model's incidence, averaged over everyone or a level of the group, and Aalen–Johansen.

    It is at the cohort's `times` or, with `curves`, on its grid. In a table, `note` marks a
    model's incidence that lies outside the Aalen–Johansen interval.
    """
    people, rows = cohort.everyone, np.ones(len(cohort.sample.exit), bool)
    if level is not None:
        inside, rows = cohort.members(level, people.x), cohort.members(level, cohort.sample.x)
        people = Population(people.x[inside], people.weight[inside] / people.weight[inside].sum())
    times = cohort.grid if curves else cohort.times
    people = people.thinned(CURVE_PROFILES) if curves else people
    estimate = partial(predict.incidence, times=times, profiles=people)
    fitted = _by_cause(models, estimate, "cif", time=times)
    if not curves:
        fitted.loc[_outside(cohort, fitted, rows, times), "note"] = OUTSIDE
    return pd.concat([fitted, _aalen_johansen(cohort, rows, times)], ignore_index=True)


def _stacked(parts: dict[str, pd.DataFrame], key: str) -> pd.DataFrame:
    if not parts:
        return pd.DataFrame()
    return pd.concat(parts, names=[key, None]).reset_index(key).reset_index(drop=True)


def incidence_by_group(
    cohort: Cohort, models: Sequence[Model], *, curves: bool = False
) -> pd.DataFrame:
    parts = {
        f"{cohort.group}={level}": incidence(cohort, models, level=level, curves=curves)
        for level in cohort.levels
    }
    return _stacked(parts, "group")


def gray(cohort: Cohort) -> pd.DataFrame:
    """Gray's test between the levels of the group: `cause`, `chisq`, `df`, `p` and `note`."""
    sample, levels, rows = cohort.sample, len(cohort.groups), []
    if not levels:
        return pd.DataFrame()
    reason = NOT_INDEPENDENT if sample.follow.robust else ""
    if np.ptp(sample.entry):
        reason = "it does not allow for delayed entry"
    group = np.argmax(list(cohort.groups.values()), axis=0)
    for code, cause in enumerate(sample.causes, 1):
        test, note = chi_square(np.nan, levels - 1), reason
        if not reason:
            # Each group is counted in two parts: those who end in this cause, and the rest.
            parts = 2 * group + (sample.cause != code)
            events, at_risk, _ = sample.follow.risk_table(parts, 2 * levels)
            test = gray_test(events[::2], events[1::2], at_risk[::2] + at_risk[1::2])
            note = "" if test.df else "no event of this cause sets one group against another"
        rows.append((cause, *test, note))
    return pd.DataFrame(rows, columns=["cause", *Test._fields, "note"])


def net_risk(cohort: Cohort, model: Model, *, curves: bool = False) -> pd.DataFrame:
    times = cohort.grid if curves else cohort.times
    people = cohort.everyone.thinned(CURVE_PROFILES) if curves else cohort.everyone
    estimate = partial(predict.net_risk, times=times, profiles=people)
    return _by_cause([model], estimate, "net_risk", time=times)


def conditional(cohort: Cohort, models: Sequence[Model]) -> pd.DataFrame:
    """From each of the cohort's `times` to the next, among those still free of every event."""
    edges = cohort.times if len(cohort.times) > 1 else np.append(cohort.span[0], cohort.times)
    start, stop, people = edges[:-1], edges[1:], cohort.everyone
    estimate = partial(predict.conditional_incidence, start=start, stop=stop, profiles=people)
    return _by_cause(models, estimate, "cif", start=start, stop=stop)


def coefficients(models: Sequence[Model]) -> pd.DataFrame:
    rows = []
    for model in models:
        for cause in model.causes:
            if cause in model.failures:
                terms, note = model.terms.coding.terms, model.failures[cause]
                rows += [(model.kind, cause, term, np.nan, np.nan, note) for term in terms]
                continue
            for term, coef, se in predict.coefficients(model, cause).itertuples(index=False):
                rows.append((model.kind, cause, term, coef, se, VARIES if np.isnan(coef) else ""))
    return pd.DataFrame(rows, columns=["model", "cause", "term", "coef", "se", "note"])


def fits(models: Sequence[Model]) -> pd.DataFrame:
    rows = []
    for model in models:
        for cause in model.causes:
            fit, numbers = model.fits.get(cause), (np.nan,) * 3
            if fit:
                numbers = fit.log_likelihood, fit.effective_parameters, fit.smoothing[0]
            note = model.failures.get(cause, "")
            rows.append((model.kind, cause, bool(fit), *numbers, model.variance, note))
    names = ["log_likelihood", "effective_parameters", "baseline_smoothing"]
    return pd.DataFrame(rows, columns=["model", "cause", "converged", *names, "variance", "note"])


def _profile(cohort: Cohort, name: str | None = None, value: Array | float = 0) -> Population:
    """Every column at its mean, but for those of one covariate."""
    x = cohort.everyone.weight @ cohort.everyone.x
    if name:
        x[cohort.sample.coding.blocks[name]] = value
    return Population(x[None], np.ones(1))


def hazards(cohort: Cohort, models: Sequence[Model]) -> pd.DataFrame:
    """On the grid, for each level of the group, with other covariates at their means."""
    profiles = {
        f"{cohort.group}={level}": _profile(cohort, cohort.group, value)
        for level, value in cohort.levels.items()
    }
    times = cohort.grid[1:]
    parts = {
        name: _by_cause(
            models, partial(predict.hazard, times=times, profile=p), "hazard", time=times
        )
        for name, p in (profiles or {"all": _profile(cohort)}).items()
    }
    return _stacked(parts, "group")


def _contrasts(cohort: Cohort, name: str) -> Iterator[tuple[str, Population, Population]]:
    """Each level against the reference, or a number's upper quartile against its lower."""
    coding, people = cohort.sample.coding, cohort.everyone
    if levels := coding[name].levels:
        for level, coded in zip(levels[1:], np.eye(len(levels) - 1), strict=True):
            label = f"{name} {level} against {levels[0]}"
            yield label, _profile(cohort, name, coded), _profile(cohort, name)
        return
    values = people.x[:, coding.blocks[name][0]]
    low, high = np.quantile(values, [0.25, 0.75], weights=people.weight, method="inverted_cdf")
    if low == high:
        low, high = values.min(), values.max()
    label = f"{name} {high:.4g} against {low:.4g}"
    yield label, _profile(cohort, name, high), _profile(cohort, name, low)


def hazard_ratios(cohort: Cohort, models: Sequence[Model]) -> pd.DataFrame:
    """Of the time-varying effects, on the grid and at the cohort's `times`."""
    times, parts = np.union1d(cohort.grid[1:], cohort.times), {}
    for varying in models[0].terms.varying:
        for label, profile, reference in _contrasts(cohort, varying.name):
            ratio = partial(predict.hazard_ratio, times=times, profile=profile, reference=reference)
            parts[label] = _by_cause(models, ratio, "hazard_ratio", time=times)
    return _stacked(parts, "contrast")


def with_checks(cohort: Cohort, models: Sequence[Model]) -> Sequence[Model]:
    """The models, fitted again if `check_varying` lets further effects vary."""
    extra = cohort.params.check_varying
    return [cohort.fit(model.kind, extra) for model in models] if extra else models
