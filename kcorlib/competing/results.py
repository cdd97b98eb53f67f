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

_MOST_JUMPS = 300
"""An Aalen–Johansen curve is given at up to this many of its own steps, beside the grid."""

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
    before, beyond, parts = times < follow.start.min(), times > leave.max(), []
    for code, label in enumerate(sample.causes, 1):
        own = steps[steps.cause == code]
        last = np.searchsorted(own.time, times, side="right")
        cif, se = np.append(0, own.cif)[last], np.append(0, own.se)[last]
        cif[before | beyond] = se[before | beyond] = np.nan
        note = np.full(len(times), _TOO_MANY_ROWS if costly else "", object)
        note[cif == 0] = "no interval: no events yet"
        note[before] = "nobody has entered yet"
        note[beyond] = "nobody is followed this long"
        ends = {k: np.where(note, np.nan, v) for k, v in predict.risk_interval(cif, se).items()}
        labels = {"model": AALEN_JOHANSEN, "cause": label, "time": times}
        parts.append(pd.DataFrame({**labels, "cif": cif, **ends, "note": note}))
    return pd.concat(parts, ignore_index=True)


def _outside(cohort: Cohort, fitted: pd.DataFrame, rows: Array, times: Array) -> Array:
    """Which model incidences lie outside the Aalen–Johansen interval.

    Between two coarse times that estimate has yet to step, so the next one's upper end counts.
    """
    causes = np.arange(len(cohort.sample.causes))
    steps = np.array(cohort.sample.resolution)
    stepped = (times + 0.9 * steps[:, None]).clip(max=cohort.span[1])
    both = _aalen_johansen(cohort, rows, np.append(times, stepped))
    ends = both[["low", "high"]].to_numpy(float).reshape(len(causes), -1, len(times), 2)
    copies = len(fitted) // stepped.size
    low, high = (
        np.tile(e.ravel(), copies) for e in (ends[:, 0, :, 0], ends[causes, causes + 1, :, 1])
    )
    return (low < high) & ((fitted.cif < low) | (fitted.cif > high))


def incidence(
    cohort: Cohort, models: Sequence[Model], *, level: str | None = None, curves: bool = False
) -> pd.DataFrame:
    """The cumulative incidence of each cause by each of `models`, and by Aalen–Johansen.

    It is averaged over the `cohort`, or over one `level` of its group, at the cohort's `times` or,
    with `curves`, at enough times to draw. Returns a row for each `model`, `cause` and `time`:
    `cif`, `low`, `high` and `note`. At the cohort's times, `note` marks a model's incidence that
    lies outside the Aalen–Johansen interval.
    """
    people, rows = cohort.everyone, np.ones(len(cohort.sample.exit), bool)
    if level is not None:
        rows = cohort.members(level, cohort.sample.x)
        own = rows & cohort.sample.follow.first_rows
        own = own if own.any() else rows  # a level that people only move into
        people = predict.population(cohort.sample.x[own], cohort.sample.weight[own])
    times = cohort.grid if curves else cohort.times
    people = people.thinned(CURVE_PROFILES) if curves else people
    estimate = partial(predict.incidence, times=times, profiles=people)
    fitted = _by_cause(models, estimate, "cif", time=times)
    if not curves:
        fitted.loc[_outside(cohort, fitted, rows, times), "note"] = OUTSIDE
    elif len(jumps := np.unique(cohort.sample.exit[rows & (cohort.sample.cause > 0)])):
        times = np.union1d(times, jumps[:: -(-len(jumps) // _MOST_JUMPS)])
    return pd.concat([fitted, _aalen_johansen(cohort, rows, times)], ignore_index=True)


def _stacked(parts: dict[str, pd.DataFrame], key: str) -> pd.DataFrame:
    if not parts:
        return pd.DataFrame()
    return pd.concat(parts, names=[key, None]).reset_index(key).reset_index(drop=True)


def incidence_by_group(
    cohort: Cohort, models: Sequence[Model], *, curves: bool = False
) -> pd.DataFrame:
    """`incidence` for each level of the `cohort`'s group, with the same `models` and `curves`.

    The result has the further column `group`. With no group it is empty.
    """
    parts = {
        f"{cohort.group}={level}": incidence(cohort, models, level=level, curves=curves)
        for level in cohort.levels
    }
    return _stacked(parts, "group")


def gray(cohort: Cohort) -> pd.DataFrame:
    """Gray's test of equal incidence between the levels of the `cohort`'s group.

    Returns a row for each `cause`: `chisq`, `df`, `p`, and a `note` that says why any is NaN. With
    no group it is empty.
    """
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
    """1 − exp(−H) of each cause in `model`, averaged over the `cohort`.

    For a cause-specific model this is not an incidence. Returns a row for each `cause` and `time`:
    `net_risk`, `low`, `high` and `note`. Times are the cohort's or, with `curves`, a fine grid.
    """
    times = cohort.grid if curves else cohort.times
    people = cohort.everyone.thinned(CURVE_PROFILES) if curves else cohort.everyone
    estimate = partial(predict.net_risk, times=times, profiles=people)
    return _by_cause([model], estimate, "net_risk", time=times)


def conditional(cohort: Cohort, models: Sequence[Model]) -> pd.DataFrame:
    """Incidence from each of the `cohort`'s times to the next, among those still free of events.

    Returns a row for each of `models`, each `cause` and each `start` and `stop`: `cif`, `low`,
    `high` and `note`.
    """
    edges = cohort.times if len(cohort.times) > 1 else np.append(cohort.span[0], cohort.times)
    start, stop, people = edges[:-1], edges[1:], cohort.everyone
    estimate = partial(predict.conditional_incidence, start=start, stop=stop, profiles=people)
    return _by_cause(models, estimate, "cif", start=start, stop=stop)


def coefficients(models: Sequence[Model]) -> pd.DataFrame:
    """The log hazard ratios of `models`, per unit of each term.

    Returns a row for each `model`, `cause` and `term`: `coef`, `se`, and a `note` that says why
    they are NaN, as they are for an effect that varies with time.
    """
    rows = []
    for model in models:
        for cause in model.causes:
            if cause in model.failures:
                terms, note = model.terms.coding.terms, model.failures[cause]
                rows += [(model.kind, cause, term, np.nan, np.nan, note) for term in terms]
                continue
            varying = {j for v in model.terms.varying for j in model.terms.coding.blocks[v.name]}
            for j, term, coef, se in predict.coefficients(model, cause).itertuples():
                why = VARIES if j in varying else model.fit(cause).empty.reason
                rows.append((model.kind, cause, term, coef, se, why if np.isnan(coef) else ""))
    return pd.DataFrame(rows, columns=["model", "cause", "term", "coef", "se", "note"])


def fits(models: Sequence[Model]) -> pd.DataFrame:
    """How each of `models` was fitted.

    Returns a row for each `model` and `cause`: `converged`, `log_likelihood`,
    `effective_parameters`, `baseline_smoothing`, the kind of `variance`, and a `note` that says why
    a fit failed.
    """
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


def _profile(
    cohort: Cohort, model: Model, cause: str, name: str | None, value: Array | float
) -> Population:
    """The columns of covariate `name` at `value`, and every other at its mean.

    The mean leaves out any level with no events of the cause, since that has no coefficient.
    """
    people, coding = cohort.everyone, cohort.sample.coding
    weight = people.weight * ~model.fit(cause).empty.holds(coding, people.x)
    if not weight.any():
        raise NotEstimable(model.fit(cause).empty.reason)
    x = weight @ people.x / weight.sum()
    if name:
        x[coding.blocks[name]] = value
    return Population(x[None], np.ones(1))


def hazards(cohort: Cohort, models: Sequence[Model]) -> pd.DataFrame:
    """The hazards of `models` for each level of the `cohort`'s group, on a fine grid of times.

    Other covariates are at their means. Returns a row for each `group`, `model`, `cause` and
    `time`: `hazard`, `low`, `high` and `note`.
    """
    times, parts = cohort.grid[1:], {}

    def estimate(model: Model, cause: str, value: Array | float) -> pd.DataFrame:
        profile = _profile(cohort, model, cause, cohort.group, value)
        return predict.hazard(model, cause, times, profile)

    values = dict(zip(cohort.groups, cohort.levels.values(), strict=True))
    for label, value in (values or {"all": np.zeros(0)}).items():
        parts[label] = _by_cause(models, partial(estimate, value=value), "hazard", time=times)
    return _stacked(parts, "group")


def _contrasts(cohort: Cohort, name: str) -> Iterator[tuple[str, Array | float, float]]:
    """Each level against the reference, or a number's upper quartile against its lower."""
    coding, people = cohort.sample.coding, cohort.everyone
    if levels := coding[name].levels:
        for level, coded in zip(levels[1:], np.eye(len(levels) - 1), strict=True):
            yield f"{name} {level} against {levels[0]}", coded, 0
        return
    column = coding.blocks[name][0]
    values = people.x[:, column]
    low, high = np.quantile(values, [0.25, 0.75], weights=people.weight, method="inverted_cdf")
    if low == high:
        low, high = cohort.sample.x[:, column].min(), cohort.sample.x[:, column].max()
    yield f"{name} {high:.4g} against {low:.4g}", high, low


def hazard_ratios(cohort: Cohort, models: Sequence[Model]) -> pd.DataFrame:
    """The time-varying effects of `models`, on a fine grid and at the `cohort`'s times.

    A level is compared with the reference, and a number's upper quartile with its lower. Returns a
    row for each `contrast`, `model`, `cause` and `time`: `hazard_ratio`, `low`, `high` and `note`.
    If no effect varies it is empty.
    """
    times, parts = np.union1d(cohort.grid[1:], cohort.times), {}

    def estimate(model: Model, cause: str, name: str, values: list) -> pd.DataFrame:
        profile, reference = (_profile(cohort, model, cause, name, value) for value in values)
        return predict.hazard_ratio(model, cause, times, profile, reference)

    for varying in models[0].terms.varying:
        for label, *values in _contrasts(cohort, varying.name):
            ratio = partial(estimate, name=varying.name, values=values)
            parts[label] = _by_cause(models, ratio, "hazard_ratio", time=times)
    return _stacked(parts, "contrast")


def with_checks(cohort: Cohort, models: Sequence[Model]) -> Sequence[Model]:
    """The `models` fitted again to the `cohort`, with the effects in `check_varying` free to vary.

    If that key names none, they are returned as they are.
    """
    extra = cohort.params.check_varying
    return [cohort.fit(model.kind, extra) for model in models] if extra else models
