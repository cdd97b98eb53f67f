"""The tables and the figure of the validation report."""

import numpy as np
import pandas as pd

from kcorlib.cohorts.scenarios import SCENARIOS
from kcorlib.methods import METHODS
from kcorlib.show import style
from kcorlib.show.elements import MISSING, Group, Panels, Table, ratio
from kcorlib.show.trust import CHECK_LEGEND, CHECKS


def _percent(share: float) -> str:
    return MISSING if np.isnan(share) else f"{share:.0%}"


def scenarios(summary: pd.DataFrame) -> Table:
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
        [
            Table(part, METHODS[name].title, {} if i else legend)
            for i, (name, part) in enumerate(parts)
        ]
    )


def accuracy(summary: pd.DataFrame) -> Group:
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
    return _by_method(summary, pd.DataFrame(cells), legend)


def warning_rates(summary: pd.DataFrame) -> Group:
    cells = {
        heading: summary[f"warns_{name}"].map(_percent) for name, (heading, *_) in CHECKS.items()
    }
    return _by_method(summary, pd.DataFrame(cells), CHECK_LEGEND)


@style.styled()
def spread(trials: pd.DataFrame) -> Panels:
    figures = []
    for name, rows in trials.groupby("method", sort=False):
        groups = rows.groupby("scenario", sort=False)
        low, middle, high = (groups.anchored.quantile(q)[::-1] for q in (0.025, 0.5, 0.975))
        truth, y = groups.true_effect.first()[::-1], np.arange(len(low))
        title = METHODS[name].title
        axes = style.panel(title, xlabel="anchored ratio", height=1.1 + 0.22 * len(y), left=1.7)
        axes.hlines(y, low, high, color="black", linewidth=1)
        axes.plot(middle, y, "o", color="black", markersize=4, label="Median estimate")
        axes.plot(truth, y, "|", color="#d0344c", ms=10, mew=2, label="True effect")
        style.row_labels(axes, low.index)
        style.ratio_axis(axes, [low, high, truth], "x")
        figures.append(style.figure_of(axes))
    return Panels(figures, "Simulated data. Lines span the middle 95% of the estimates.")
