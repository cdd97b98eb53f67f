"""Other reasonable settings, each changed on its own."""

from dataclasses import replace
from typing import Any

from kcorlib.base.weeks import parse_windows, windows_label
from kcorlib.cohorts.params import Params
from kcorlib.cohorts.strata import Pair
from kcorlib.methods import METHODS
from kcorlib.trust.bootstrap import Bootstrap
from kcorlib.trust.comparison import Comparison, compare_pairs

_GAMMA_CHOICES = {
    "time_axis": ("enrollment", "aligned"),
    "hazard_transform": ("kcor", "exact"),
    "baseline": ("constant", "gompertz", "gompertz_season"),
}


def other_settings(params: Params) -> list[tuple[str, Any]]:
    """Each key and value that the primary method is run with again."""
    key = "sin_window" if params.primary_method == "sin" else "quiet_window"
    windows = parse_windows(getattr(params, key))
    shifted = [[(a + shift, b + shift) for a, b in windows] for shift in (-12, -4, 4, 12)]
    settings: list[tuple[str, Any]] = [(key, windows_label(moved)) for moved in shifted]
    if key == "quiet_window":
        settings.append((key, "2023-W01:2023-W52"))
    settings += [("skip_weeks", weeks) for weeks in (0, 2, 4, 8, 12)]
    settings += [("anchor_weeks", weeks) for weeks in (4, 8, 12)]
    if params.primary_method == "gamma":
        for key, choices in _GAMMA_CHOICES.items():
            settings += [(key, choice) for choice in choices if choice != getattr(params, key)]
    return list(dict.fromkeys(settings))


def vary_settings(
    bootstrap: Bootstrap, as_run: dict[Pair, Comparison]
) -> dict[str, dict[Pair, Comparison]]:
    """The primary method's comparisons under each setting, named as in a params file."""
    stratum, params, found = bootstrap.stratum, bootstrap.stratum.design.params, {}
    for key, value in other_settings(params):
        design = stratum.design.with_params(**{key: value})
        # The anchor is applied after the fit, so a new one needs no new fit.
        if key == "anchor_weeks" or value == getattr(params, key):
            pairs = {pair: replace(c, design=design) for pair, c in as_run.items()}
        else:
            estimate = bootstrap.estimate(METHODS[params.primary_method], design)
            pairs = compare_pairs(stratum, estimate, design)
        found[f"{key}: {value}"] = {pair: c.at_report_week() for pair, c in pairs.items()}
    return found
