"""Reading a Cox model: hazard ratios, contrasts, tests of terms, and confounding."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from kcorlib.classical.cox import RATIO_COLUMNS, Cox
from kcorlib.classical.firth import profile_limits
from kcorlib.classical.params import Contrast
from kcorlib.classical.profiles import in_words
from kcorlib.classical.sample import Sample
from kcorlib.lifetimes.chisquare import NOT_INDEPENDENT, Test, chi_square
from kcorlib.lifetimes.followup import rounded

_PROFILE_WORK = 3e7
"""The most rows × terms² × (intervals, for Firth's fit) that profiles are worth waiting for."""


def coefficients(sample: Sample, cox: Cox) -> pd.DataFrame:
    """The hazard ratios of `cox`, which is the `sample`'s model.

    Returns a row for each `term`: `coef` and `se` per unit, `hazard_ratio` for `per` units, Wald's
    `low`, `high` and `p`, and the kind of `estimator` and `variance`. `profile_low`, `profile_high`
    and `profile_p` come from the likelihood itself. They are empty where the variance is robust,
    and in a large model except for a term that only Firth's penalty keeps finite.
    """
    per, p = sample.units, len(cox.terms)
    table = cox.ratios(per)
    table = table.assign(coef=cox.coef, se=cox.se)
    table.insert(0, "term", cox.terms)
    table.insert(3, "per", per)
    cheap = len(sample.follow) * p**2 * (20 * p if cox.firth else 20) <= _PROFILE_WORK
    found = np.full((p, 3), np.nan)
    for j, term in enumerate(() if cox.robust else cox.terms):
        if (cheap or term in sample.fit().infinite) and not np.isnan(cox.coef).any():
            found[j] = profile_limits(sample.follow, sample.x, sample.params.ties, cox, j)
    with np.errstate(over="ignore"):
        table[["profile_low", "profile_high"]] = np.exp(found[:, :2] * per[:, None])
    table["profile_p"] = [chi_square(statistic, 1).p for statistic in found[:, 2]]
    table["estimator"] = "firth" if cox.firth else "partial_likelihood"
    return table.assign(variance="robust" if cox.robust else "model")


def model_tests(cox: Cox) -> pd.DataFrame:
    """The likelihood-ratio, Wald and score tests that every coefficient of `cox` is 0.

    Returns a row for each `test`: `chisq`, `df`, `p`, and a `note` that says why any is NaN.
    """
    tests = {"Likelihood ratio": cox.likelihood_ratio(), "Wald": cox.wald()}
    tests["Score"] = chi_square(cox.score, cox.df)
    rows = []
    for name, test in tests.items() if cox.terms else ():
        if cox.robust and name != "Wald":
            rows.append((name, *chi_square(np.nan, test.df), NOT_INDEPENDENT))
        else:
            rows.append((name, *test, cox.why_untested() if np.isnan(test.p) else ""))
    return pd.DataFrame(rows, columns=["test", *Test._fields, "note"])


def term_tests(sample: Sample) -> pd.DataFrame:
    """Tests of dropping each covariate or interaction from the `sample`'s model.

    A covariate that is part of an interaction is dropped together with it. Returns a row for each
    `term`: the likelihood ratio's `chisq`, `df` and `p`; `wald_chisq` and `wald_p`; and a `note`.
    """
    cox, rows = sample.fit(), []
    for block in sample.coding.blocks:
        smaller = sample.without(block).fit()
        wald = cox.wald([j for j, term in enumerate(cox.terms) if term not in smaller.terms])
        ratio, notes = cox.likelihood_ratio(smaller), []
        if cox.robust:
            ratio, notes = chi_square(np.nan, ratio.df), [f"no likelihood ratio: {NOT_INDEPENDENT}"]
        if np.isnan(wald.p):
            notes.append(f"no Wald test: {cox.why_untested()}")
        rows.append((block, *ratio, wald.chisq, wald.p, "; ".join(notes)))
    return pd.DataFrame(rows, columns=["term", *Test._fields, "wald_chisq", "wald_p", "note"])


def _typical(sample: Sample, name: str, quantiles: list[float]) -> list[str]:
    """A category's levels, a 0/1 number's two values, or another's rounded quantiles."""
    if levels := sample.coding[name].levels:
        return list(levels)
    column = sample.table[name]
    values = np.sort(column.unique()) if column.nunique() == 2 else column.quantile(quantiles)
    return list(dict.fromkeys(f"{rounded(value, 4):g}" for value in values))


def _within_interactions(sample: Sample) -> Iterator[tuple[str, Contrast]]:
    for pair in sample.coding.interactions:
        for name, other in (pair, pair[::-1]):
            levels = sample.coding[name].levels
            step = f"{sample.units[sample.coding.blocks[name][0]]:g}"
            for level in levels[1:] or [step]:
                of, against = {name: level}, {name: levels[0] if levels else "0"}
                label = "" if levels else f"{name}, per {step}"
                for value in _typical(sample, other, [0.25, 0.5, 0.75]):
                    yield label, Contrast(of=of, against=against, at={other: value})


def contrasts(sample: Sample, cox: Cox) -> pd.DataFrame:
    """The hazard ratios that the key `contrasts` names, and each interaction's at typical values.

    `cox` is the `sample`'s model. Returns a row for each `contrast`: `coef`, `se`, `hazard_ratio`,
    `low`, `high` and `p`. A covariate that modifies a contrast and is not named in it is held at
    its reference level or its median, which the column `at` shows.
    """
    rows = []
    for label, c in [*(("", c) for c in sample.params.contrasts), *_within_interactions(sample)]:
        partners = [n for pair in sample.coding.interactions if set(pair) & set(c.of) for n in pair]
        at = {n: _typical(sample, n, [0.5])[0] for n in partners if n not in c.of} | c.at
        of, against = (sample.coded(at | side, "contrasts") for side in (c.of, c.against))
        label = label or f"{in_words(c.of)} against {in_words(c.against)}"
        rows.append({"contrast": label, "at": in_words(at), **cox.contrast(of - against)})
    table = pd.DataFrame(rows, columns=["contrast", "at", *RATIO_COLUMNS])
    return table.drop_duplicates(["contrast", "at"], ignore_index=True)


def percent_change(smaller: Cox, larger: Cox) -> pd.Series:
    """100 (θ − β) / β for each term of the smaller model, whose coefficients are θ."""
    theta, beta = pd.Series(smaller.coef, smaller.terms), pd.Series(larger.coef, larger.terms)
    return 100 * (theta - beta[theta.index]) / beta[theta.index]


def change_in_estimate(sample: Sample) -> pd.DataFrame:
    """How the exposure's coefficients move as each other covariate of `sample` is left out.

    The exposure is by default the first covariate. Interactions are left out throughout, because
    with them there is no one coefficient to compare. Returns a row for each `term` and each choice
    of `left_out`: `coef`, `se`, `hazard_ratio`, `low`, `high`, `p`, the `change` in `coef` as a
    percentage, and a `note`.
    """
    names, rows = sample.coding.names, []
    exposure = sample.params.exposure or next(iter(names), "")
    others = [name for name in names if name != exposure]
    full = sample.with_model(names)
    models = [("nothing", full), *((name, full.without(name)) for name in others)]
    if len(others) > 1:
        models.append(("all others (crude)", full.with_model([exposure])))
    for left_out, model in models if others else ():
        change = percent_change(model.fit(), full.fit())
        for j in model.coding.blocks[exposure]:
            term = model.coding.terms[j]
            ratio = model.fit().contrast(np.diag(model.units)[j])
            why = model.fit().why_blank() or full.fit().why_blank()
            note = why if np.isnan(change[term]) else ""
            rows.append((term, left_out, *ratio.values(), change[term], note))
    return pd.DataFrame(rows, columns=["term", "left_out", *RATIO_COLUMNS, "change", "note"])


def variance_inflation(sample: Sample) -> pd.Series:
    """For each term, 1 / (1 − R²) of its linear regression on the others."""
    if not sample.coding.terms:
        return pd.Series(dtype=float)
    correlation = np.atleast_2d(np.corrcoef(sample.x, rowvar=False))
    return pd.Series(np.diag(np.linalg.inv(correlation)), sample.coding.terms)
