"""Hosmer, Lemeshow and May's purposeful selection, with a rule in place of each judgement."""

from collections.abc import Iterator
from itertools import combinations, combinations_with_replacement

import numpy as np

from kcorlib.classical.cox import fit_cox
from kcorlib.classical.diagnostics import diagnose, goodness_of_fit
from kcorlib.classical.effects import percent_change
from kcorlib.classical.sample import Sample
from kcorlib.classical.selection import Selected, Step, covariate_test, strength
from kcorlib.lifetimes.chisquare import Test, chi_square
from kcorlib.lifetimes.levels import readable

_POWERS = (-2, -1, -0.5, 0, 0.5, 1, 2, 3)
_LARGEST_INTERACTION = 30
"""The most coefficients of an interaction that is tried."""


def _why_needed(sample: Sample, name: str, model: set[str]) -> tuple[bool, Test, str]:
    """Whether `name` belongs beside `model`: as significant, or as a confounder."""
    params, test = sample.params, covariate_test(sample, name, model)
    if test.p < params.stay_p:
        return True, test, f"p < {params.stay_p:g}"
    larger = sample.with_model({*model, name})
    change = percent_change(larger.without(name).fit(), larger.fit()).abs().dropna()
    if change.empty:
        return False, test, f"p ≥ {params.stay_p:g}"
    if change.max() > params.change_percent:
        reason = (
            f"a confounder: without it, {readable(change.idxmax())} moves by {change.max():.0f}%"
        )
        return True, test, reason
    return False, test, f"p ≥ {params.stay_p:g}, and no coefficient moves over {change.max():.0f}%"


def _main_effects(sample: Sample, model: set[str]) -> Iterator[Step]:
    params, names = sample.params, sample.coding.names
    for name in names:
        test = covariate_test(sample, name, ())
        passes = test.p < params.screen_p
        reason = f"alone, p {'<' if passes else '≥'} {params.screen_p:g}"
        if passes or name in params.keep:
            model.add(name)
        action = "add" if name in model else "leave out"
        yield Step("1 screen", action, name, *test, "in `keep`" if name in params.keep else reason)
    screened_out, settled = [name for name in names if name not in model], set(params.keep)
    while model - settled:
        current = sample.with_model(model)
        wald = {n: current.fit().wald(c) for n, c in current.coding.blocks.items()}
        name = max((n for n in wald if n not in settled), key=lambda n: strength(wald[n]))
        if wald[name].p < params.stay_p:
            break
        needed, test, reason = _why_needed(sample, name, model)
        settled.add(name)
        if not needed:
            model.remove(name)
        yield Step("2–3 prune", "keep" if needed else "remove", name, *test, reason)
    for name in screened_out:
        needed, test, reason = _why_needed(sample, name, model)
        if needed:
            model.add(name)
        yield Step("4 recheck", "add" if needed else "leave out", name, *test, reason)


def best_powers(sample: Sample, name: str) -> tuple[Test, tuple[float, ...], float]:
    """Test linearity against the best fractional polynomial of degree 2, on 3 degrees of freedom.

    Also returns the powers to try (0 is the log; one power unless two fit significantly better),
    and what was added to the covariate to make it positive.
    """
    others, values = sample.without(name), sample.table[name].to_numpy(float)
    # The least value becomes the least gap between values, which is 1 for counts, in any units.
    least = max(np.diff(np.unique(values)).min(), np.ptp(values) / 100)
    shift = 0.0 if values.min() > 0 else float(least - values.min())
    z = (values + shift) / (values + shift).mean()
    loglik = {}
    for powers in [*combinations(_POWERS, 1), *combinations_with_replacement(_POWERS, 2)]:
        columns = [z**power if power else np.log(z) for power in powers]
        if len(set(powers)) < len(powers):
            columns[1] = columns[1] * np.log(z)
        x = np.column_stack([others.x, *columns])
        loglik[powers] = fit_cox(sample.follow, x, [""] * x.shape[1], sample.params.ties).loglik
    one, two = (max((p for p in loglik if len(p) == n), key=loglik.__getitem__) for n in (1, 2))
    needs_two = chi_square(2 * (loglik[two] - loglik[one]), 2).p < sample.params.stay_p
    return chi_square(2 * (loglik[two] - loglik[1,]), 3), two if needs_two else one, shift


def _scale(sample: Sample) -> Iterator[Step]:
    for covariate in sample.coding.covariates:
        if not covariate.levels and sample.table[covariate.name].nunique() > 4:
            test, powers, shift = best_powers(sample, covariate.name)
            action, reason = "linear", "no fractional polynomial fits significantly better"
            if test.p < sample.params.stay_p:
                x = f"(x + {shift:g})" if shift else "x"
                forms = [f"{x}^{power:g}" if power else f"log {x}" for power in powers]
                if len(set(forms)) < len(forms):
                    forms[1] += f" · log {x}"
                action, reason = "not linear", f"left linear here; try {' and '.join(forms)}"
            yield Step("5 scale", action, covariate.name, *test, reason)


def _interactions(main: Sample, pairs: list[tuple[str, str]]) -> Iterator[Step]:
    names, level, stage = main.coding.names, main.params.stay_p, "6 interactions"
    for pair in combinations(names, 2):
        size = len(main.coding[pair[0]].terms) * len(main.coding[pair[1]].terms)
        if size > _LARGEST_INTERACTION:
            reason = f"not tried: it has over {_LARGEST_INTERACTION} coefficients"
            yield Step(stage, "leave out", " × ".join(pair), np.nan, size, np.nan, reason)
            continue
        test = main.with_model(names, [pair]).fit().likelihood_ratio(main.fit())
        if test.p < level:
            pairs.append(pair)
        action, sign = ("add", "<") if pair in pairs else ("leave out", "≥")
        yield Step(stage, action, " × ".join(pair), *test, f"added alone, p {sign} {level:g}")
    while pairs:
        joint = main.with_model(names, pairs)
        tests = {p: joint.fit().likelihood_ratio(joint.without(" × ".join(p)).fit()) for p in pairs}
        pair = max(tests, key=lambda p: strength(tests[p]))
        if tests[pair].p < level:
            break
        pairs.remove(pair)
        yield Step(stage, "remove", " × ".join(pair), *tests[pair], f"jointly, p ≥ {level:g}")


def _evaluate(final: Sample) -> Iterator[Step]:
    cox = final.fit()
    found = None if np.isnan(cox.coef).any() else diagnose(final, cox)
    if found:
        chisq, df, p = found.proportional_hazards.iloc[-1][list(Test._fields)]
        worst = goodness_of_fit(final, cox, found).z.abs().max()
        reason = f"test of proportional hazards; by fifth of risk, the largest |z| is {worst:.1f}"
        yield Step("7 evaluate", "check", "the model", chisq, int(df), p, reason)


def purposeful(sample: Sample) -> Selected:
    """Purposeful selection among the covariates of `sample`.

    It screens, prunes, rechecks, checks each number's scale, tries interactions and evaluates the
    result. Returns a `Selected`, with the chosen `terms` and the `steps` that led to them.
    """
    model: set[str] = set()
    pairs: list[tuple[str, str]] = []
    steps = list(_main_effects(sample, model))
    main = sample.with_model(model)
    steps += [*_scale(main), *_interactions(main, pairs)]
    final = main.with_model(model, pairs)
    return Selected("purposeful", tuple(final.coding.blocks), [*steps, *_evaluate(final)])
