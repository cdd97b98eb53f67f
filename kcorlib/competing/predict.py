"""Predictions from a fitted model, with 95% intervals by the delta method.

A `cause` is one of `model.causes`. Times are a number or an array, shaped (times,), within the
fitted range. Profiles are a DataFrame with a column for each covariate, or None for a model with
none. Only differences of H are used, because with delayed entry nothing else is identified.

The examples use a woman of 70 in `mgus2`, where time is in months and cause 2 is death.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.integrate import quad_vec

from kcorlib.base.arrays import Array, Z
from kcorlib.base.errors import InputError, RunError
from kcorlib.competing.model import Model, NotEstimable
from kcorlib.lifetimes.followup import ratio_interval

NO_EVENTS = "no interval: no events"

_CELLS = 250_000
"""People times quadrature segments at a time."""

_NOBODY = 1e-6
"""A chance of being event-free below which nothing can be conditioned on it."""


@dataclass(frozen=True)
class Population:
    """Coded covariates, and the share of people that each row stands for."""

    x: Array
    weight: Array

    def thinned(self, most: int) -> "Population":
        """A systematic sample of at most `most` rows."""
        if len(self.x) <= most:
            return self
        picks = np.searchsorted(self.weight.cumsum(), (np.arange(most) + 0.5) / most)
        return population(self.x[picks], np.ones(most))


Profiles: TypeAlias = pd.DataFrame | Population | None


def population(x: Array, weight: Array) -> Population:
    """Equal rows are merged, which makes averages over categories cheap."""
    _, first, group = np.unique(x, axis=0, return_index=True, return_inverse=True)
    return Population(x[first], np.bincount(group.ravel(), weight) / weight.sum())


def _people(model: Model, profiles: Profiles) -> Population:
    if not isinstance(profiles, Population):
        x = model.terms.coding.matrix(pd.DataFrame(index=[0]) if profiles is None else profiles)
        if not len(x) or not np.isfinite(x).all():
            raise InputError("A profile lacks a value. Give a number or level for each covariate.")
        profiles = population(x, np.ones(len(x)))
    for v in model.terms.varying:
        values = profiles.x[:, model.terms.coding.blocks[v.name]]
        margin = 1e-12 * (v.high - v.low)
        if values.min() < v.low - margin or values.max() > v.high + margin:
            raise InputError(
                f"A profile's '{v.name}' is outside the fitted range, beyond which its "
                "time-varying effect could make the hazard negative. Choose a value that lies "
                "among those of the data."
            )
    return profiles


def check_times(times: ArrayLike, origin: float, end: float) -> Array:
    times = np.atleast_1d(np.asarray(times, float))
    for time in times[~((times >= origin) & (times <= end))]:
        raise InputError(
            f"time {time:.12g} is outside the fitted range, {origin:.12g} to {end:.12g}, where "
            "the data say nothing about the hazard. Choose times within it."
        )
    return times


def _times(model: Model, times: ArrayLike) -> Array:
    return check_times(times, model.transform.origin, model.transform.end)


class _Hazard:
    """One cause's curves for some people, shaped (people, times), and their gradients.

    A gradient is of a weighted sum over people, with respect to all the model's parameters.
    """

    def __init__(self, model: Model, cause: str, x: Array) -> None:
        fit = model.fit(cause)
        self.basis = fit.predictor.basis
        self.linear, self.shares = model.terms.linear(x), model.terms.shares(x)
        b, slopes = np.split(fit.predictor.coefficients(fit.parameters), [len(self.linear)])
        spared = fit.empty.holds(model.terms.coding, x)
        if (fit.empty.unknown(self.linear) & ~spared).any():
            raise NotEstimable(fit.empty.reason)
        self.level = np.where(spared, -np.inf, b @ self.linear)[:, None]
        self.slopes = slopes.reshape(len(self.shares), -1)
        self.jacobian = np.zeros((len(b) + len(slopes), len(model.covariance)))
        self.jacobian[:, model.place(cause)] = fit.predictor.jacobian(fit.parameters)

    def cumulative(self, u: Array) -> Array:
        return np.exp(self.level + self.shares.T @ (self.slopes @ self.basis.integrals(u).T))

    def slope(self, u: Array) -> Array:
        return self.shares.T @ (self.slopes @ self.basis.splines(u).T)

    def _in_time(self, weight: Array, basis: Array) -> Array:
        product = (self.shares @ weight).T[:, :, None] * basis[:, None, :]
        return product.reshape(len(product), -1) @ self.jacobian[len(self.linear) :]

    def of_eta(self, u: Array, weight: Array) -> Array:
        linear = (self.linear @ weight).T @ self.jacobian[: len(self.linear)]
        return linear + self._in_time(weight, self.basis.integrals(u))

    def of_slope(self, u: Array, weight: Array) -> Array:
        return self._in_time(weight, self.basis.splines(u))


class _Survival:
    """exp(−Σ (H(u) − H(origin))) over some causes."""

    def __init__(self, model: Model, causes: Sequence[str], x: Array) -> None:
        self.hazards = [_Hazard(model, cause, x) for cause in causes]
        self.origin = model.transform(np.array([model.transform.origin]))
        self.at_origin = [hazard.cumulative(self.origin) for hazard in self.hazards]

    def __call__(self, u: Array) -> tuple[Array, list[Array]]:
        """The survival, and each cause's H."""
        cumulative = [hazard.cumulative(u) for hazard in self.hazards]
        return np.exp(sum(self.at_origin) - sum(cumulative)), cumulative

    def of_log(self, u: Array, cumulative: list[Array], weight: Array) -> Array:
        parts = zip(self.hazards, self.at_origin, cumulative, strict=True)
        return np.sum(
            [h.of_eta(self.origin, weight * h0) - h.of_eta(u, weight * at) for h, h0, at in parts],
            axis=0,
        )


# From here on a "curve" is an array shaped (times, 1 + parameters): a value, then its gradient.


def _blocks(people: Population, times: int) -> list[tuple[Array, Array]]:
    size = max(_CELLS // max(times, 1), 1)
    firsts = range(0, len(people.x), size)
    return [(people.x[i : i + size], people.weight[i : i + size, None]) for i in firsts]


def _failed(model: Model, causes: Sequence[str], times: Array, people: Population) -> Array:
    """The curve of 1 − exp(−H), with H summed over `causes`."""
    u, total = model.transform(times), np.zeros((len(times), 1 + len(model.covariance)))
    for x, weight in _blocks(people, len(u)):
        survival = _Survival(model, causes, x)
        chance, cumulative = survival(u)
        total[:, 0] += (weight * (1 - chance)).sum(axis=0)
        total[:, 1:] -= survival.of_log(u, cumulative, weight * chance)
    return total * (times > model.transform.origin)[:, None]


def _integrated(model: Model, causes: Sequence[str], times: Array, people: Population) -> Array:
    """The curve of ∫ h·exp(−H): h is the first cause's hazard, and H is summed over `causes`.

    Cut at the knots, each segment's integrand is smooth. All segments are mapped to [0, 1], so
    that one adaptive Gauss–Kronrod rule refines them together.
    """
    u = model.transform(times)
    knots = np.concatenate([model.fit(cause).predictor.basis.knots for cause in causes])
    edges = np.unique(np.append(u, knots[knots < u.max()]))
    widths, total = np.diff(edges), np.zeros((len(edges), 1 + len(model.covariance)))

    def density(position: float, survival: _Survival, weight: Array) -> Array:
        nodes, own = edges[:-1] + position * widths, survival.hazards[0]
        chance, cumulative = survival(nodes)
        per_slope = weight * widths * chance * cumulative[0]
        value = per_slope * own.slope(nodes)
        gradient = own.of_eta(nodes, value) + own.of_slope(nodes, per_slope)
        gradient += survival.of_log(nodes, cumulative, value)
        return np.column_stack([value.sum(axis=0), gradient])

    for x, weight in _blocks(people, len(widths)) if len(widths) else ():
        integrand = partial(density, survival=_Survival(model, causes, x), weight=weight)
        area, _, outcome = quad_vec(
            integrand, 0, 1, epsrel=1e-7, norm="max", quadrature="gk15", limit=200, full_output=True
        )
        if outcome.status not in (0, 2):  # 2: as exact as rounding allows
            raise RunError("The integral of the incidence did not converge. Try fewer `knots`.")
        total[1:] += area.cumsum(axis=0)
    return total[np.searchsorted(edges, u)]


def _incidence(model: Model, cause: str, times: Array, people: Population) -> Array:
    if model.kind == "cause_specific":
        return _integrated(model, list(dict.fromkeys([cause, *model.causes])), times, people)
    return (_integrated if model.terms.varying else _failed)(model, [cause], times, people)


def _any_event(model: Model, times: Array, people: Population) -> Array:
    if model.kind == "cause_specific":
        return _failed(model, model.causes, times, people)
    return np.sum([_failed(model, [cause], times, people) for cause in model.causes], axis=0)


def _se(model: Model, curve: Array) -> Array:
    return np.sqrt(np.maximum(((curve[:, 1:] @ model.covariance) * curve[:, 1:]).sum(axis=1), 0))


def risk_interval(risk: Array, se: Array) -> dict[str, Array]:
    """`low` and `high`, symmetric in log(−log(1 − risk)) so that they stay between 0 and 1."""
    inside = (risk > 0) & (risk < 1)
    safe = np.where(inside, risk, 0.5)
    total = -np.log1p(-safe)
    factor = np.exp(np.minimum(Z * se / ((1 - safe) * total), 100))
    ends = {"low": total / factor, "high": total * factor}
    return {name: np.where(inside, -np.expm1(-end), risk) for name, end in ends.items()}


def _risks(model: Model, name: str, curve: Array, **index: Array) -> pd.DataFrame:
    risk = np.clip(curve[:, 0], 0, 1)
    return pd.DataFrame({**index, name: risk, **risk_interval(risk, _se(model, curve))})


def _spared(model: Model, cause: str, people: Population) -> bool:
    """Whether all these people are in levels that had no events of the cause."""
    return bool(model.fit(cause).empty.holds(model.terms.coding, people.x).all())


def _unless_spared(
    table: pd.DataFrame, model: Model, cause: str, people: Population
) -> pd.DataFrame:
    """A risk of 0 that comes from seeing no events is not certain, so it gets no interval."""
    if not _spared(model, cause, people):
        return table
    return table.assign(low=np.nan, high=np.nan, note=NO_EVENTS)


def incidence(
    model: Model, cause: str, times: ArrayLike, profiles: Profiles = None
) -> pd.DataFrame:
    """The chance of `cause` by each of `times`, averaged over the rows of `profiles`.

    `model` is a fitted or a saved one, `times` is a number or is shaped (times,), and `profiles` is
    a DataFrame with a column for each covariate. Returns a row for each time: `time`, `cif`, `low`
    and `high`. For a level that had no events of the cause, `cif` is 0, and a `note` says that
    there is no interval.

    >>> from kcorlib.competing.loading import load_cohort
    >>> model, woman = load_cohort().fit("cause_specific"), pd.DataFrame([{"age": 70, "sex": "F"}])
    >>> incidence(model, "2", [60, 120], woman).cif.round(2).tolist()
    [0.22, 0.43]
    """
    times, people = _times(model, times), _people(model, profiles)
    table = _risks(model, "cif", _incidence(model, cause, times, people), time=times)
    return _unless_spared(table, model, cause, people)


def net_risk(model: Model, cause: str, times: ArrayLike, profiles: Profiles = None) -> pd.DataFrame:
    """1 − exp(−H) of one cause. For a cause-specific model this is not an incidence."""
    times = _times(model, times)
    curve = _failed(model, [cause], times, _people(model, profiles))
    return _risks(model, "net_risk", curve, time=times)


def conditional_incidence(
    model: Model, cause: str, start: ArrayLike, stop: ArrayLike, profiles: Profiles = None
) -> pd.DataFrame:
    """The chance of `cause` by `stop` for those among `profiles` who are event-free at `start`.

    `model` and `profiles` are as for `incidence`, and `start` and `stop` are broadcast together.
    Returns a row for each pair: `start`, `stop`, `cif`, `low`, `high`, and a `note` that says why
    any is NaN.

    >>> from kcorlib.competing.loading import load_cohort
    >>> model, woman = load_cohort().fit("cause_specific"), pd.DataFrame([{"age": 70, "sex": "F"}])
    >>> conditional_incidence(model, "2", 60, 120, woman).cif.round(2).tolist()
    [0.27]
    """
    start, stop = np.broadcast_arrays(_times(model, start), _times(model, stop))
    if (stop < start).any():
        raise InputError("An interval stops before it starts. Put the earlier time first.")
    people = _people(model, profiles)
    before, after = np.split(_incidence(model, cause, np.append(start, stop), people), 2)
    gained, gone = after - before, _any_event(model, start, people)
    free = 1 - gone[:, :1]
    note = np.select(
        [gained[:, 0] > free[:, 0] + _NOBODY, free[:, 0] < _NOBODY],
        ["the causes' incidences add up to more than 1", "almost nobody is still free of events"],
        "",
    )
    free[note != ""] = np.nan
    curve = gained / free
    curve[:, 1:] += curve[:, :1] * gone[:, 1:] / free
    table = _risks(model, "cif", curve, start=start, stop=stop).assign(note=note)
    return _unless_spared(table, model, cause, people)


def _log_hazard(model: Model, cause: str, times: Array, profile: Profiles) -> Array:
    people = _people(model, profile)
    if len(people.x) != 1:
        raise InputError("A hazard is for one profile. Give a table with one row.")
    if _spared(model, cause, people):
        raise NotEstimable(model.fit(cause).empty.reason)
    own, u = _Hazard(model, cause, people.x), model.transform(times)
    slope = own.slope(u)
    gradient = own.of_eta(u, np.ones_like(slope)) + own.of_slope(u, 1 / slope)
    return np.column_stack([np.log(own.cumulative(u) * slope)[0] - u, gradient])


def _from_log(model: Model, name: str, times: Array, curve: Array) -> pd.DataFrame:
    value, low, high = ratio_interval(curve[:, 0], _se(model, curve))
    return pd.DataFrame({"time": times, name: value, "low": low, "high": high})


def hazard(model: Model, cause: str, times: ArrayLike, profile: Profiles = None) -> pd.DataFrame:
    """The hazard of `cause`, of the `model`'s kind and per unit of time, for one `profile`.

    The profile is a DataFrame with one row, and `times` is a number or is shaped (times,).
    Returns a row for each of `times`: `time`, `hazard`, `low` and `high`.

    >>> from kcorlib.competing.loading import load_cohort
    >>> model, woman = load_cohort().fit("cause_specific"), pd.DataFrame([{"age": 70, "sex": "F"}])
    >>> hazard(model, "2", [60, 120], woman).hazard.round(3).tolist()
    [0.004, 0.007]
    """
    times = _times(model, times)
    return _from_log(model, "hazard", times, _log_hazard(model, cause, times, profile))


def hazard_ratio(
    model: Model, cause: str, times: ArrayLike, profile: Profiles, reference: Profiles
) -> pd.DataFrame:
    """The hazard of `cause` for `profile` over that for `reference`, in a `model`.

    Each is a DataFrame with one row, and `times` is a number or is shaped (times,).
    Returns a row for each of `times`: `time`, `hazard_ratio`, `low` and `high`.

    >>> from kcorlib.competing.loading import load_cohort
    >>> model, woman = load_cohort().fit("cause_specific"), pd.DataFrame([{"age": 70, "sex": "F"}])
    >>> hazard_ratio(model, "2", 60, woman.assign(sex="M"), woman).hazard_ratio.round(2).tolist()
    [1.48]
    """
    times = _times(model, times)
    top, bottom = (_log_hazard(model, cause, times, one) for one in (profile, reference))
    return _from_log(model, "hazard_ratio", times, top - bottom)


def coefficients(model: Model, cause: str) -> pd.DataFrame:
    """Log hazard ratios per unit. NaN for a term that varies, or an empty level leaves open."""
    terms, fit = model.terms, model.fit(cause)
    linear, scale = slice(1, fit.predictor.n_linear), np.array(terms.scale)
    for v in terms.varying:
        scale[terms.coding.blocks[v.name]] = np.nan
    scale[fit.empty.unknown(np.eye(fit.predictor.n_linear))[linear]] = np.nan
    se = np.sqrt(np.diag(model.covariance)[model.place(cause)][linear])
    columns = {"coef": fit.parameters[linear] / scale, "se": se / scale}
    return pd.DataFrame({"term": terms.coding.terms, **columns})
