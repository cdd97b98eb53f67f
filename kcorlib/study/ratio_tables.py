"""From a stratum's comparisons, which are large, to the tables and checks that are kept of them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.methods import METHODS
from kcorlib.study.within_stratum import AS_RUN, Comparisons, Fits, Variant
from kcorlib.trust import checks, comparison
from kcorlib.trust.checks import Check
from kcorlib.trust.controls import OTHER_CAUSES, Control

KEYS = ["method", "dose", "reference_dose"]


@dataclass(frozen=True)
class Ratios:
    kcor: pd.DataFrame
    sensitivity: pd.DataFrame
    controls: list[Control]
    """Those on other causes of death."""
    checks: dict[tuple[str, Pair], dict[str, Check]]
    """By method and pair. The negative control is missing if it must wait for other strata."""


def _weekly_table(stratum: Stratum, comparisons: Comparisons) -> pd.DataFrame:
    weeks, blocks = np.array(stratum.design.weeks), []
    for (setting, method, pair), compared in comparisons.items():
        if setting == AS_RUN:
            labels = zip(KEYS, (method, *pair), strict=True)
            block = {key: np.full(len(weeks), text, object) for key, text in labels}
            blocks.append(block | {"week": weeks, "t": compared.t} | compared.weekly())
    columns = [*KEYS, "week", "t", *comparison.COLUMNS]
    return pd.DataFrame({c: np.concatenate([block[c] for block in blocks]) for c in columns})


def _is_setting(variant: Variant) -> bool:
    return variant.setting not in (AS_RUN, OTHER_CAUSES)


def _sensitivity_table(stratum: Stratum, comparisons: Comparisons) -> pd.DataFrame:
    rows = []
    for variant, compared in comparisons.items() if stratum.design.params.sensitivity else ():
        if variant.setting == AS_RUN or _is_setting(variant):
            name = variant.setting if _is_setting(variant) else f"methods: {variant.method}"
            labels = dict(zip(KEYS, (variant.method, *variant.pair), strict=True))
            rows.append(labels | {"setting": name} | compared.headline())
    return pd.DataFrame(rows, columns=[*KEYS, "setting", "week", *comparison.COLUMNS])


def _checks(
    stratum: Stratum, name: str, pair: Pair, comparisons: Comparisons, fits: Fits
) -> dict[str, Check]:
    """One ratio's checks. Of a ratio that does not exist, only those that say why are run."""
    method, own_checks = METHODS[name], fits.fit_checks[name, pair]
    if why := checks.why_unchecked(stratum, pair, method):
        return dict.fromkeys(checks.NAMES, checks.not_run(why))
    as_run = comparisons[Variant(AS_RUN, name, pair)]
    by_name = {
        "few_deaths": own_checks.few_deaths,
        "fit": checks.fit(as_run, method, own_checks.fault),
    }
    if as_run.failure:
        return dict.fromkeys(checks.NAMES, checks.not_run("the ratio is not estimable")) | by_name
    settings = {
        variant.setting: compared
        for variant, compared in comparisons.items()
        if (variant.method, variant.pair) == (name, pair) and _is_setting(variant)
    }
    return by_name | {
        "anchor": checks.anchor(as_run, method),
        "placebo": own_checks.placebo,
        "sensitivity": checks.sensitivity(as_run, settings),
    }


def tabulate(stratum: Stratum, comparisons: Comparisons, fits: Fits) -> Ratios:
    return Ratios(
        kcor=_weekly_table(stratum, comparisons),
        sensitivity=_sensitivity_table(stratum, comparisons),
        controls=[
            Control(setting, method, *pair, stratum.label, compared)
            for (setting, method, pair), compared in comparisons.items()
            if setting == OTHER_CAUSES
        ],
        checks={key: _checks(stratum, *key, comparisons, fits) for key in fits.fit_checks},
    )


def check_table(ratios: Ratios, controls: list[Control]) -> pd.DataFrame:
    """Every ratio's checks, now that all of its negative `controls` are known."""
    rows = []
    for (method, pair), by_name in ratios.checks.items():
        relevant = [c for c in controls if c.method == method and c.bears_on(pair)]
        by_name = {"negative_control": checks.negative_control(relevant)} | by_name
        rows += [(method, *pair, name, *by_name[name]) for name in checks.NAMES]
    return pd.DataFrame(rows, columns=[*KEYS, "check", *Check._fields])
