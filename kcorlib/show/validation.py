"""The tables and the figure of the validation report."""

import numpy as np
import pandas as pd

from kcorlib.base.words import listing
from kcorlib.cohorts.simulated.scenarios import SCENARIOS
from kcorlib.methods import METHODS
from kcorlib.show.common import style
from kcorlib.show.common.elements import MISSING, Group, Panels, Prose, Table, interval, ratio
from kcorlib.show.trust import heading
from kcorlib.trust.checks import OF_BIAS, OF_PRECISION
from kcorlib.validation.params import WAVE_CORRECTED


def _percent(share: float) -> str:
    return MISSING if np.isnan(share) else f"{share:.0%}"


def _title(method: str) -> str:
    if method == WAVE_CORRECTED:
        return f"{METHODS['gamma7'].title}, with the wave correction"
    return METHODS[method].title


def scenarios(summary: pd.DataFrame) -> Table:
    """Tabulate what happens in each scenario, and its true effect.

    `summary` is what `summarize` gives. Returns a table with a row for each scenario.
    """
    rows = [
        (row.scenario, SCENARIOS[row.scenario].description, ratio(row.true_effect), row.datasets)
        for row in summary.drop_duplicates("scenario").itertuples()
    ]
    columns = ["Scenario", "What happens", "True effect", "Data sets"]
    return Table(pd.DataFrame(rows, columns=columns), "The scenarios")


def _by_method(summary: pd.DataFrame, cells: pd.DataFrame, legend: dict[str, str]) -> Group:
    cells.insert(0, "Scenario", summary.scenario)
    parts = list(cells.groupby(summary.method, sort=False))
    return Group(
        [Table(part, _title(name), {} if i else legend) for i, (name, part) in enumerate(parts)]
    )


def _coverage(summary: pd.DataFrame) -> Prose:
    """Where an anchored interval holds the method's own value too seldom, or too often."""
    if summary.datasets.min() < 200:
        return Prose(["There are too few data sets to judge the intervals' coverage by."])
    off = summary[~summary.covers_own_anchored.between(0.92, 0.98)]
    warnings = [
        f"{_title(method)}: coverage of its own noise-free value is outside 92–98% in "
        + listing([f"{row.scenario} ({row.covers_own_anchored:.1%})" for row in rows.itertuples()])
        + "."
        for method, rows in off.groupby("method", sort=False)
    ]
    within = f"{len(summary) - len(off)} of the {len(summary)} rows below"
    return Prose([f"Coverage of a method's own anchored value is 92–98% in {within}."], warnings)


def accuracy(summary: pd.DataFrame) -> Group:
    """Tabulate each method's bias and the coverage of its intervals.

    `summary` is what `summarize` gives. Returns a table for each method, under a sentence on any
    coverage outside 92–98%.
    """
    cells = {
        "True effect": summary.true_effect.map(ratio),
        "Anchored": summary.anchored.map(ratio),
        "Bias": summary.bias.map(lambda bias: f"{bias:+z.0%}".replace("-", "−")),
        "Covers effect": summary.covers_true_effect.map(_percent),
        "Covers own": summary.covers_own_anchored.map(_percent),
        "Covers own plain": summary.covers_own_kcor.map(_percent),
        "No interval": summary.no_interval.map(_percent),
    }
    legend = {
        "Anchored": "the median estimate.",
        "Bias": "that median against the true effect.",
        "Covers effect": "how often the anchored interval holds the true effect.",
        "Covers own": "how often it holds the method's own noise-free value.",
        "Covers own plain": "the same for the plain ratio.",
        "No interval": "data sets that gave none, which count as not covered.",
    }
    return Group([_coverage(summary), *_by_method(summary, pd.DataFrame(cells), legend).parts])


def warning_rates(summary: pd.DataFrame) -> Group:
    """Tabulate how often each check warns.

    `summary` is what `summarize` gives. Returns a table for each method.
    """
    columns = {heading(name): f"warns_{name}" for name in OF_BIAS} | {"Any": "warns_of_bias"}
    columns |= {heading(name): f"warns_{name}" for name in OF_PRECISION}
    cells = pd.DataFrame({title: summary[name].map(_percent) for title, name in columns.items()})
    legend = {"Any": "any of the four checks of the model. The last two are of imprecision."}
    return _by_method(summary, cells, legend)


def supported(summary: pd.DataFrame) -> Table:
    """Tabulate the range, the findings and the whole population, which no method enters.

    `summary` is what `summarize` gives. Returns a table with a row for each scenario.
    """
    rows = summary.drop_duplicates("scenario")
    cells = {
        "Scenario": rows.scenario,
        "True effect": rows.true_effect.map(ratio),
        "Assumptions": ["hold" if SCENARIOS[name].in_range else "fail" for name in rows.scenario],
        "Range": list(map(interval, rows.range_low, rows.range_high)),
        "Holds effect": rows.range_holds_effect.map(_percent),
        "Higher": rows.finds_higher.map(_percent),
        "Lower": rows.finds_lower.map(_percent),
        "Mixed": rows.finds_mixed.map(_percent),
        "Caution": rows.any_caution.map(_percent),
        "Population": rows.population_observed.map(ratio),
        "Holds 1": rows.population_holds_1.map(_percent),
        "Fits effect": rows.population_fits_if_effect.map(_percent),
    }
    legend = {
        "Assumptions": "those under which the range should hold the effect.",
        "Range": "its median ends.",
        "Higher": "how often that is the finding, and likewise for lower and mixed.",
        "Caution": "how often any is raised.",
        "Population": "the median of the anchor weeks' deaths over those expected.",
        "Holds 1": "how often the population's interval does.",
        "Fits effect": "how often the deaths fit what an effect of KCOR's size predicts.",
    }
    return Table(pd.DataFrame(cells), "What the data supports, where the truth is known", legend)


@style.styled()
def spread(trials: pd.DataFrame) -> Panels:
    """Draw the spread of the anchored estimates beside the true effect.

    `trials` is what `run_trials` gives. Returns a figure for each method.
    """
    figures = []
    for name, rows in trials.groupby("method", sort=False):
        groups = rows.groupby("scenario", sort=False)
        low, middle, high = (groups.anchored.quantile(q)[::-1] for q in (0.025, 0.5, 0.975))
        truth, y = groups.true_effect.first()[::-1], np.arange(len(low))
        title = _title(name)
        axes = style.panel(title, xlabel="anchored ratio", height=1.1 + 0.22 * len(y), left=2.4)
        axes.hlines(y, low, high, color="black", linewidth=1)
        axes.plot(middle, y, "o", color="black", markersize=4, label="Median estimate")
        axes.plot(truth, y, "|", color="#d0344c", ms=10, mew=2, label="True effect")
        style.row_labels(axes, low.index)
        style.ratio_axis(axes, [low, high, truth], "x")
        figures.append(style.figure_of(axes))
    return Panels(figures, "Simulated data. Lines span the middle 95% of the estimates.")
