"""Summaries of a Cox model's residuals. Figures show bins of people, never one person."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kcorlib.base.arrays import Array, Z
from kcorlib.classical.cox import Cox
from kcorlib.classical.diagnostics import (
    PATHS_DRAWN,
    Diagnostics,
    Paths,
    by_person,
    goodness_of_fit,
    rank_correlation,
    without_influential,
)
from kcorlib.classical.sample import Sample
from kcorlib.lifetimes.chisquare import NOT_INDEPENDENT
from kcorlib.lifetimes.levels import readable
from kcorlib.show.classical.cells import (
    marked_change,
    marked_p,
    signed,
)
from kcorlib.show.classical.models import NO_MODEL
from kcorlib.show.common import style
from kcorlib.show.common.elements import Group, Panels, Prose, Table
from kcorlib.show.common.lifetimes import (
    chi_columns,
    time_name,
)

SMALLEST_BIN = 5
_PANELS = 6
_BLUE, _GREY = style.PALETTE[0], "#999999"


def most_in_doubt(sample: Sample, found: Diagnostics | None) -> list[str]:
    """The names of the `sample`'s covariates, with the least like proportional hazards first.

    `found` is from `diagnose`.
    """
    if found is None:
        return []
    p = found.proportional_hazards.p.iloc[: len(sample.coding.names)]
    return list(p.sort_values(kind="stable").index)


def _worst_terms(sample: Sample, doubt: pd.Series) -> list[int]:
    """The terms that a figure has room for, by falling `doubt`."""
    # The residuals of a term with no finite estimate only trace who was at risk.
    terms, infinite = sample.coding.terms, sample.fit().infinite
    order = np.argsort(-doubt.to_numpy(), kind="stable")
    return [int(j) for j in order if terms[j] not in infinite][:_PANELS]


def _which(total: int, shown: list[int], how: str) -> str:
    return f" Of {total} terms, the {len(shown)} {how} are shown." if total > _PANELS else ""


def _rough(sample: Sample) -> str:
    return " The intervals take rows as independent." if sample.follow.robust else ""


def _aggregated(sample: Sample) -> bool:
    """Whether a row stands for many people, so that its residual is no one person's."""
    return sample.follow.weight is not None and not sample.follow.sampled


def binned(x: Array, y: Array, most: int = 12) -> pd.DataFrame:
    """Means of x and y, and y's `se` and `rms`, in bins of x that hold at least five values."""
    count = int(np.clip(len(x) // (2 * SMALLEST_BIN), 1, most))
    cuts = np.unique(np.quantile(x, np.linspace(0, 1, count + 1)[1:-1]))
    groups = pd.DataFrame({"x": x, "y": y, "square": y**2}).groupby(np.searchsorted(cuts, x))
    bins = groups.mean().assign(se=groups.y.sem(), size=groups.size())
    return bins.assign(rms=np.sqrt(bins.square))[bins["size"] >= SMALLEST_BIN]


def _means(axes: Axes, bins: pd.DataFrame, level: float) -> Iterator[Figure]:
    if len(bins) > 1:
        axes.axhline(level, color=_GREY, linewidth=1, linestyle="--")
        axes.errorbar(bins.x, bins.y, Z * bins.se, fmt="o", markersize=4, color=_BLUE, linewidth=1)
        yield style.figure_of(axes)


def _figures(figures: list[Figure], caption: str) -> Panels | Prose:
    if figures:
        return Panels(figures, caption)
    return Prose([f"Nothing is plotted: the values fill too few bins of {SMALLEST_BIN} or more."])


def hazards_table(sample: Sample, found: Diagnostics | None, paths: Paths | None) -> Group:
    """Tables of the tests of proportional hazards in the `sample`'s model.

    `found` is from `diagnose`, and `paths` from `cumulative_paths`.
    """
    if found is None:
        return Group([NO_MODEL])
    tests, scale = found.proportional_hazards, sample.params.ph_transform
    names = [*sample.coding.blocks, "all together"]
    columns = {"Covariate": names, **chi_columns(tests), "p": marked_p(tests.p)}
    legend = {"χ²": f"Grambsch and Therneau's, with time on the {scale} scale."}
    if note := tests.note.iloc[0]:
        legend["p"] = f"{note}."
    first = Table(pd.DataFrame(columns), "Tests of proportional hazards", legend)
    if paths is None:
        text = "No paths of the residuals are simulated, as that needs independent, single people."
        return Group([first, Prose([text])])
    terms = {
        "Term": paths.p.index.map(readable),
        "Correlation": list(map(signed, rank_correlation(found))),
        "Largest excursion": paths.supremum.to_numpy(),
        "p": marked_p(paths.p),
    }
    meaning = {
        "Correlation": "of the residuals with the rank of their times.",
        "Largest excursion": "of their standardized cumulative sum.",
        "p": f"the share of {sample.params.simulations:,} simulated paths that go as far.",
    }
    if paths.p.isna().any():
        meaning["p"] += " There is none for a path that never leaves 0."
    return Group([first, Table(pd.DataFrame(terms), "Schoenfeld residuals over time", meaning)])


@style.styled()
def schoenfeld_plots(sample: Sample, cox: Cox, found: Diagnostics | None) -> Any:
    """Panels of each coefficient over time, for the terms most in doubt; None with no model.

    `cox` is the `sample`'s model, and `found` is from `diagnose`.
    """
    if found is None or not (worst := _worst_terms(sample, rank_correlation(found).abs())):
        return None
    figures: list[Figure] = []
    for j in worst:
        axes = style.panel(readable(cox.terms[j]), "β(t)", time_name(sample.params), height=2.5)
        values = cox.coef[j] + found.scaled_schoenfeld.iloc[:, j].to_numpy()
        bins = binned(found.event_time, values)
        if 0 < 20 * bins.x.min() < bins.x.max():
            style.log_axis(axes, [bins.x], "x")
        figures += _means(axes, bins, cox.coef[j])
    caption = (
        "β plus the scaled Schoenfeld residuals, averaged over runs of events, with 95% intervals. "
        "Under proportional hazards they scatter about the dashed line, which is β."
    )
    caption += _which(len(cox.terms), worst, "whose residuals correlate most with time")
    return _figures(figures, caption + _rough(sample))


@style.styled()
def path_plots(sample: Sample, found: Diagnostics | None, paths: Paths | None) -> Any:
    """Panels of the `sample`'s cumulative residuals among simulated ones; None if there are none.

    `found` is from `diagnose`, and `paths` from `cumulative_paths`.
    """
    if found is None or paths is None or not (worst := _worst_terms(sample, -paths.p)):
        return None
    # Each drawn step spans several events, so that none shows one person's residual.
    passed = found.event_time.searchsorted(paths.time, "right")
    stride, shown = max(SMALLEST_BIN, passed[-1] // 50), [len(passed) - 1]
    for k in range(len(passed) - 2, -1, -1):
        if passed[shown[0]] - passed[k] >= stride <= passed[k]:
            shown.insert(0, k)
    figures, x = [], np.append(0, passed[shown])
    for j in worst if len(shown) > 2 else ():
        axes = style.panel(
            readable(paths.p.index[j]), "cumulative residual", "events so far", height=2.5
        )
        simulated = np.pad(paths.simulated[:, shown, j], ((0, 0), (1, 0)))
        axes.plot(x, simulated.T, color=_GREY, linewidth=0.6, alpha=0.7)
        axes.plot(x, np.append(0, paths.observed[shown, j]), color=_BLUE, linewidth=2)
        figures.append(style.figure_of(axes))
    caption = (
        f"The observed path (blue) among {PATHS_DRAWN} simulated under proportional "
        "hazards (grey). One that strays far outside them speaks against it."
    )
    return _figures(figures, caption + _which(len(paths.p), worst, "with the smallest p"))


def _continuous(sample: Sample) -> list[int]:
    """The columns of the numeric covariates with more than two values."""
    columns = [sample.coding.blocks[c.name][0] for c in sample.coding.covariates if not c.levels]
    return [j for j in columns if len(pd.unique(sample.x[:, j])) > 2]


@style.styled()
def martingale_plots(sample: Sample, cox: Cox, found: Diagnostics | None) -> Any:
    """Panels of mean martingale residuals against numeric covariates and the risk score.

    `cox` is the `sample`'s model, and `found` is from `diagnose`.
    """
    if found is None:
        return NO_MODEL
    weight = sample.follow.weights
    against = {cox.terms[j]: sample.x[:, j] for j in _continuous(sample)[: _PANELS - 1]}
    figures: list[Figure] = []
    for name, x in [*against.items(), ("risk score x′β", sample.x @ cox.coef)]:
        axes = style.panel(name, "martingale residual", name[:50], height=2.5)
        figures += _means(axes, binned(x, found.martingale.to_numpy() * weight / weight.mean()), 0)
    caption = (
        "Mean martingale residuals, with 95% intervals, for the risk score and up to five numeric "
        "covariates. A bend suggests that the covariate needs another scale."
    )
    return _figures(figures, caption + _rough(sample))


@style.styled()
def influence_plots(sample: Sample, cox: Cox, found: Diagnostics | None) -> Any:
    """Panels of where the influential people lie; None unless each row is one person's.

    `cox` is the `sample`'s model, and `found` is from `diagnose`.
    """
    if found is None or _aggregated(sample):
        return None
    martingale = by_person(sample, found.martingale).to_numpy()
    bins = binned(martingale, found.displacement.to_numpy(), 20)
    panels = [
        ("Likelihood displacement", "mean displacement", "martingale residual", bins.x, bins.y)
    ]
    for j in _continuous(sample)[: _PANELS - 1]:
        bins = binned(sample.x[:, j], found.scaled_score.iloc[:, j].to_numpy() / cox.se[j])
        name = cox.terms[j]
        panels.append((f"Influence on {name}", "pull on β, in SEs", name[:50], bins.x, bins.rms))
    figures = []
    for title, ylabel, xlabel, x, y in panels:
        if len(x) > 1:
            axes = style.panel(title, ylabel, xlabel, height=2.5, left=0.85)
            axes.plot(x, y, "o-", markersize=4, linewidth=0.8)
            axes.set_ylim(bottom=0)
            figures.append(style.figure_of(axes))
    caption = (
        "Where the influence lies. Each point is a bin of at least five people: their mean "
        "displacement, or the root mean square of their scaled score residuals."
    )
    return _figures(figures, caption)


def influence_table(sample: Sample, cox: Cox, found: Diagnostics | None) -> Table | None:
    """A table of how far a few people move each coefficient; None unless rows are single people.

    `cox` is the `sample`'s model, and `found` is from `diagnose`.
    """
    if found is None or _aggregated(sample):
        return None
    refit, count = without_influential(sample, cox, found), sample.params.influential
    pull = by_person(sample, found.scaled_score).to_numpy() / cox.se
    limit = sample.params.change_percent
    large = (refit.change.abs() > limit) & ((refit.refit - cox.coef).abs() > cox.se)
    table = {
        "Term": list(map(readable, cox.terms)),
        "Score SD": found.score.std().to_numpy(),
        "Robust SE / SE": [f"{ratio:.2f}" for ratio in np.sqrt((pull**2).sum(axis=0))],
        "Strong pulls": (np.abs(pull) > 0.5).sum(axis=0),
        "β": cox.coef,
        f"β without {count}": refit.refit,
        "Change": list(map(marked_change, refit.change, large)),
    }
    legend = {
        "Score SD": "the standard deviation of the score residuals.",
        "Robust SE / SE": "the sandwich standard error that they give, over the model's; near 1 if "
        "the model holds.",
        "Strong pulls": "people who alone move β by over half a standard error.",
        f"β without {count}": f"refitted without the {count} people of largest "
        "displacement; a dash if there is then no estimate.",
        "Change": f"marked if it is over {limit:g}% and over one standard error.",
    }
    if cox.robust:  # the SE is the sandwich already
        del table["Robust SE / SE"]
    return Table(pd.DataFrame(table), "Influence on each coefficient", legend)


def fit_table(sample: Sample, cox: Cox, found: Diagnostics | None) -> Table | None:
    """A table of observed and expected events by fifth of the risk score; None with no model.

    `cox` is the `sample`'s model, and `found` is from `diagnose`.
    """
    if found is None:
        return None
    table = goodness_of_fit(sample, cox, found)
    columns = {
        "Risk group": table.group,
        "Rows": table.rows,
        "Observed": table.observed,
        "Expected": table.expected.map("{:,.1f}".format),
        "z": table.z.map(signed),
        "p": marked_p(table.p),
    }
    legend = {"Risk group": "fifths of the risk score, lowest first; equal scores stay together."}
    if cox.robust:
        del columns["z"], columns["p"]
        legend["Expected"] = f"the test of the gap is left out: {NOT_INDEPENDENT}."
    return Table(pd.DataFrame(columns), "Observed and expected events", legend)
