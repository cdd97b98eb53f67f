"""Cox models whose effects differ between strata, or change over time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.classical.cox import Cox, fit_cox
from kcorlib.classical.diagnostics import Diagnostics
from kcorlib.classical.rates import default_horizon
from kcorlib.classical.sample import Sample
from kcorlib.lifetimes.chisquare import Test, chi_square
from kcorlib.lifetimes.followup import rounded

MAX_STRATA = 50
"""With more, the strata are not fitted apart, and there is no test that they share effects."""
MAX_CELLS = 20_000_000
"""About the most numbers that splitting at every event time may make; past it, a grid is used."""

_FORMS: dict[str, Callable[[Array], Array]] = {"t": np.asarray, "log t": np.log}


def stratum_interaction(sample: Sample) -> tuple[Test, dict[str, Cox]] | None:
    """The likelihood-ratio test that the strata of `sample` share their coefficients.

    Returns the test, as `chisq`, `df` and `p`, and each stratum's own fit by its label. The result
    is None where there is nothing to test, or there are too many strata to fit apart. With robust
    variances the test is NaN, since it assumes independence.
    """
    if sample.follow.strata is None or not (
        sample.coding.terms and 1 < len(sample.strata) <= MAX_STRATA
    ):
        return None
    parts = {s: sample.rows(np.equal(sample.follow.strata, k)) for k, s in enumerate(sample.strata)}
    fits = {label: part.fit() for label, part in parts.items() if part.follow.events}
    loglik, df = sum(f.loglik for f in fits.values()), sum(f.df for f in fits.values())
    statistic = np.nan if sample.follow.robust else 2 * (loglik - sample.fit().loglik)
    return chi_square(statistic, df - sample.fit().df), fits


@dataclass(frozen=True, eq=False)
class TimeEffect:
    """A model in which some terms' effects change with time, in one of three forms."""

    form: str
    cox: Cox
    test: Test
    """Against constant effects."""
    columns: Sequence[int]
    """The terms that vary. Their changes follow the constant terms in `cox`, in this order."""
    cuts: Sequence[float] = ()
    """For `periods`, where each but the last one ends."""
    steps: int = 0
    """If not 0, g(t) was held at its mean within this many intervals, to save memory."""

    def weights(self, j: int, time: float) -> Array:
        """The contrast that gives term j's coefficient at `time`."""
        g = time > np.array(self.cuts) if self.cuts else _FORMS[self.form](np.array([time]))
        changes = np.outer(np.equal(self.columns, j), g).ravel()
        return np.append(np.arange(len(self.cox.terms) - len(changes)) == j, changes)


def _extended(
    sample: Sample, names: Sequence[str], cuts: Array, g: Array, labels: Sequence[str]
) -> tuple[Cox, Test, list[int]]:
    """Add x · g for each term of `names`; g is shaped (periods between cuts, labels)."""
    columns = [j for name in dict.fromkeys(names) for j in sample.coding.blocks[name]]
    pieces, row, period = sample.follow.split(cuts)
    x = sample.x[row]
    # Centring changes no estimate, since a function of time alone joins the baseline hazard.
    varying = x[:, columns] - sample.x[:, columns].mean(axis=0)
    x = np.hstack([x, (varying[:, :, None] * g[period][:, None, :]).reshape(len(x), -1)])
    terms = sample.coding.terms
    terms += tuple(f"{terms[j]} × {label}" for j in columns for label in labels)
    cox = fit_cox(pieces, x, terms, sample.params.ties)
    return cox, cox.against(sample.fit()), columns


def period_effect(sample: Sample, names: Sequence[str], cuts: Sequence[float]) -> TimeEffect:
    """Heaviside steps: the effects of `names` change just after each of the times `cuts`."""
    g = np.tri(len(cuts) + 1, len(cuts), -1)
    labels = [f"(t > {cut:g})" for cut in cuts]
    return TimeEffect("periods", *_extended(sample, names, np.array(cuts), g, labels), tuple(cuts))


def smooth_effect(
    sample: Sample, names: Sequence[str], form: str, max_cells: int = MAX_CELLS
) -> TimeEffect | None:
    """Effects β + δ g(t), with g `t` or `log t`. None for log t if an event is not after 0."""
    follow = sample.follow
    died = follow.time[follow.event]
    if form == "log t" and died.min() <= 0:
        return None
    ends, steps = np.unique(died), 0
    max_pieces = max_cells // (2 * len(sample.coding.terms) + 4)
    if (ends.searchsorted(follow.time) - ends.searchsorted(follow.start) + 1).sum() > max_pieces:
        shares = np.linspace(0, 1, max(max_pieces // len(follow), 8) + 1)[1:]
        coarse = np.unique(np.quantile(died, shares, method="inverted_cdf"))
        if len(coarse) < len(ends):
            ends, steps = coarse, len(coarse)
    period = ends.searchsorted(died)
    g = np.bincount(period, _FORMS[form](died)) / np.bincount(period)
    return TimeEffect(form, *_extended(sample, names, ends[:-1], g[:, None], [form]), steps=steps)


def varying_covariates(sample: Sample, found: Diagnostics | None) -> tuple[str, ...]:
    """The names of the `sample`'s covariates whose effects are to vary with time.

    They are those of the key `time_varying`. By default, it is the one that is least like
    proportional hazards in `found`, the result of `diagnose`, and none in a large sample.
    """
    if sample.params.time_varying is not None:
        return sample.params.time_varying
    if found is None or (sample.large and not sample.params.periods):
        return ()
    p = found.proportional_hazards.p.iloc[: len(sample.coding.names)].dropna()
    return (p.idxmin(),) if len(p) else ()


def time_effects(sample: Sample, names: Sequence[str]) -> list[TimeEffect]:
    """Models of the `sample` in which the effects of the covariates `names` change with time.

    Returns a `TimeEffect`, with its fit and its test, for each form: in t, in log t if every event
    is after time 0, and by period. Periods are by default cut near the median event time.
    """
    if not names:
        return []
    cuts = sample.params.periods or (default_horizon(sample.follow),)
    smooth = (smooth_effect(sample, names, form) for form in _FORMS)
    return [*filter(None, smooth), period_effect(sample, names, cuts)]


def ratios_over_time(sample: Sample, effects: Sequence[TimeEffect]) -> pd.DataFrame:
    """The hazard ratios of `effects`, which `time_effects` fitted to the `sample`.

    Returns a row for each `term`, `form` and `when`, which is a period or one of three round times:
    `per`, `coef`, `se`, `hazard_ratio`, `low`, `high`, `p` and a `note`.
    """
    died, per, rows = sample.follow.time[sample.follow.event], sample.units, []
    quartiles = {f"t = {t:g}": t for t in map(rounded, np.quantile(died, [0.25, 0.5, 0.75]))}
    for effect in effects:
        times = quartiles
        if cuts := effect.cuts:
            starts = ["", *(f"{cut:g} < " for cut in cuts)]
            times = {f"{start}t ≤ {cut:g}": cut for start, cut in zip(starts, cuts, strict=False)}
            times[f"t > {cuts[-1]:g}"] = np.inf
        for j, (when, time) in product(effect.columns, times.items()):
            label = {"term": effect.cox.terms[j], "form": effect.form, "when": when, "per": per[j]}
            ratio = effect.cox.contrast(per[j] * effect.weights(j, time))
            note = effect.cox.why_blank() if np.isnan(ratio["coef"]) else ""
            rows.append({**label, **ratio, "note": note})
    return pd.DataFrame(rows)
