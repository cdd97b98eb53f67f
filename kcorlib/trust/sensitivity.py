"""Other reasonable settings, each changed on its own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from kcorlib.base.weeks import parse_windows, windows_label
from kcorlib.cohorts.design import Design
from kcorlib.cohorts.strata import Pair
from kcorlib.methods import METHODS
from kcorlib.trust.bootstrap import Bootstrap
from kcorlib.trust.comparison import Comparison, compare_pairs

_BASELINE_CHOICES: dict[str, Sequence[Any]] = {
    "skip_weeks": (0, 2, 4, 8, 12),
    "anchor_weeks": (4, 8, 12),
}


def _other_windows(design: Design, key: str, further_window: str | None) -> list[str]:
    windows = parse_windows(getattr(design.params, key))
    others = [[(a + shift, b + shift) for a, b in windows] for shift in (-12, -4, 4, 12)]
    if key == "quiet_window":
        others.append(parse_windows("2023-W01:2023-W52"))
    others = [moved for moved in others if all(design.within([w]).any() for w in moved)]
    if (
        key == "quiet_window"
        and further_window
        and design.within(parse_windows(further_window)).any()
    ):
        others.append(parse_windows(further_window))
    return list(map(windows_label, others))


def other_settings(design: Design, further_window: str | None = None) -> dict[str, Design]:
    """The designs that the primary method is run with again, each named by its line of params.

    The setting as run is not among them, and neither is one that a params file would refuse.
    `further_window` is the quiet window without its loud weeks, if it has any.
    """
    params = design.params
    method, choices = METHODS[params.primary_method], dict[str, Sequence[Any]]()
    if method.window_key:
        choices[method.window_key] = _other_windows(design, method.window_key, further_window)
    return _designs(design, choices | _BASELINE_CHOICES | dict(method.choices(design)))


def other_baselines(design: Design) -> dict[str, Design]:
    """Those of `other_settings` that move the early baseline, and so the readings too."""
    return _designs(design, _BASELINE_CHOICES)


def _designs(design: Design, choices: dict[str, Sequence[Any]]) -> dict[str, Design]:
    params = design.params
    designs = {
        f"{key}: {'null' if value is None else value}": design.with_params(**{key: value})
        for key, values in choices.items()
        for value in values
        if value != getattr(params, key)
    }
    return {line: d for line, d in designs.items() if d.anchor <= params.report_after_weeks}


def vary_settings(
    bootstrap: Bootstrap, as_run: dict[Pair, Comparison], further_window: str | None = None
) -> dict[str, dict[Pair, Comparison]]:
    """The primary method's comparisons at the report week, under each of `other_settings`."""
    stratum = bootstrap.stratum
    params = stratum.design.params
    by_setting = {}
    for line, design in other_settings(stratum.design, further_window).items():
        # The anchor is applied after the fit, so a new one needs no new fit.
        if design.params.anchor_weeks != params.anchor_weeks:
            pairs = {pair: replace(c, design=design) for pair, c in as_run.items()}
        else:
            estimate = bootstrap.estimate(METHODS[params.primary_method], design, weekly=False)
            pairs = compare_pairs(stratum, estimate, design)
        by_setting[line] = {pair: c.at_report_week() for pair, c in pairs.items()}
    return by_setting
